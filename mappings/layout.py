"""The things on a line, as the site file declares them."""

from collections.abc import Iterator
from typing import Annotated, Literal

from mappings.fields import (
    EARTH,
    Contact,
    Id,
    Measure,
    Output,
    Position,
    SafetyContact,
    SafetyMeasure,
    SafetyPosition,
    refers,
)
from mappings.problems import Unusable
from mappings.schema import Table

ZoneId = Annotated[str, refers("zones")]
StationId = Annotated[str, refers("stations")]
NodeId = Annotated[str, refers("substations", "busbars", "sections", also=(EARTH,))]


class Line(Table, frozen=True, kw_only=True):
    busbars: tuple[Id, ...] = ()


class Thing(Table, frozen=True, kw_only=True):
    name: str = ""


class Stretch(Thing, frozen=True, kw_only=True):
    pk: tuple[float, float]

    def faults(self) -> Iterator[tuple[str, Unusable]]:
        if self.pk[0] >= self.pk[1]:
            yield (
                "pk",
                Unusable("This stretch has no length.", "Write [from, to], the lower first."),
            )


class Watched(Thing, frozen=True, kw_only=True):
    alarms: tuple[Contact, ...] = ()


class Equipment(Watched, frozen=True, kw_only=True):
    """Plant that is watched and never ordered, such as the high-voltage side."""

    position: Position | None = None


class Substation(Watched, frozen=True, kw_only=True):
    in_service: SafetyContact
    voltage: Measure | None = None
    current: Measure | None = None
    power: Measure | None = None


class Zone(Thing, frozen=True, kw_only=True):
    cz: SafetyContact | None = None
    cufs: SafetyContact | None = None
    loop_open: SafetyContact | None = None
    test_output: Output | None = None


class Section(Stretch, frozen=True, kw_only=True):
    zone: ZoneId | None = None  # None for a protection stretch
    track: Literal["main", "secondary", "link", "depot"] = "main"
    voltage: SafetyMeasure | None = None
    return_current: Measure | None = None
    short_circuit: SafetyContact | None = None
    broken_guide_bar: SafetyContact | None = None


class Switch(Watched, frozen=True, kw_only=True):
    kind: Literal["DUR", "DV", "DVS", "DVE", "IAT", "ITP", "CC"]
    between: tuple[NodeId, NodeId]
    position: SafetyPosition
    guards: tuple[ZoneId, ...] = ()
    current: Measure | None = None

    def beyond(self, node: str) -> str:
        return self.between[self.between[0] == node]

    def faults(self) -> Iterator[tuple[str, Unusable]]:
        if self.between[0] == self.between[1]:
            yield "between", Unusable("Both ends are the same.", "Name two different ends.")
        elif (self.kind == "CC") != (EARTH in self.between):
            message = f'A CC, and no other kind, has "{EARTH}" as one end.'
            yield "between", Unusable(message, "Mend the kind or the ends.")
        if self.guards and self.kind != "ITP":
            yield "guards", Unusable("Only an ITP guards zones.", "Remove it, or mend the kind.")


class Station(Thing, frozen=True, kw_only=True):
    pk: float
    turnback: bool = False
    fire: tuple[SafetyContact, ...] = ()
    cufs_lamps: tuple[Output, ...] = ()


class Stop(Thing, frozen=True, kw_only=True):
    kind: Literal["ruptor", "button", "end_door"]
    station: StationId
    point: SafetyContact


class Sump(Stretch, frozen=True, kw_only=True):
    high: SafetyContact | None = None
    overflow: SafetyContact | None = None


class Room(Thing, frozen=True, kw_only=True):
    station: StationId | None = None
    temperature: Measure
    cooling_fault: Contact | None = None


class TyreDetector(Thing, frozen=True, kw_only=True):
    pk: float
    counter: SafetyMeasure
    train: SafetyMeasure
    side: SafetyMeasure
    tyre: SafetyMeasure
    pressure: SafetyMeasure
