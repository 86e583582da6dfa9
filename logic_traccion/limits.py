"""Alarms on a value, with hysteresis and delay: S8's rooms, and a site's own (A1)."""

import math

from logic_traccion.decisions import Condition, Details
from logic_traccion.line import Line
from mappings.samples import Value

BELIEVABLE_C = (-40, 150)


def watch_room(line: Line, id_: str) -> None:
    """S8: a technical room outside its range, or with failed air conditioning."""
    room, limits = line.site.rooms[id_], line.limits
    degrees, alarm = line.good(room.temperature), f"{id_}.temperature"
    outside = _is_outside(
        degrees, room.range or limits.room_range, limits.room_hysteresis * line.beyond[alarm]
    )
    _follow(line, alarm, room.temperature, outside, limits.room_delay_ms)
    if room.cooling_fault:
        failed = None if (said := line.good(room.cooling_fault)) is None else bool(said)
        _follow(line, f"{id_}.cooling_failed", room.cooling_fault, failed, limits.room_delay_ms)
    faults = line.unreadable((room.temperature, room.cooling_fault))
    if _is_outside(degrees, BELIEVABLE_C, 0):
        faults += (room.temperature,)
    line.alarm_if_lasting(id_, "sensor_fault", faults, limits.discrepancy_ms)


def watch_point(line: Line, point: str, kind: str) -> None:
    """A1: a limit or a state that the site names."""
    spec, value, alarm = line.site.alarms[kind], line.good(point), f"{point}.{kind}"
    if spec.equals is not None:
        wrong = None if value is None else value == spec.equals
    else:
        low = -math.inf if spec.below is None else spec.below
        high = math.inf if spec.above is None else spec.above
        wrong = _is_outside(value, (low, high), spec.hysteresis * line.beyond[alarm])
    _follow(line, alarm, point, wrong, spec.delay_ms)


def _is_outside(value: Value | None, span: tuple[float, float], margin: float) -> bool | None:
    if not isinstance(value, int | float):
        return None
    margin = min(margin, (span[1] - span[0]) / 3)  # or a narrow range could never clear
    return not round(span[0] + margin, 9) <= value <= round(span[1] - margin, 9)


def _follow(line: Line, alarm: str, point: str, wrong: bool | None, delay_ms: float) -> None:
    """G1: while the value cannot be read, `wrong` is None, and the alarm stays as it is."""
    if line.has_lasted(f"limit {alarm}", bool(wrong and delay_ms), delay_ms) or (
        wrong and not delay_ms
    ):
        line.beyond[alarm] = True
    elif wrong is False or line.out_of_service[point]:
        line.beyond[alarm] = False
    # It tells the value that raised it: each later one would publish the alarm again.
    said = line.said(Condition, alarm)
    details: Details = (("value", line.good(point)),) * bool(wrong)
    details = said.details if said and said.details else details
    subject, _, kind = alarm.rpartition(".")
    line.alarm(subject, kind, line.beyond[alarm], (point,), details)
