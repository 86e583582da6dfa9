"""Mosquitto's settings, ACL and passwords, made from the sites that share it."""

import base64
import contextlib
import hashlib
import os
import re
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from cryptography import x509

from gateway.bus.accounts import address_of
from mappings.problems import Unusable
from mappings.site import Login, Mqtt, Site
from pasarela_bus.messages import SINGLE, TOPICS

HEADER = '# Written by "pasarela mosquitto", and replaced each time that it runs.\n'
ROUNDS = 101  # of PBKDF2, as mosquitto_passwd has it: the broker hashes in its only thread
_GATEWAY = re.compile(r"^# the gateway of (\S+)$", re.MULTILINE)


class Accounts:
    """Who may do what. An account that publishes a line's state is used for nothing else."""

    def __init__(
        self, sites: Sequence[Site], replays: Sequence[str], readers: Sequence[str]
    ) -> None:
        self.rights: defaultdict[str, list[str]] = defaultdict(list)
        self.variables: dict[str, str] = {}  # where the sites say that a password is
        self._parts: dict[str, str] = {}
        self._brokers = [_broker(site) for site in sites]
        self.by_certificate = not self._brokers[0].password_env
        if (
            len({(_is_tls(it), bool(it.cert_file), not it.password_env) for it in self._brokers})
            > 1
        ):
            raise Unusable(
                "These sites do not log in to the broker in the same way.",
                "Give TLS, a certificate and a password in [mqtt] to all of them, or to none.",
            )
        ids = [site.id for site in sites]
        played = [*(f"{id_}-replay" for id_ in ids), *dict.fromkeys(replays)]
        if twice := next((id_ for id_ in ids + played if (ids + played).count(id_) > 1), None):
            raise Unusable(f'The id "{twice}" comes twice.', "Give each site and replay its own.")
        for site in sites:
            self._add_site(site, watched=[site.id, f"{site.id}-replay", *replays])
        for id_ in played:
            self._grant(id_, f"the replay {id_}", [f"readwrite {id_}/#"])
        for name in readers:
            self._grant(name, "a user", _reading(ids + played))

    def _add_site(self, site: Site, watched: Sequence[str]) -> None:
        gateway = self._name(site, "mqtt", _broker(site))
        self._grant(gateway, f"the gateway of {site.id}", [f"readwrite {site.id}/#"])
        commanding = f"write {site.id}/commands"
        if site.console_mqtt:
            console = self._name(site, "console_mqtt", site.console_mqtt)
            rights = [*_reading([site.id]), commanding, f"read {site.id}/replies/+"]
            self._grant(console, "a console", rights)
        for id_, user in site.users.items():
            rights = [*_reading(watched), f"read {site.id}/replies/{id_}"]
            rights += [commanding] * (user.role != "viewer")
            self._grant(id_, "a user", [] if user.revoked else rights)

    def _name(self, site: Site, table: str, login: Login) -> str:
        gateway = _broker(site)
        if bool(login.cert_file) != bool(gateway.cert_file) or not (
            login.cert_file if self.by_certificate else login.password_env
        ):
            raise Unusable(
                f"[{table}] of {site.id} has no log-in that this broker could check.",
                'Give it "user" and "password_env", or "cert_file" and "key_file", or all four; '
                "the gateway and the console alike.",
            )
        if not self.by_certificate:
            self.variables[str(login.user)] = str(login.password_env)
            return str(login.user)
        own = x509.load_pem_x509_certificate((site.folder / str(login.cert_file)).read_bytes())
        names = own.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
        if not names:
            remedy = "Have one issued whose CN is the account's name."
            raise Unusable(f'"{login.cert_file}" has no common name.', remedy)
        return str(names[0].value)

    def _grant(self, name: str, part: str, rights: Iterable[str]) -> None:
        if not (name.isprintable() and re.fullmatch(r"[^ :]([^:]*[^ :])?", name)):
            remedy = 'Use no ":", no line break, and no space at either end.'
            raise Unusable(f"{name!r} cannot be an account of Mosquitto.", remedy)
        if (other := self._parts.setdefault(name, part)) != part:
            raise Unusable(f'The account "{name}" would be both {other} and {part}.', "Rename one.")
        self.rights[name] += rights

    @property
    def certificates(self) -> dict[str, str]:
        """The broker's own files, each with its setting."""
        own = (
            {"broker.pem": "certfile", "broker.key": "keyfile"} if _is_tls(self._brokers[0]) else {}
        )
        return own | ({"ca.pem": "cafile"} if self._brokers[0].cert_file else {})

    def acl(self) -> str:
        return HEADER + "".join(
            f"\n# {self._parts[name]}\nuser {name}\n"
            + "".join(f"topic {right}\n" for right in dict.fromkeys(rights))
            for name, rights in self.rights.items()
            if rights
        )

    def settings(self, listen: tuple[str, int] | None, folder: Path) -> str:
        if not str(folder).isprintable():
            raise Unusable(f"Mosquitto cannot read {str(folder)!r}.", "Give a plainer folder.")
        first = self._brokers[0]
        host, port = listen or ("127.0.0.1", address_of(first, folder).port)
        lines = ["allow_anonymous false", f"acl_file {folder}/acl"]
        lines += [f"password_file {folder}/passwords"] * (not self.by_certificate)
        lines += ["max_queued_messages 100000", "set_tcp_nodelay true", "max_packet_size 1048576"]
        lines.append(f"listener {port} {host}")
        lines += [f"{key} {folder}/{name}" for name, key in self.certificates.items()]
        lines += ["require_certificate true"] * bool(first.cert_file)
        lines += ["use_identity_as_username true"] * self.by_certificate
        return HEADER + "\n".join(lines) + "\n"


