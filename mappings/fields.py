"""The kinds of value that a site file holds, each with its check."""

import contextlib
import ipaddress
import os
import re
import zoneinfo
from collections.abc import Callable
from typing import Annotated
from urllib.parse import urlsplit

from msgspec import Meta

from mappings.points import NUMBERS
from mappings.problems import Place, Unusable, nearest
from mappings.schema import Check, Scope, vet_id

EARTH = "earth"


def _plain(vet: Callable[[str], object]) -> Check:
    def check(text: str, scope: Scope, place: Place) -> None:
        vet(text)

    return Check(check)


def vet_file(name: str, scope: Scope, place: Place) -> None:
    if not os.path.isfile(scope.folder / name):
        raise Unusable(f'There is no file "{name}".', "Give its path from the site's folder.")


def _secret(name: str, scope: Scope, place: Place) -> None:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        raise Unusable(
            "This is not the name of an environment variable.",
            "Put the secret in a variable, and write the variable's name here.",
        )
    scope.secrets[name] = place


def _timezone(name: str) -> None:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        near = nearest(name, sorted(zoneinfo.available_timezones())) or "America/Mexico_City"
        raise Unusable(
            f'"{name}" is not a time zone.', f'Use an IANA name, such as "{near}".'
        ) from None


def _host(name: str) -> None:
    if not re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|[0-9a-fA-F.]*(:[0-9a-fA-F.]*){2,7}", name):
        raise Unusable(
            f'"{name}" is not a host.',
            'Write a name or an IP address alone; the port goes in "port".',
        )


def split_address(text: str) -> tuple[str, int]:
    """The host and port of "host:port"."""
    try:
        parts = urlsplit(f"//{text}")
        if parts.hostname and parts.port and "@" not in text:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise Unusable(f'"{text}" is not an address.', 'Write "host:port", such as "127.0.0.1:8080".')


def is_remote(address: str) -> bool:
    """Whether a URL, or a "host:port", can be anywhere but on this machine."""
    host = ""
    with contextlib.suppress(ValueError):
        host = urlsplit(address if "//" in address else f"//{address}").hostname or ""
        return not ipaddress.ip_address(host).is_loopback
    return host not in ("", "localhost")


def vet_url(text: str, *schemes: str) -> None:
    if "@" in text or "?" in text:
        raise Unusable(
            "A URL must not hold a user or a password, nor a query.",
            'Use "user" and "password_env".',
        )
    try:
        parts = urlsplit(text)
        if parts.scheme in schemes and parts.hostname and parts.port != 0:
            _host(parts.hostname)
            return
    except (ValueError, Unusable):
        pass
    forms = " or ".join(f'"{scheme}://host:port"' for scheme in schemes)
    raise Unusable(f'"{text}" is not a URL that can be used here.', f"Write {forms}.")


def url(*schemes: str) -> Check:
    return _plain(lambda text: vet_url(text, *schemes))


def refers(*tables: str, also: tuple[str, ...] = ()) -> Check:
    """An id that one of these tables declares."""

    def check(name: str, scope: Scope, place: Place) -> None:
        known = [*also, *(id_ for table in tables for id_ in scope.declared.get(table, ()))]
        if name not in known:
            hint = (
                f'Did you mean "{near}"? If not, declare'
                if (near := nearest(name, known))
                else "Declare"
            )
            raise Unusable(f'"{name}" is not among the {" or ".join(tables)}.', f"{hint} it there.")

    return Check(check)


def point(*types: str, safety: bool = False, ordered: bool = False, voted: bool = False) -> Check:
    """A point of one of these types. `safety` says that a protection reads it.

    `voted` lets a vote stand for it. A vote leans to true, so true must be the restrictive state.
    """

    def check(name: str, scope: Scope, place: Place) -> None:
        if name not in scope.points:
            if name in scope.declared.get("votes", ()):
                if voted:
                    return
                raise Unusable(f'The vote "{name}" cannot be used here.', "Name a point.")
            if not scope.points_complete:
                return
            near = nearest(name, scope.points)
            hint = f'Did you mean "{near}"? If not, add' if near else "Add"
            raise Unusable(f'There is no point "{name}".', f"{hint} it to a point list.")
        if (found := scope.points[name]) and found.type not in types:
            wanted = "a number" if len(types) > 2 else " or ".join(types)
            raise Unusable(
                f'Point "{name}" has type {found.type}, and {wanted} is needed here.',
                "Name another point, or mend its type in the point list.",
            )
        if ordered and found and not found.orderable:
            raise Unusable(f'Point "{name}" cannot be ordered.', "Give it a command address.")
        scope.used.add(name)
        if safety:
            scope.safety.add(name)

    return Check(check)


Id = Annotated[str, _plain(vet_id)]
File = Annotated[str, Check(vet_file)]
SecretName = Annotated[str, Check(_secret)]
Timezone = Annotated[str, _plain(_timezone)]
Host = Annotated[str, _plain(_host)]
Listen = Annotated[str, _plain(split_address)]
Port = Annotated[int, Meta(ge=1, le=65535)]
Milliseconds = Annotated[int, Meta(ge=0, le=3_600_000)]
Period = Annotated[int, Meta(ge=1, le=3_600_000)]
Seconds = Annotated[float, Meta(ge=0, le=86_400)]

Amount = Annotated[float, Meta(ge=0)]
Kmh = Annotated[int, Meta(ge=5, le=80, multiple_of=5)]

Contact = Annotated[str, point("bool")]
Measure = Annotated[str, point(*NUMBERS)]
Position = Annotated[str, point("position")]
Output = Annotated[str, point("bool", ordered=True)]
SafetyContact = Annotated[str, point("bool", safety=True)]
Hazard = Annotated[str, point("bool", safety=True, voted=True)]
Trouble = Annotated[str, point("bool", voted=True)]
SafetyMeasure = Annotated[str, point(*NUMBERS, safety=True)]
SafetyPosition = Annotated[str, point("position", safety=True)]
