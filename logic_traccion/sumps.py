"""A sump's level, by its contacts or its gauge, and its two latches: S1 and G3."""

from collections.abc import Iterator

from logic_traccion.decisions import Causes, Level, SumpState
from logic_traccion.line import Line, joined
from logic_traccion.plans import Command, Does, Effect, Plan
from logic_traccion.plant_faults import not_gone
from logic_traccion.refusals import Reason, Refusal

RISING: tuple[Level, ...] = ("unknown", "empty", "normal", "high", "overflow")


def read_gauge(line: Line, id_: str) -> None:
    """S1. Other rules read the band, so a wavering level runs this one alone."""
    sump, level = line.site.sumps[id_], line.good(line.site.sumps[id_].level)
    if not isinstance(level, int | float):
        line.gauge[id_] = "unknown"
        return
    before = RISING.index(line.gauge.values.get(id_, "unknown"))
    band: Level = "empty" if sump.empty_at is not None and level <= sump.empty_at else "normal"
    for name, mark in zip(RISING[3:], (sump.high_at, sump.overflow_at), strict=True):
        if mark is not None and level >= mark - sump.hysteresis * (before >= RISING.index(name)):
            band = name
    # Under its range a sensor says nothing. Over it, it may be drowned, and counts as it reads.
    line.gauge[id_] = "unknown" if level < sump.believable[0] else band


def latch_level(line: Line, id_: str) -> None:
    """S1: contradictory inputs count as the worse level, with a fault alarm. G3: both latch."""
    sump, gauge = line.site.sumps[id_], line.gauge[id_]
    says: list[Level] = [gauge]
    if line.good(sump.overflow):
        says.append("overflow")
    if line.good(sump.high):
        says.append("high")
    level = max(says, key=RISING.index)
    if level not in ("high", "overflow"):
        if any(map(line.doubted, (sump.high, sump.overflow))) or _gauge_is_blind(line, id_):
            level = "unknown"
        elif gauge == "unknown" and any(line.good(p) is False for p in (sump.high, sump.overflow)):
            level = "empty" if line.good(sump.empty) else "normal"
    elif line.flooded[id_] in (None, "high"):
        line.flooded[id_] = level
    if level in ("high", "overflow") and line.said(SumpState, id_) != _state(line, id_, level):
        line.restrict(id_)
    line.say(state := _state(line, id_, level))
    line.alarm(id_, "sump_high", state.high)
    line.alarm(id_, "sump_overflow", state.overflow)
    faults = joined([_contradictions(line, id_), _broken_sensors(line, id_)])
    line.alarm(id_, "sensor_fault", bool(faults), faults)


def _state(line: Line, id_: str, level: Level) -> SumpState:
    return SumpState(id_, level, bool(line.flooded[id_]), line.flooded[id_] == "overflow")


def _gauge_is_blind(line: Line, id_: str) -> bool:
    point = line.site.sumps[id_].level
    return bool(point and line.gauge[id_] == "unknown" and not line.out_of_service[point])


def _contradictions(line: Line, id_: str) -> Causes:
    """A contact and a gauge never switch at quite the same level: they may be one band apart."""
    sump, gauge = line.site.sumps[id_], line.gauge[id_]
    empty, high, overflow = map(line.good, (sump.empty, sump.high, sump.overflow))
    pairs = (
        (overflow and high is False, sump.overflow, sump.high),
        (empty and high, sump.empty, sump.high),
        (empty and overflow, sump.empty, sump.overflow),
        (empty and gauge in ("high", "overflow"), sump.empty, sump.level),
        (high and gauge == "empty", sump.high, sump.level),
        (high is False and gauge == "overflow", sump.high, sump.level),
        (overflow and sump.high_at and gauge in ("empty", "normal"), sump.overflow, sump.level),
    )
    return joined((str(one), str(other)) for contradict, one, other in pairs if contradict)


def _broken_sensors(line: Line, id_: str) -> Causes:
    sump = line.site.sumps[id_]
    unreadable = line.unreadable((sump.empty, sump.high, sump.overflow, sump.level))
    # Not at once: a link comes back a moment before its first readings.
    unreadable *= line.has_lasted(f"unreadable {id_}", bool(unreadable), line.limits.discrepancy_ms)
    level, span = line.good(sump.level), sump.believable
    wild = isinstance(level, int | float) and not span[0] <= level <= span[1]
    return (*unreadable, str(sump.level)) if wild else unreadable


def reset_sump(line: Line, command: Command) -> Plan:
    """G3: each level goes once its own cause is gone, so an overflow can end before the high."""
    id_ = command.target
    high, overflow = (list(_standing(line, id_, level)) for level in RISING[3:])
    partly = bool(high) and not overflow and line.flooded[id_] == "overflow"

    def act() -> None:
        line.flooded[id_] = "high" if partly else None

    does = [Effect(Does.RESET, id_), *[Effect(Does.KEEP_HIGH, id_)] * partly]
    return Plan(() if partly else high + overflow, does, act)


def _standing(line: Line, id_: str, level: Level) -> Iterator[Refusal]:
    sump = line.site.sumps[id_]
    latched = bool(line.flooded[id_])
    yield from not_gone(line, getattr(sump, level), latched)
    if RISING.index(line.gauge[id_]) >= RISING.index(level):
        yield Refusal("G3", Reason.ACTIVE, str(sump.level))
    elif latched and _gauge_is_blind(line, id_):
        yield Refusal("G3", Reason.UNREADABLE, str(sump.level))
