"""The payload of each topic. Later releases may add fields; decoding ignores unknown ones."""

from typing import Any, Literal

import msgspec

Traction = Literal["allowed", "reduced", "inhibited"]
Regeneration = Literal["allowed", "inhibited"]
AlarmState = Literal[
    "normal", "unacknowledged", "acknowledged", "returned", "shelved", "out_of_service"
]
ReplyStatus = Literal["confirm", "accepted", "done", "refused", "failed"]
Entry = Literal["allowed", "forbidden"]


class Message(msgspec.Struct, kw_only=True):
    """`ts` is in milliseconds since 1970 UTC. `seq` counts up by one a topic within a `boot`."""

    ts: int = 0
    boot: str = ""
    seq: int = 0


class Status(Message, kw_only=True):
    """The gateway's heartbeat. Trust no permission unless it is online, ready and under 1 s old."""

    online: bool
    ready: bool
    mode: Literal["monitor", "shadow", "control"]
    uptime_ms: int = 0  # on a clock that is never stepped
    replay: int | None = None  # in a playback, the moment that it shows
    tally: int | None = None  # the sum of `seq` over this boot's topics of the kinds in TALLIED


class Chain(Message, kw_only=True):
    """The head of the journal's chain. Kept elsewhere, it shows a cut-off tail or a rewrite."""

    record: int
    hash: str


class Point(Message, kw_only=True):
    """One point. `value` is the last good one."""

    value: bool | int | float | str | None
    quality: Literal["good", "uncertain", "bad", "stale"]
    flags: tuple[str, ...]
    received: int


class Device(Message, kw_only=True):
    """The link to a field device."""

    connected: bool


class Zone(Message, kw_only=True):
    """A traction zone."""

    cz: bool
    cufs: bool
    cut: bool
    causes: tuple[str, ...]


class Section(Message, kw_only=True):
    """An electrical section, or a protection stretch."""

    state: Literal["live", "dead", "unknown"]
    fed: bool
    traction: Traction
    regeneration: Regeneration
    entry: Entry
    causes: tuple[str, ...]


class Gap(Message, kw_only=True):
    """The gap between two neighbouring sections."""

    traction: Traction
    regeneration: Regeneration
    causes: tuple[str, ...]


class Station(Message, kw_only=True):
    """What trains must do at a station."""

    hold: bool
    skip: bool
    emergency_brake: bool
    entry: Entry
    causes: tuple[str, ...]
    doors_open: bool = False


class Train(Message, kw_only=True):
    """A train is to `hold` at its next station, or `withdraw` at the terminal. 0 km/h stops it."""

    hold: bool
    withdraw: bool
    kmh: int | None
    causes: tuple[str, ...]
    pk: float | None = None  # as last reported
    track: Literal[1, 2] | None = None


class Sump(Message, kw_only=True):
    """A sump. `level` is what the field says now; `high` and `overflow` are its latches."""

    level: Literal["empty", "normal", "high", "overflow", "unknown"]
    high: bool
    overflow: bool


class Permits(Message, kw_only=True):
    """The track-access permits on a section."""

    holders: tuple[str, ...]


class Restriction(msgspec.Struct, frozen=True):
    """A speed limit between two PKs. Where several overlap, the lowest holds."""

    id: str
    pk: tuple[float, float]
    kmh: int
    cause: str
    track: Literal["main", "secondary", "link", "depot"] = "main"


class Restrictions(Message, kw_only=True):
    """Every speed restriction that stands."""

    items: tuple[Restriction, ...]


class Services(Message, kw_only=True):
    """The provisional services proposed around a blockage: each a terminal and its turnback."""

    blocked: tuple[float, float] | None
    items: tuple[tuple[str, str], ...]
    causes: tuple[str, ...]


class LoopTest(Message, kw_only=True):
    """A zone's last CU test: each feeder, with the milliseconds that it took to open, or null."""

    passed: bool
    limit_ms: int
    feeders: tuple[tuple[str, int | None], ...]


class Reason(msgspec.Struct, frozen=True):
    """Why a command was refused or has failed. `text` is in the site's language."""

    rule: str
    text: str
    code: str
    subject: str


class Effect(msgspec.Struct, frozen=True):
    """One thing that a command does. `text` is in the site's language."""

    text: str
    code: str
    subject: str


class Sequence(Message, kw_only=True):
    """A sequence of orders. `done` counts the steps that have succeeded."""

    state: Literal["idle", "running", "done", "failed", "stopped", "interrupted"]
    steps: tuple[str, ...]
    done: int
    user: str
    reasons: tuple[Reason, ...]


class Proposal(msgspec.Struct, frozen=True):
    """A command that fits an event. Its `cause` is an alarm's id, or a time of day."""

    action: str
    target: str
    args: dict[str, Any]
    cause: str
    text: str


class Proposals(Message, kw_only=True):
    """What the gateway proposes now. None of it happens unless an operator gives the command."""

    items: tuple[Proposal, ...]


class Reply(Message, kw_only=True):
    """The answer to a command, whose `jti` is its `id`. It is not retained."""

    id: str
    status: ReplyStatus
    reasons: tuple[Reason, ...] = ()
    token: str | None = None
    effects: tuple[Effect, ...] = ()
    preview: bool = False


class Alarm(Message, kw_only=True):
    """An alarm. Priority 1 is the highest. `text` and `guidance` are in the site's language."""

    active: bool
    acknowledged: bool
    priority: int
    text: str
    guidance: str
    details: dict[str, Any]
    state: AlarmState = "normal"
    safety: bool = False  # it cannot be shelved or taken out of service
    since: int | None = None  # when it was last raised
    first: bool = False  # of its cascade
    follows: str | None = None  # otherwise, the alarm that was
    chattering: bool = False  # it is kept active until it has been quiet
    shelved_until: int | None = None
    user: str | None = None  # who last acted on it


# By the first level of the topic under the site's id.
TOPICS: dict[str, type[Message]] = {
    "status": Status,
    "chain": Chain,
    "points": Point,
    "devices": Device,
    "zones": Zone,
    "sections": Section,
    "gaps": Gap,
    "stations": Station,
    "trains": Train,
    "sumps": Sump,
    "permits": Permits,
    "restrictions": Restrictions,
    "services": Services,
    "tests": LoopTest,
    "sequences": Sequence,
    "proposals": Proposals,
    "alarms": Alarm,
}
TALLIED = ("zones", "sections", "gaps", "stations", "trains", "restrictions")  # these permit
SINGLE = ("status", "chain", "restrictions", "services", "proposals")  # with no id under them
