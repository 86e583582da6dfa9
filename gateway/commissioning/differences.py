"""What changed between two versions of a site, and so which points need testing again."""

from collections.abc import Iterator, Mapping
from typing import Any

import msgspec

from gateway.verify.tables import cause_and_effect
from mappings.loader import SETTINGS, THINGS
from mappings.site import Site

# What says nothing of how a point is wired or read.
_HARMLESS = {"name", "description", "deadband", "class", "text", "guidance", "priority"}
_HARMLESS |= {"poll_ms", "timeout_ms", "lost_after_ms", "publish_ms", "interrogation_s"}
_NOT_WIRED = ("users", "sequences", "alarms")


class Change(msgspec.Struct):
    table: str
    id: str
    what: str  # added, removed or changed
    keys: dict[str, tuple[Any, Any]] = {}  # each with its old and its new value


class Differences(msgspec.Struct):
    points: list[Change]
    layout: list[Change]
    cause_and_effect: list[Change]
    retest: dict[str, str]  # by point: why


def differences(old: Site, new: Site) -> Differences:
    layout = [
        change
        for table in ("devices", *THINGS)
        for change in _changes(table, getattr(old, table), getattr(new, table))
    ]
    settings = (
        {"site": it.about} | {key: getattr(it, key) for key in SETTINGS} for it in (old, new)
    )
    layout += _changes("settings", *({k: v for k, v in it.items() if v} for it in settings))
    found = Differences(
        list(_changes("points", old.points, new.points)),
        layout,
        list(_changes("causes", _effects(old), _effects(new))),
        {},
    )
    for point, why in _to_retest(old, new, found):
        for id_ in new.behind(point):
            if id_ in new.points:
                found.retest.setdefault(id_, why)
    return found


def wiring(site: Site, point: str) -> object:
    """All on which a point's test depends."""
    parts = (site.points[point], site.devices[site.points[point].device])
    return [{k: v for k, v in _keys(it).items() if k not in _HARMLESS} for it in parts]


def uses(site: Site) -> dict[str, set[str]]:
    """By point: the keys of the layout that name it."""
    found: dict[str, set[str]] = {}
    things = [(f"{t}.{id_}", it) for t in THINGS for id_, it in getattr(site, t).items()]
    for name, thing in (*things, ("line", site.line)):
        if name.partition(".")[0] not in _NOT_WIRED:
            for key, id_ in _named(thing):
                for point in site.behind(id_):
                    found.setdefault(point, set()).add(f"{name}.{key}")
    return found


def _named(thing: object) -> Iterator[tuple[str, str]]:
    for key, value in _keys(thing).items() if thing else ():
        if key not in _HARMLESS:
            values = value if isinstance(value, tuple | list) else [value]
            yield from ((key, it) for it in values if isinstance(it, str))


def _to_retest(old: Site, site: Site, found: Differences) -> Iterator[tuple[str, str]]:
    for change in (*found.points, *found.layout):
        keys = change.keys.keys() - _HARMLESS
        if change.what == "removed" or not (keys or change.what == "added"):
            continue
        why = f"{change.table}.{change.id}: {', '.join(sorted(keys)) or change.what}"
        if change.table == "points":
            yield change.id, why
        elif change.table == "devices":
            yield from ((p.id, why) for p in site.points_by_device()[change.id])
        elif change.table == "alarms":
            yield from ((id_, why) for id_ in site.alarms[change.id].among(site.points))
        elif change.table not in _NOT_WIRED:
            thing = (
                site.line if change.id == "line" else getattr(site, change.table, {}).get(change.id)
            )
            yield from ((id_, why) for _, id_ in _named(thing))
    for id_, station in site.stations.items():
        lamps = station.cufs_lamps if id_ in old.stations else ()
        if lamps and old.station_zone(id_) != site.station_zone(id_):
            yield from ((lamp, f"the zone of {id_}") for lamp in lamps)
    for change in found.cause_and_effect:
        if change.what != "removed":
            why = f"the effects of {change.id}"
            yield site.stops[change.id].point if change.id in site.stops else change.id, why
            yield from ((site.switches[s].position, why) for s in change.keys if s in site.switches)


def _effects(site: Site) -> dict[str, dict[str, str]]:
    if not site.switches:
        return {}
    header, rows = cause_and_effect(site)
    return {row[0]: {s: m for s, m in zip(header[3:], row[3:], strict=True) if m} for row in rows}


def _changes(table: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[Change]:
    for id_ in {**old, **new}:
        if id_ not in new or id_ not in old:
            yield Change(table, id_, "removed" if id_ in old else "added")
        elif old[id_] != new[id_]:
            before, after = _keys(old[id_]), _keys(new[id_])
            pairs = {key: (before.get(key), after.get(key)) for key in {**before, **after}}
            yield Change(
                table, id_, "changed", {k: it for k, it in pairs.items() if it[0] != it[1]}
            )


def _keys(thing: object) -> dict[str, Any]:
    keys: dict[str, Any] = msgspec.to_builtins(thing)
    return keys
