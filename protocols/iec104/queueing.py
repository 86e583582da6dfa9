"""Tells events that have waited in a device from those of a clock that is slow, or was set back.

Test frames pass a device's queue of events, so only the tags show that queue. An event that is
older than those before it brings an interrogation. If the device confirms that at once, it was
its clock. Until then, nothing is known to be newer than that event.
"""

import math

SLACK_S = 0.5  # by which an event may be older than usual, or a confirmation slower
SLOWEST_S = 1.0  # that a confirmation is ever taken to need, with no queue
MOST_WAIT_S = 10.0
HOLD_S = 60.0


class Queueing:
    """Times are monotonic. An offset is such a time, less the tag of the event that came then."""

    def __init__(self, wall_ms: int, now: float) -> None:
        self._usual = self._latest = now - wall_ms / 1000  # offsets; the latest of a late event
        self._cleared = math.inf  # the last offset that proved to be the clock's
        self._held_until = -math.inf  # until when the usual one does not fall
        self._quickest_s = SLOWEST_S
        self._since = math.inf  # when the present run of late events began
        self._heard_up_to = -math.inf

    @property
    def suspected(self) -> bool:
        return self._since < math.inf

    @property
    def wait_s(self) -> float:
        """How long an answer may have to wait behind the events."""
        return min(MOST_WAIT_S, self._latest - self._usual) if self.suspected else 0

    def heard_up_to(self, now: float) -> float:
        """The device has a moment to show that it was only its clock."""
        return self._heard_up_to if now > self._since + SLACK_S else now

    def event(self, tag_ms: int, now: float) -> None:
        offset = now - tag_ms / 1000
        if offset > self._usual + SLACK_S:
            self._since, self._latest = min(self._since, now), offset
            self._heard_up_to = max(self._heard_up_to, now - (offset - self._usual))
            return
        self._since = math.inf
        if now >= self._held_until:
            self._usual = min(self._usual, offset)
        elif offset > self._usual - SLACK_S:
            self._held_until = now + HOLD_S

    def answered(self, asked_at: float, confirmed_at: float) -> bool:
        """An interrogation is over. Returns whether late tags have been put down to the clock."""
        took_s, self._heard_up_to = confirmed_at - asked_at, max(self._heard_up_to, asked_at)
        self._quickest_s = min(self._quickest_s, took_s)
        if asked_at < self._since or took_s > self._quickest_s + SLACK_S:
            return False
        if abs(self._latest - self._cleared) < SLACK_S:  # it passes on the tags of several clocks
            self._held_until = confirmed_at + HOLD_S
        self._usual = self._cleared = self._latest
        self._since = math.inf
        return True
