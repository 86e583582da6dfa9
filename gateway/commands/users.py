"""Adds a user to a site, and makes, revokes or replaces their key."""

import contextlib
import json
import os
import re
import secrets
import tomllib
from collections.abc import Iterator
from pathlib import Path

from cryptography.hazmat.primitives import serialization as pem
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from gateway.commands.logins import is_users, login_path, seal
from mappings.files import read_text
from mappings.loader import BUNDLED, THINGS
from mappings.problems import Unusable
from mappings.schema import vet_id
from mappings.site import SITE_FILE, Site


def default_key_path(site: Site, user: str) -> Path:
    settings = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
    return settings / "pasarela" / site.id / f"{user}.key"


def add_user(
    site: Site, user: str, role: str, key_path: Path | None, password: str | None = None
) -> None:
    """The private key goes to `key_path`, or is sealed under a console `password`, or both."""
    vet_id(user)
    text = _site_text(site)
    tables = (site.devices, site.line.busbars, *(getattr(site, table) for table in THINGS))
    if user == "earth" or any(user in table for table in tables):
        raise Unusable(f'The site has an id "{user}" already.', "Choose another, or remove it.")
    if re.search(r"^\s*users\s*=", text, re.MULTILINE):
        raise Unusable("The site's users are one inline table.", "Write them as [users.ID] tables.")
    public = f"keys/{user}.pub"
    for path in (key_path, site.folder / public):
        if path and path.exists():
            raise Unusable(f"{path} exists already.", "Remove it, or choose another name.")
    name = f'"{user}"' if "." in user else user
    table = f'\n\n[users.{name}]\nrole = "{role}"\npublic_key = "{public}"\n'
    with _writing():
        _make_pair(site.folder / public, key_path, password)
        _save(site, text.rstrip("\n") + table)


def revoke(site: Site, user: str) -> None:
    """The user stays in the site, so that their permits and records keep their name."""
    with _writing():
        _save(site, _edited(_site_text(site), user, revoked=True))
    _forget_login(site, user)


def replace_key(site: Site, user: str, key_path: Path | None, password: str | None = None) -> None:
    """Under a new file name, so that the site's digest changes with it."""
    public = f"keys/{user}-{secrets.token_hex(4)}.pub"
    changes = {"revoked": False} if site.users[user].revoked else {}
    text = _edited(_site_text(site), user, public_key=public, **changes)
    if key_path and key_path.exists() and not is_users(site, user, read_private_key(key_path)):
        raise Unusable(
            f"{key_path} is another key than that of {user}.", "Give --key another path."
        )
    with _writing():
        _make_pair(site.folder / public, key_path, password)
        _save(site, text)
    _forget_login(site, user)


def _site_text(site: Site) -> str:
    if site.folder.is_relative_to(BUNDLED.resolve()):
        raise Unusable(
            "A bundled site cannot be changed.",
            f'Make a copy first: "pasarela simulate {site.id} --copy DIR".',
        )
    return read_text(site.folder / SITE_FILE)


def _edited(text: str, user: str, **changes: str | bool) -> str:
    """The site file with keys of one user's table set. Its comments and layout stay."""
    wanted = tomllib.loads(text)
    wanted["users"][user] |= changes
    lines = [f"{key} = {json.dumps(value)}" for key, value in changes.items()]
    header = rf"""^[ \t]*\[\s*users\s*\.\s*["']?{re.escape(user)}["']?\s*\]"""
    if table := re.search(rf"{header}.*(\n[ \t]*[\w#].*|\n(?=\n+[ \t]*\w))*", text, re.MULTILINE):
        body = table[0]
        for key, line in zip(changes, lines, strict=True):
            old = rf"""^[ \t]*{key}[ \t]*=[ \t]*("[^"]*"|'[^']*'|\w+)"""
            body, found = re.subn(old, line, body, flags=re.MULTILINE)
            body = body if found else body.replace("\n", f"\n{line}\n", 1)
        text = text[: table.start()] + body + text[table.end() :]
    with contextlib.suppress(ValueError):
        if tomllib.loads(text) == wanted:
            return text
    raise Unusable(
        f"{SITE_FILE} does not have {user} as a plain [users.{user}] table. Nothing was changed.",
        "Write it as one, or set revoked = true in it by hand.",
    )


@contextlib.contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Unusable(f"{error.filename}: {error.strerror}.", "Check its rights.") from None


def _make_pair(public_path: Path, key_path: Path | None, password: str | None) -> None:
    key = Ed25519PrivateKey.generate()
    public_path.parent.mkdir(exist_ok=True)
    if key_path:
        key_path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        key_path.unlink(missing_ok=True)
        with open(key_path, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            file.write(
                key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, pem.NoEncryption())
            )
    public_path.write_bytes(
        key.public_key().public_bytes(pem.Encoding.PEM, pem.PublicFormat.SubjectPublicKeyInfo)
    )
    if password:
        seal(public_path.with_suffix(".login"), key, password)


def _save(site: Site, text: str) -> None:
    old = (site_file := site.folder / SITE_FILE).stat()
    (draft := site_file.with_suffix(".new")).write_text(text, "utf-8")
    draft.chmod(old.st_mode)
    with contextlib.suppress(PermissionError):  # an edit by root must not lock the gateway out
        os.chown(draft, old.st_uid, old.st_gid)
    draft.replace(site_file)


def _forget_login(site: Site, user: str) -> None:
    """That ends the user's sessions at once. A file that is elsewhere may be another site's."""
    with contextlib.suppress(OSError):
        if (sealed := login_path(site, user).resolve()).is_relative_to(site.folder):
            sealed.unlink()


def read_private_key(path: Path) -> Ed25519PrivateKey:
    try:
        if isinstance(key := pem.load_pem_private_key(path.read_bytes(), None), Ed25519PrivateKey):
            return key
    except (OSError, ValueError, TypeError):
        pass
    raise Unusable(
        f"There is no Ed25519 private key in {path}.",
        'Name its file with --key, or make one with "pasarela user add".',
    )
