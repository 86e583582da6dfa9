"""What the CBTC reports of a train: where it is, an unauthorised movement, a fire, a tyre."""

import contextlib
from typing import Annotated, Any, Literal

import msgspec
from msgspec import UNSET, Meta, UnsetType

from logic_traccion import train_faults
from logic_traccion.cuts import cut_zones, effects_of_cut
from logic_traccion.line import ALL, Line, joined
from logic_traccion.plans import Command, Does, Effect, Job, Plan
from logic_traccion.refusals import Reason, Refusal

OVERRUN_M = 1000
MOST_TRAINS = 1000
HEADING_M = 5  # less than this is no movement
_FORM = (
    '{"pk": 1200 | null, "track": 1 | 2, "unauthorised": true, "fire": true, "car": 3, "bar": 5.2}'
)
_Number = Annotated[int, Meta(ge=0, le=999_999)]


class _Report(msgspec.Struct):
    pk: float | UnsetType | None = UNSET  # None: it has left the line
    section: str | None = None  # in place of the PK, off the main line
    track: Literal[1, 2] | None = None  # on track 1 the PK rises
    unauthorised: bool = False
    fire: bool | None = None
    car: _Number | None = None
    behind: _Number | None = None
    bar: Any = UNSET  # whatever it holds, it reports an anomaly
    side: Literal["left", "right"] | None = None
    tyre: _Number | None = None

    @property
    def protects(self) -> bool:
        return self.unauthorised or bool(self.fire) or self.bar is not UNSET


def report(line: Line, command: Command) -> Plan:
    if not (train := train_faults.train_named(command.target)):
        return Plan([Refusal("T5", Reason.UNKNOWN_TARGET, command.target)])
    said, whole = _read(command)
    zones = _where(line, said)
    left_the_line = said.section is None and said.pk is None
    placed = bool(zones) or (left_the_line and not said.unauthorised)
    if not placed:
        zones = [zone for zone in line.site.zones if train in line.trains[zone]]
    # A misspelt report must not pass for a harmless one, and no stray field may block a real one.
    pointless = not placed and (said.pk is not UNSET or said.section or said.fire is None)
    if (said.unauthorised and not zones) or (not said.protects and (not whole or pointless)):
        return Plan([Refusal("T5", Reason.MALFORMED, _FORM)])
    if not said.protects and not line.places[train] and len(line.located[ALL]) >= MOST_TRAINS:
        return Plan([Refusal("T5", Reason.TOO_MANY, str(MOST_TRAINS))])

    def act() -> Job | None:
        if said.fire is not None:
            pk = said.pk if isinstance(said.pk, float) else None
            train_faults.note_fire(line, train, said.fire, said.car, pk)
        if placed:
            if (before := line.places[train]) and (before[1] or not isinstance(said.pk, float)):
                train_faults.stop_followers(line, train, None)  # this report may say less
            _place(line, train, said, zones)
        if said.bar is not UNSET:
            train_faults.note_tyre(line, train, said.bar, said.side, said.tyre)
        train_faults.stop_followers(line, train, None if said.behind is None else str(said.behind))
        train_faults.tell_train(line, train)
        # T5: an unauthorised movement cuts the zone.
        return cut_zones(line, zones, command.user) if said.unauthorised else None

    does = [Effect(Does.LOCATE, train)] * placed + effects_of_cut(line, zones * said.unauthorised)
    does += [Effect(Does.REPORT_FIRE, train)] * bool(said.fire)
    does += [Effect(Does.REPORT_TYRE, train)] * (said.bar is not UNSET)
    plan = Plan((), does, act)
    plan.urgent = (
        (said.unauthorised and not all(line.cut[zone] for zone in zones))
        or (bool(said.fire) and not line.burning[train])
        or (said.bar is not UNSET and not line.train_tyre[train])
    )
    return plan


def _read(command: Command) -> tuple[_Report, bool]:
    """The fields that make sense, and whether all do."""
    good = {}
    for name, value in command.args.items():
        name = name.replace("unauthorized", "unauthorised")
        with contextlib.suppress(msgspec.ValidationError, OverflowError):
            if name in _Report.__struct_fields__ and msgspec.convert({name: value}, _Report):
                good[name] = value
    whole = len(good) == len(command.args)
    if "bar" in good or True in (good.get("fire"), good.get("unauthorised")):
        # It will be taken, so a flag that is written as 1 or "yes" must not be dropped unseen.
        good = {
            flag: True for flag in ("fire", "unauthorised") if _yes(command.args.get(flag))
        } | good
    return msgspec.convert(good, _Report), whole


def _yes(value: object) -> bool:
    return str(value).lower() in ("1", "1.0", "true", "yes")


def _place(line: Line, train: str, said: _Report, zones: list[str]) -> None:
    for zone in line.site.zones:  # for T14
        others = tuple(other for other in line.trains[zone] if other != train)
        line.trains[zone] = tuple(sorted((*others, train))) if zone in zones else others
    if not isinstance(said.pk, float):
        line.places[train] = None
        line.located[ALL] = tuple(other for other in line.located[ALL] if other != train)
        return
    before, heading = line.places[train] or (said.pk, None)
    if said.track:
        heading = 1 if said.track == 1 else -1
    elif abs(said.pk - before) >= HEADING_M:
        heading = 1 if said.pk > before else -1
    line.places[train] = (said.pk, heading)
    line.located[ALL] = joined([line.located[ALL], [train]])


def _where(line: Line, said: _Report) -> list[str]:
    if said.section is not None:
        return line.network.zones_at.get(said.section, [])
    if not isinstance(pk := said.pk, float):
        return []
    spans = {id_: line.site.sections[id_].pk for id_ in line.network.main_line}
    beyond = {id_: max(start - pk, pk - end, 0) for id_, (start, end) in spans.items()}
    # A train that overruns the end of the line is still in its last zone.
    least = min(beyond.values(), default=0)
    nearest = (id_ for id_ in beyond if beyond[id_] == least <= OVERRUN_M)
    return list(joined(line.network.zones_at[id_] for id_ in nearest))
