"""Which of the messages heard may be believed: loss, repetition, restarts, delay, silence (A8)."""

from typing import Literal, TypeAlias

from pasarela_bus.messages import TALLIED, Message, Status

Fault: TypeAlias = Literal["gap", "repeat", "restart", "delay", "silence", "malformed"]

# Under the contract's 1 s, so that a caller who asks ten times a second is within it too.
SILENCE_S = 0.85
DRIFT = 0.001  # how much faster than the gateway's clock ours may run
ASK_AGAIN_BEATS = 4  # in a row with another tally than ours. Fewer may be a state on its way


class Ledger:
    """Has no clock and no socket: `now` comes in, in seconds, from a monotonic clock."""

    def __init__(self) -> None:
        self.latest: dict[str, Message] = {}
        self._tallied: dict[str, Message] = {}
        self._short = 0  # heartbeats in a row whose tally was not ours
        self._boot: str | None = None
        self._beat_at: float | None = None  # when the last heartbeat was sent, on our clock
        self._offset = 0.0  # our clock less the gateway's, by the quickest heartbeat
        self._offset_at: float | None = None

    def trusted(self, now: float) -> bool:
        status = self.latest.get("status")
        alive = isinstance(status, Status) and status.online and status.ready
        return alive and self._beat_at is not None and now - self._beat_at < SILENCE_S

    def current(self, topic: str, now: float) -> Message | None:
        """A tallied topic's message, if it is from the gateway that is alive now."""
        message = self.latest.get(topic) if topic in self._tallied else None
        return message if message and message.boot == self._boot and self.trusted(now) else None

    def forget(self) -> None:
        """The connection is gone, and with it whatever changed since."""
        self.latest.clear()
        self._void()

    def drop(self, topic: str, removed: bool) -> None:
        """A message that cannot be read leaves the tally as it was, since it may be anyone's."""
        self.latest.pop(topic, None)
        if removed:
            self._tallied.pop(topic, None)

    def must_ask_again(self) -> bool:
        """Whether a state has been lost. If so, none counts until it has come again."""
        if lost := self._short >= ASK_AGAIN_BEATS:
            self._void()
        return lost

    def _void(self) -> None:
        self._tallied.clear()
        self._beat_at, self._short = None, 0

    def take(self, topic: str, message: Message, retained: bool, now: float) -> Fault | None:
        """Note a message, and say what was wrong with it. A repeat changes nothing."""
        fault: Fault | None = None
        tallied = topic.partition("/")[0] in TALLIED
        before = (self._tallied if tallied else self.latest).get(topic)
        is_will = isinstance(message, Status) and not message.online
        if before and before.boot == message.boot and before.seq and not is_will:
            if message.seq <= before.seq:
                return None if retained else "repeat"
            if message.seq > before.seq + 1:
                fault = "gap"
        self.latest[topic] = message
        if tallied:
            self._tallied[topic] = message
        if isinstance(message, Status) and not retained and not is_will:
            # A retained heartbeat may be of any age, so only a live one proves life.
            if self._boot not in (None, message.boot):
                fault, self._offset_at, self._beat_at = "restart", None, None
            self._boot = message.boot
            if now - (sent_at := self._sent_at(message, now)) >= SILENCE_S:
                fault = "delay"
            ours = sum(it.seq for it in self._tallied.values() if it.boot == message.boot)
            if message.tally in (None, ours):
                self._beat_at, self._short = sent_at, 0
            else:  # it vouches for states that we do not have
                self._short += 1
        return fault

    def _sent_at(self, status: Status, now: float) -> float:
        """Delay is measured against the quickest heartbeat, so no clock need be right."""
        offset = now - status.uptime_ms / 1000
        if self._offset_at is not None:
            offset = min(offset, self._offset + DRIFT * (now - self._offset_at))
        self._offset, self._offset_at = offset, now
        return status.uptime_ms / 1000 + offset
