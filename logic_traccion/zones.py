"""A zone's CZ and CUFS, against their read-back from the field."""

from logic_traccion.decisions import ZoneState
from logic_traccion.line import Line


def take_read_back(line: Line, zone: str) -> None:
    """At the first start CZ and CUFS are what the field says; with no read-back they are off."""
    points = line.site.zones[zone]
    for record, point in ((line.cz, points.cz), (line.cufs, points.cufs)):
        if record[zone] is None and (not point or line.good(point) is not None):
            record[zone] = bool(line.good(point))


def has_cz(line: Line, zone: str) -> bool:
    """T9: of the record and the read-back, the more restrictive holds."""
    point = line.site.zones[zone].cz
    return bool(line.cz[zone]) and (not point or line.last_good(point) is True)


def under_cufs(line: Line, zone: str) -> bool:
    """T9: if either says that the loop is bypassed, nobody may count on it."""
    return bool(line.cufs[zone] or line.last_good(line.site.zones[zone].cufs))


def report_zone(line: Line, zone: str) -> None:
    """T9: where the read-back contradicts the record, an alarm says so."""
    causes, points = line.cut[zone], line.site.zones[zone]
    line.say(ZoneState(zone, has_cz(line, zone), under_cufs(line, zone), bool(causes), causes))
    line.alarm(zone, "cut", bool(causes), causes)
    contradicting = tuple(
        point
        for record, point in ((line.cz, points.cz), (line.cufs, points.cufs))
        if point and line.good(point) not in (None, record[zone])
    )
    lasting = line.has_lasted(f"read_back {zone}", bool(contradicting), line.limits.feedback_ms)
    line.alarm(zone, "read_back", lasting, contradicting)
