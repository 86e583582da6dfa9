"""The payload of each topic. Later releases may add fields; decoding ignores unknown ones."""

from typing import Any, Literal

import msgspec

Traction = Literal["allowed", "reduced", "inhibited"]
Regeneration = Literal["allowed", "inhibited"]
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


class Alarm(Message, kw_only=True):
    """An alarm. Priority 1 is the highest. `text` and `guidance` are in the site's language."""

    active: bool
    acknowledged: bool
    priority: int
    text: str
    guidance: str
    details: dict[str, Any]


# By the first level of the topic under the site's id.
TOPICS: dict[str, type[Message]] = {
    "status": Status,
    "points": Point,
    "devices": Device,
    "zones": Zone,
    "sections": Section,
    "gaps": Gap,
    "stations": Station,
    "alarms": Alarm,
}
