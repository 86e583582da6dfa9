"""Makes a user's key pair, and adds the user to a site."""

import os
import re
from pathlib import Path

from cryptography.hazmat.primitives import serialization as pem
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from gateway.commands.logins import seal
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
    """The private key goes to `key_path`, or is sealed under `password` for the console, or both.

    The site file is only added to, so its comments and layout stay.
    """
    vet_id(user)
    if site.folder.is_relative_to(BUNDLED.resolve()):
        raise Unusable(
            "A bundled site cannot be changed.",
            f'Make a copy first: "pasarela simulate {site.id} --copy DIR".',
        )
    tables = (site.devices, site.line.busbars, *(getattr(site, table) for table in THINGS))
    if user == "earth" or any(user in table for table in tables):
        raise Unusable(f'The site has an id "{user}" already.', "Choose another, or remove it.")
    public_path, site_file = site.folder / "keys" / f"{user}.pub", site.folder / SITE_FILE
    text = read_text(site_file)
    if re.search(r"^\s*users\s*=", text, re.MULTILINE):
        raise Unusable("The site's users are one inline table.", "Write them as [users.ID] tables.")
    for path in (key_path, public_path):
        if path and path.exists():
            raise Unusable(f"{path} exists already.", "Remove it, or choose another name.")
    key = Ed25519PrivateKey.generate()
    try:
        if key_path:
            key_path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with open(
                key_path, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)
            ) as file:
                file.write(
                    key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, pem.NoEncryption())
                )
        public_path.parent.mkdir(exist_ok=True)
        public = key.public_key().public_bytes(
            pem.Encoding.PEM, pem.PublicFormat.SubjectPublicKeyInfo
        )
        public_path.write_bytes(public)
        if password:
            seal(public_path.with_suffix(".login"), key, password)
        name = f'"{user}"' if "." in user else user
        table = f'\n\n[users.{name}]\nrole = "{role}"\npublic_key = "keys/{user}.pub"\n'
        (draft := site_file.with_suffix(".new")).write_text(text.rstrip("\n") + table, "utf-8")
        draft.chmod(site_file.stat().st_mode)
        draft.replace(site_file)
    except OSError as error:
        raise Unusable(f"{error.filename}: {error.strerror}.", "Check its rights.") from None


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
