"""Finds a site, reads it, and gathers all that is wrong with it."""

import gc
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from mappings import layout
from mappings import site as tables
from mappings.budgets import check_periods
from mappings.devices import Device
from mappings.fields import EARTH
from mappings.files import read_toml
from mappings.layout_checks import check_layout
from mappings.point_alarms import PointAlarm
from mappings.point_list import PointLists
from mappings.points import Point
from mappings.problems import Place, Problem, Unusable, choose
from mappings.schema import Scope, Table, read_table, report_unknown, vet_id
from mappings.sequences import Sequence
from mappings.site import SITE_FILE, Site
from mappings.site_checks import check_references

BUNDLED = Path(__file__).parent / "bundled"

SETTINGS: dict[str, type[Table]] = {
    "mqtt": tables.Mqtt,
    "console_mqtt": tables.Login,
    "broker": tables.Broker,
    "influxdb": tables.Influx,
    "console": tables.Console,
    "metrics": tables.Metrics,
    "standby": tables.Standby,
    "retention": tables.Retention,
    "rules": tables.Rules,
    "line": layout.Line,
}
THINGS: dict[str, type[Table]] = {
    "users": tables.User,
    "equipment": layout.Equipment,
    "substations": layout.Substation,
    "zones": layout.Zone,
    "sections": layout.Section,
    "switches": layout.Switch,
    "stations": layout.Station,
    "stops": layout.Stop,
    "sumps": layout.Sump,
    "rooms": layout.Room,
    "tyre_detectors": layout.TyreDetector,
    "votes": layout.Vote,
    "alarms": PointAlarm,
    "sequences": Sequence,
}
_FILE = Place(SITE_FILE)


@dataclass(frozen=True)
class Checked:
    site: Site | None  # None if there are problems
    points: list[Point]  # those that could be read
    problems: list[Problem]
    warnings: list[Problem]


def layout_of(site: Site) -> list[object]:
    """Each of its tables of things, but for the users."""
    return [getattr(site, table) for table in THINGS if table != "users"]


def find_site(name: str) -> Path:
    """The folder of a site, given the folder, its site file, or a bundled site's name."""
    path = Path(name)
    bundled = {folder.name: folder for folder in BUNDLED.iterdir()}
    for folder in (path, path.parent if path.name == SITE_FILE else None, bundled.get(name)):
        if folder and (folder / SITE_FILE).is_file():
            return folder.resolve()
    raise Unusable(
        f'There is no {SITE_FILE} in "{name}".',
        f"Give a folder that holds one, or a bundled site: {', '.join(bundled)}.",
    )


def check_site(
    folder: Path, protocols: Mapping[str, type[Device]], need_secrets: bool = False
) -> Checked:
    """`protocols` gives each protocol's device class, which knows its settings and addresses."""
    scope = Scope(folder)
    found = scope.findings
    try:
        document = read_toml(folder / SITE_FILE)
    except Unusable as error:
        return Checked(None, [], [error.at(_FILE)], [])
    known = dict.fromkeys(("site", "devices", *SETTINGS, *THINGS))
    for key in document:
        if key not in known:
            report_unknown(key, known, _FILE, found)
    _declare(document, scope)

    about, _ = read_table(tables.About, document.get("site", {}), _FILE.under("site"), scope)
    devices = {
        id_: _device(table, _FILE.under(f"devices.{id_}"), protocols, scope)
        for id_, table in document["devices"].items()
    }
    if not devices:
        found.problem(
            _FILE.under("devices"), "There are no devices.", "Add a [devices.NAME] table."
        )
    _read_points(about, devices, scope)

    parts: dict[str, Any] = {
        key: read_table(kind, document[key], _FILE.under(key), scope)[0]
        for key, kind in SETTINGS.items()
        if key in document
    }
    broken = set()
    for key, kind in THINGS.items():
        parts[key] = {}
        for id_, table in document[key].items():
            thing, whole = read_table(kind, table, _FILE.under(f"{key}.{id_}"), scope)
            if whole:
                parts[key][id_] = thing
            else:
                broken.add(key)

    points = {
        id_: msgspec.structs.replace(point, class_="safety") if id_ in scope.safety else point
        for id_, point in scope.points.items()
        if point
    }
    usable = {id_: device for id_, device in devices.items() if device}
    site = Site(
        folder=folder,
        about=about,
        devices=usable,
        points=points,
        used_points=frozenset(scope.used),
        secrets=frozenset(scope.secrets),
        certificates=scope.certificates,
        **parts,
    )
    check_layout(site, broken, _FILE, found)
    check_references(site, scope, _FILE)
    if site.console_mqtt and not site.mqtt:
        found.problem(_FILE.under("console_mqtt"), "There is no [mqtt].", "Add it, or remove this.")
    if not found.problems:
        check_periods(site, _FILE, found)
    for name, place in scope.unset_secrets().items():
        report = found.problem if need_secrets else found.warning
        # What does not look like a variable's name may be the secret itself, in the wrong place.
        variable = f"The environment variable {name if name.isupper() else 'that it names'}"
        state = "has a line break or a control character" if os.environ.get(name) else "is not set"
        report(place, f"{variable} {state}.", "Set it for the gateway.")
    (found.problems if need_secrets else found.warnings).extend(scope.bad_secrets)
    return Checked(
        None if found.problems else site, list(points.values()), found.problems, found.warnings
    )


def _declare(document: dict[str, Any], scope: Scope) -> None:
    """Note every id first, so that one faulty table does not make its references faulty too."""
    for key in ("devices", *THINGS):
        if not isinstance(document.setdefault(key, {}), dict):
            remedy = f"Write one [{key}.ID] table for each."
            scope.findings.problem(_FILE.under(key), "This is not a table of ids.", remedy)
            document[key] = {}
        scope.declared[key] = list(document[key])
    busbars = line.get("busbars") if isinstance(line := document.get("line"), dict) else None
    scope.declared["busbars"] = [str(id_) for id_ in busbars] if isinstance(busbars, list) else []

    first = {EARTH: "the earth itself"}
    for key, ids in scope.declared.items():
        for id_ in ids:
            place = _FILE.under("line.busbars" if key == "busbars" else f"{key}.{id_}")
            try:
                if vet_id(id_) in first:
                    raise Unusable(
                        f'Duplicate id "{id_}": it is also {first[id_]}.',
                        "Rename one: ids are unique across the file.",
                    )
            except Unusable as error:
                scope.findings.problems.append(error.at(place))
            first.setdefault(id_, f"at {place.key}")


def _device(
    table: object, place: Place, protocols: Mapping[str, type[Device]], scope: Scope
) -> Device | None:
    name = table.get("protocol") if isinstance(table, dict) else None
    if isinstance(name, str) and name in protocols:
        return read_table(protocols[name], table, place, scope)[0]
    message = '"protocol" is missing.' if name is None else f'"{name}" is not a protocol.'
    scope.findings.problem(place.under("protocol"), message, choose(str(name), protocols))
    return None


def _read_points(about: tables.About, devices: Mapping[str, Device | None], scope: Scope) -> None:
    reported = any(problem.place.key == "site.points" for problem in scope.findings.problems)
    scope.points_complete = not reported
    lists = PointLists(devices, scope)
    collecting = gc.isenabled()
    gc.disable()  # a long list makes no cycles, and looking for them takes a third of the time
    try:
        for name in dict.fromkeys(about.points):
            if not reported or os.path.isfile(scope.folder / name):
                lists.read(name)
    finally:
        if collecting:
            gc.enable()
