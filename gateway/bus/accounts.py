"""Who logs in to the broker: the gateway, its console, or a person at the command line."""

import os
from pathlib import Path
from urllib.parse import urlsplit

import msgspec

from gateway.bus.address import Address
from mappings.problems import Unusable
from mappings.site import Login, Mqtt, Site
from mappings.tls import Renewable

USER, PASSWORD = "PASARELA_BUS_USER", "PASARELA_BUS_PASSWORD"
CERT_FILE, KEY_FILE = "PASARELA_BUS_CERT_FILE", "PASARELA_BUS_KEY_FILE"
VISITOR = frozenset({USER, PASSWORD, CERT_FILE, KEY_FILE})
OWN_ACCOUNT = f"Set {USER} and {PASSWORD}, or {CERT_FILE} and {KEY_FILE}, to your own account."


def address_of(mqtt: Mqtt, folder: Path) -> Address:
    parts = urlsplit(mqtt.url)
    tls = Renewable(mqtt, folder) if parts.scheme == "mqtts" else None
    password = os.environ.get(mqtt.password_env or "")
    return Address(
        str(parts.hostname), parts.port or (8883 if tls else 1883), mqtt.user, password, tls
    )


def logged_in_as(site: Site, login: Login | None) -> Site:
    """With nothing of the gateway's own account, unless there is no other."""
    if not site.mqtt or not login:
        return site
    keys = msgspec.structs.asdict(login) | {"ca_file": login.ca_file or site.mqtt.ca_file}
    return msgspec.structs.replace(site, mqtt=Mqtt(url=site.mqtt.url, **keys))


def as_visitor(site: Site) -> Site:
    """Under the account that the environment names, if it names one."""
    user, cert, key = (os.environ.get(name) or None for name in (USER, CERT_FILE, KEY_FILE))
    if bool(cert) != bool(key):
        raise Unusable(f"Only one of {CERT_FILE} and {KEY_FILE} is set.", "Set both, or neither.")
    if not user and not cert:
        return site
    cert, key = (name and os.path.abspath(name) for name in (cert, key))
    return logged_in_as(site, Login(user=user, password_env=PASSWORD, cert_file=cert, key_file=key))
