"""One reading of one point."""

import time
from typing import Literal, TypeAlias

import msgspec

Value: TypeAlias = bool | int | float | str
Quality: TypeAlias = Literal["good", "uncertain", "bad", "stale"]

OPEN, CLOSED, MOVING, FAULT = "open", "closed", "moving", "fault"
POSITIONS = (MOVING, OPEN, CLOSED, FAULT)  # in the order of their IEC 104 codes

# The only flag of an event that the device vouches for, but may have kept through an outage.
BUFFERED = "buffered"


class Sample(msgspec.Struct, frozen=True, gc=False):
    point: str
    value: Value | None  # None when the quality is bad or stale
    quality: Quality
    ts: int  # when it happened: the device's time tag, or else `received`
    received: int
    flags: tuple[str, ...] = ()
    tagged: bool = False  # `ts` is by the device's clock
    # How long before its receipt it may have changed, where we were not looking: since the poll
    # before, or an outage. Infinite for a first look; None when the device told us unasked.
    unseen_ms: float | None = None


def now_ms() -> int:
    """Milliseconds since 1970 UTC. For time stamps only: timers use the monotonic clock."""
    return time.time_ns() // 1_000_000
