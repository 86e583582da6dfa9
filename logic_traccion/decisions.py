"""What the logic can conclude."""

from typing import Literal, TypeAlias

import msgspec

from logic_traccion.refusals import Refusal
from mappings.samples import Value

Causes: TypeAlias = tuple[str, ...]  # ids from the site
Traction: TypeAlias = Literal["allowed", "reduced", "inhibited"]
Regeneration: TypeAlias = Literal["allowed", "inhibited"]
Entry: TypeAlias = Literal["allowed", "forbidden"]
Power: TypeAlias = Literal["live", "dead", "unknown"]


class State(msgspec.Struct, frozen=True):
    """How something stands. It is given out when it changes."""

    id: str


class ZoneState(State, frozen=True):
    cz: bool
    cufs: bool
    cut: bool
    causes: Causes


class SectionState(State, frozen=True):
    state: Power
    fed: bool
    traction: Traction
    regeneration: Regeneration
    entry: Entry
    causes: Causes


class GapState(State, frozen=True):
    """Its id is "<lower section>/<upper section>"."""

    traction: Traction
    regeneration: Regeneration
    causes: Causes


class StationState(State, frozen=True):
    hold: bool
    skip: bool
    emergency_brake: bool
    entry: Entry
    causes: Causes
    doors_open: bool = False


class PermitState(State, frozen=True):
    holders: Causes


class Restriction(msgspec.Struct, frozen=True):
    id: str
    pk: tuple[float, float]
    kmh: int
    cause: str
    track: str = "main"


class Restrictions(State, frozen=True):
    items: tuple[Restriction, ...]


class Services(State, frozen=True):
    """T17's proposal. Each service is a terminal and the station where its trains turn back."""

    blocked: tuple[float, float] | None
    items: tuple[tuple[str, str], ...]
    causes: Causes


class LoopTestState(State, frozen=True):
    """The last CU test of a zone: how long each feeder took, or None if the loop left it closed."""

    passed: bool
    limit_ms: int
    feeders: tuple[tuple[str, int | None], ...]


class Condition(State, frozen=True):
    """What an alarm stands for. Its id is "<subject>.<kind>"."""

    active: bool
    causes: Causes = ()


class Order(msgspec.Struct, frozen=True):
    subject: str
    point: str
    value: Value
    rule: str
    causes: Causes
    send: bool  # False in shadow mode (G6)
    once: bool = False  # it is not restrictive: it goes out now and once, or not at all


class Outcome(msgspec.Struct, frozen=True):
    """Whether the field reported the ordered state in time (G5)."""

    subject: str
    point: str
    value: Value
    done: bool


class Result(msgspec.Struct, frozen=True):
    """The end of a command that was accepted. It has failed if there are reasons."""

    command: str
    reasons: tuple[Refusal, ...] = ()


class Keep(msgspec.Struct, frozen=True):
    """A fact to store, and to hand to the next `Engine` after a restart."""

    key: str
    value: object


Decision: TypeAlias = State | Order | Outcome | Result | Keep