def write(
    accounts: Accounts, out: Path, listen: tuple[str, int] | None, seen_as: Path
) -> list[str]:
    """Returns the accounts that have no password yet. Those that were set by hand are kept."""
    files = {"mosquitto.conf": accounts.settings(listen, seen_as), "acl": accounts.acl()}
    hashes: dict[str, str] = {}
    try:
        out.mkdir(parents=True, exist_ok=True)
        for path in (out / name for name in files):
            if path.exists() and not path.read_bytes().startswith(HEADER.encode()):
                raise Unusable(f"{path} is not ours to replace.", "Give a folder of its own.")
        before = (out / "acl").read_text("utf-8") if (out / "acl").exists() else ""
        if lost := sorted({*_GATEWAY.findall(before)} - {*_GATEWAY.findall(files["acl"])}):
            raise Unusable(
                f"This would shut {', '.join(lost)} out of the broker.",
                f"Name every site that uses it. If one is gone for good, delete {out / 'acl'}.",
            )
        for name, text in files.items():
            (draft := out / f"{name}.new").write_text(text, "utf-8")
            draft.replace(out / name)
        if accounts.by_certificate:
            return []
        with open(
            out / "passwords", "a+", errors="surrogateescape", encoding="utf-8", opener=_guarded
        ) as file:
            file.seek(0)
            hashes |= (line.strip().partition(":")[::2] for line in file if ":" in line)
            for name, variable in accounts.variables.items():
                if password := os.environ.get(variable):
                    hashes[name] = _hashed(password)
            file.truncate(0)
            file.writelines(f"{name}:{hashed}\n" for name, hashed in hashes.items())
    except OSError as error:
        raise Unusable(f"{out} cannot be written: {error.strerror}.", "Give another.") from None
    return [name for name, rights in accounts.rights.items() if rights and name not in hashes]


def _broker(site: Site) -> Mqtt:
    if not site.mqtt:
        raise Unusable(
            f"{site.id} has no [mqtt].", 'Add it, with "url", "user" and "password_env".'
        )
    return site.mqtt


def _is_tls(broker: Mqtt) -> bool:
    return broker.url.lower().startswith("mqtts:")


def _reading(ids: Iterable[str]) -> Iterator[str]:
    """By kind, because "<id>/#" would hold the commands and everyone's replies."""
    return (f"read {id_}/{kind}{'/#' * (kind not in SINGLE)}" for id_ in ids for kind in TOPICS)


def _hashed(password: str) -> str:
    salt = os.urandom(12)
    digest = hashlib.pbkdf2_hmac("sha512", os.fsencode(password), salt, ROUNDS)
    return f"$7${ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


def _guarded(path: str, flags: int) -> int:
    new = not os.path.exists(path)
    descriptor = os.open(path, flags, 0o640)
    if new:
        with contextlib.suppress(LookupError, OSError):  # it reads this after giving up root
            shutil.chown(path, group="mosquitto")
    return descriptor
