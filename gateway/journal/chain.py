"""How records are linked by hash. Each stream is a chain, so that each can have its own retention.

A `seal` record names the ends of all three, and so its link vouches for the whole journal.
"""

import hashlib
from typing import Any, NamedTuple

import msgspec

TELEMETRY, EVENTS, ALARMS = range(3)
STREAMS = ("telemetry", "events", "alarms")


class Mark(NamedTuple):
    """A record, and its link."""

    id: int = 0
    link: str = ""

    def __str__(self) -> str:
        return f"{self.id}:{self.link}"


class Ends(msgspec.Struct):
    """By stream."""

    heads: list[Mark] = msgspec.field(default_factory=lambda: [Mark()] * 3)  # its last record
    floors: list[Mark] = msgspec.field(default_factory=lambda: [Mark()] * 3)  # its last removed


def link(before: str, id_: int, at: int, uptime_us: int, kind: str, subject: str, body: str) -> str:
    text = f"{before}\n{id_}\n{at}\n{uptime_us}\n{kind}\n{subject}\n{body}"
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def stream_of(kind: str, body: Any) -> int:
    """Telemetry is measurements, time passing, and trains' reports of where they are."""
    if kind == "sample":
        return TELEMETRY if type(body["value"]) in (int, float) else EVENTS
    if kind in ("alarm", "condition"):
        return ALARMS
    routine = (
        kind in ("tick", "used")
        or (kind == "result" and not body["reasons"])
        or (kind == "train" and not body["causes"])
        or (kind == "judged" and is_position(body["command"][3], body["command"][5]))
        or (kind == "command" and is_position(body.get("action"), body.get("args")))
        or (kind == "reply" and (body["action"], body["status"]) == ("train.report", "done"))
    )
    return TELEMETRY if routine else EVENTS


def is_position(action: str | None, args: Any) -> bool:
    return action == "train.report" and (args or {}).keys() <= {"pk", "track", "section"}
