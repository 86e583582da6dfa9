"""The active gateway's word on the bus, for when etcd cannot carry it."""

import contextlib
import hmac
import math
import time
from collections.abc import Callable

import msgspec
from paho.mqtt.client import MQTTMessage

from gateway.standby.shared import Shared, Unshared
from mappings.samples import now_ms
from pasarela_bus import Message

TOPIC = "standby"
FRESH_MS = 5000  # between two gateways' clocks, for a message to count as a sign of life
MOST_USED = 200


class Testimony(Unshared, kw_only=True):
    at: int = 0  # when it was signed: a last word is signed again and again
    gateway: str
    term: int  # 0 if it is not elected
    used: list[str]
    last: bool = False  # it is out of service, and this is all that it did


class _Signed(Message, kw_only=True):
    """Anyone on the bus could otherwise latch a cut, or talk a gateway into standing down."""

    testimony: str
    mac: str


class Witness:
    def __init__(self, shared: Shared, gateway: str) -> None:
        self._shared, self._gateway = shared, gateway
        self.last: Testimony | None = None  # of another gateway
        self.heard_at = -math.inf
        self.on_rival: Callable[[Testimony], None] = lambda testimony: None

    def testimony(self, term: int, last: bool = False) -> Testimony:
        shared = self._shared
        return Testimony(
            shared.mark.epoch, shared.mark.latches, gateway=self._gateway,
            term=term, used=[*shared.used][-MOST_USED:], last=last,
        )  # fmt: skip

    def sign(self, said: Testimony) -> Message:
        said.at = now_ms()
        text = msgspec.json.encode(said).decode()
        return _Signed(ts=said.at, testimony=text, mac=self._mac(text))

    def hear(self, message: MQTTMessage) -> None:
        with contextlib.suppress(ValueError, TypeError, RecursionError, msgspec.DecodeError):
            signed = msgspec.json.decode(message.payload, type=_Signed)
            if self._shared.mark.history and hmac.compare_digest(
                signed.mac, self._mac(signed.testimony)
            ):
                self._take(msgspec.json.decode(signed.testimony, type=Testimony), message.retain)

    def _take(self, said: Testimony, retained: bool) -> None:
        if said.gateway == self._gateway:
            return
        is_live = not retained and abs(now_ms() - said.at) < FRESH_MS
        if is_live or not self.last or (said.epoch, said.at) > (self.last.epoch, self.last.at):
            self.last = said
        if is_live and not said.last:  # which is no sign that anyone is on duty
            self.heard_at = time.monotonic()
        if is_live:
            self.on_rival(said)

    def _mac(self, text: str) -> str:
        return hmac.new(self._shared.mark.history.encode(), text.encode(), "sha256").hexdigest()
