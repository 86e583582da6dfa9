"""Follows a gateway's bus, and answers with the restrictive state whenever it cannot be trusted."""

import logging
import math
import ssl
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, Self, TypeVar
from urllib.parse import urlsplit

import msgspec
import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from pasarela_bus.ledger import Fault, Ledger
from pasarela_bus.messages import (
    SINGLE,
    TALLIED,
    TOPICS,
    Gap,
    Message,
    Restriction,
    Restrictions,
    Section,
    Station,
    Train,
    Zone,
)
from pasarela_bus.refusals import UNWELCOME, explain

log = logging.getLogger(__name__)

M = TypeVar("M", bound=Message)


class Subscriber:
    """Use it in a `with` block, and ask from any thread. It reconnects by itself.

    `on_message(topic, message)` and `on_fault(topic, fault)` run on its own threads. Topics are
    given without the site's id. `points=True` follows `points/` as well.

    Over `mqtts://` the broker is checked against the system's roots, or as `tls` says. `refusal`
    says why the last try failed, if that was for a certificate or the log-in.

    For another transport, or a test on a virtual clock, leave out the `with`, give `clock` in
    seconds, and call `deliver`.
    """

    def __init__(
        self,
        site: str,
        url: str = "mqtt://127.0.0.1:1883",
        *,
        user: str | None = None,
        password: str | None = None,
        tls: ssl.SSLContext | None = None,
        points: bool = False,
        on_message: Callable[[str, Message], None] | None = None,
        on_fault: Callable[[str, Fault], None] | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        parts = urlsplit(url)
        if "@" in url:
            raise ValueError("A URL must not hold a user or a password. Pass them by name.")
        if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname:
            raise ValueError(
                f'"{url}" is not a broker\'s URL. Write "mqtt://host:port", or "mqtts://".'
            )
        self._secure, self._answered = parts.scheme == "mqtts", False
        if tls and not self._secure:
            raise ValueError('Over "mqtt://" `tls` would protect nothing. Write "mqtts://".')
        self.refusal: str | None = None
        self._site, self._clock = site, clock
        self._garbled: set[str] = set()  # topics whose last message could not be read
        kinds = [kind for kind in TOPICS if kind != "status" and (points or kind != "points")]
        self._filters = {it: (f"{site}/{it}{'/#' * (it not in SINGLE)}", 1) for it in kinds}
        self._on_message, self._on_fault = on_message, on_fault
        self._ledger = Ledger()
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._watcher = threading.Thread(target=self._watch_for_silence, daemon=True)
        self._client = client = mqtt.Client(CallbackAPIVersion.VERSION2)
        client.username_pw_set(user, password)
        client.reconnect_delay_set(1, 1)
        if self._secure:
            client.tls_set_context(tls or ssl.create_default_context())
        client.on_connect = lambda _client, _data, _flags, code, _more: self._connected(code)
        client.on_connect_fail = lambda *_: self._unreached(sys.exception())
        client.on_disconnect = lambda *_: self._disconnected()
        client.on_message = lambda _client, _data, m: self.deliver(m.topic, m.payload, m.retain)
        client.connect_async(
            parts.hostname, parts.port or (8883 if self._secure else 1883), keepalive=5
        )

    def __enter__(self) -> Self:
        self._client.loop_start()
        self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._client.disconnect()
        self._client.loop_stop()
        self._watcher.join()
        self._disconnected()

    @property
    def trusted(self) -> bool:
        """Whether the gateway is online, ready, and was heard in full less than a second ago."""
        with self._lock:
            return self._ledger.trusted(self._clock())

    def zone(self, id: str) -> Zone:
        return self._get(f"zones/{id}", Zone(cz=False, cufs=True, cut=True, causes=(self._site,)))

    def section(self, id: str) -> Section:
        unknown = Section(
            state="unknown", fed=False, traction="inhibited", regeneration="inhibited",
            entry="forbidden", causes=(self._site,),
        )  # fmt: skip
        return self._get(f"sections/{id}", unknown)

    def gap(self, lower: str, upper: str) -> Gap:
        closed = Gap(traction="inhibited", regeneration="inhibited", causes=(self._site,))
        return self._get(f"gaps/{lower}/{upper}", closed)

    def station(self, id: str) -> Station:
        """Untrusted, it holds trains and lets none in. It brakes them only if last told to."""
        last = self.last_heard().get(f"stations/{id}")
        braking = isinstance(last, Station) and last.emergency_brake
        held = Station(
            hold=True, skip=False, emergency_brake=braking, entry="forbidden", causes=(self._site,)
        )
        return self._get(f"stations/{id}", held)

    def train(self, number: int | str) -> Train:
        """Untrusted, it stops the train. One that the gateway says nothing of runs free."""
        topic = f"trains/{int(number)}"
        with self._lock:
            message = self._ledger.current(topic, now := self._clock())
            free = self._ledger.trusted(now) and topic not in self._garbled
        if isinstance(message, Train):
            return message
        if free:
            return Train(hold=False, withdraw=False, kmh=None, causes=())
        return Train(hold=True, withdraw=False, kmh=0, causes=(self._site,))

    def restrictions(self, track: str = "main") -> tuple[Restriction, ...]:
        """Those that stand on a kind of track. Untrusted, one of 0 km/h covers all of it."""
        with self._lock:
            message = self._ledger.current("restrictions", self._clock())
        if not isinstance(message, Restrictions):
            return (Restriction(self._site, (-math.inf, math.inf), 0, self._site),)
        return tuple(item for item in message.items if item.track == track)

    def speed_limit(self, pk: float, track: str = "main") -> int | None:
        """The lowest restriction at a PK, in km/h; None if there is none, and 0 if untrusted."""
        here = (r.kmh for r in self.restrictions(track) if r.pk[0] <= pk <= r.pk[1])
        return min(here, default=None)

    def last_heard(self) -> dict[str, Message]:
        """Every topic's last message, of whatever age: for showing, never for permitting."""
        with self._lock:
            return dict(self._ledger.latest)

    def _get(self, topic: str, fallback: M) -> M:
        with self._lock:
            message = self._ledger.current(topic, self._clock())
        return message if isinstance(message, type(fallback)) else fallback

    def _connected(self, code: ReasonCode) -> None:
        self._answered = True
        self.refusal = f"the broker refused us: {code}".lower() if code.is_failure else None
        if not code.is_failure:
            self._client.subscribe([*self._filters.values()])
            # In a request of its own: by the time that it is live, the retained states have come.
            self._client.subscribe(f"{self._site}/status", 1)

    def _unreached(self, error: BaseException | None) -> None:
        self.refusal = explain(error) if isinstance(error, ssl.SSLError) else None

    def _disconnected(self) -> None:
        if self._secure and not self._answered and not self._closed.is_set():
            self.refusal = UNWELCOME
        self._answered = False
        with self._lock:
            self._ledger.forget()

    def deliver(self, topic: str, payload: bytes | bytearray, retained: bool = False) -> None:
        """Take one message as it came from the broker."""
        topic = topic.removeprefix(f"{self._site}/")
        if not (kind := TOPICS.get(topic.partition("/")[0])):
            return
        try:
            message = msgspec.json.decode(payload, type=kind)
        except (ValueError, msgspec.DecodeError):
            with self._lock:
                self._ledger.drop(topic, removed=not payload)
                (self._garbled.add if payload else self._garbled.discard)(topic)
            if payload:  # an empty one removes the topic
                self._tell(self._on_fault, topic, "malformed")
            return
        with self._lock:
            self._garbled.discard(topic)
            fault = self._ledger.take(topic, message, retained, self._clock())
            taken = self._ledger.latest.get(topic) is message
            lost = self._ledger.must_ask_again()
        if lost:
            self._client.subscribe([self._filters[it] for it in TALLIED])
        if fault := "gap" if lost else fault:
            self._tell(self._on_fault, topic, fault)
        if taken:
            self._tell(self._on_message, topic, message)

    def _watch_for_silence(self) -> None:
        was = False
        while not self._closed.wait(0.05):
            trusted = self.trusted
            if was and not trusted:
                self._tell(self._on_fault, "status", "silence")
            was = trusted

    @staticmethod
    def _tell(callback: Callable[[str, Any], None] | None, topic: str, what: object) -> None:
        try:
            if callback:
                callback(topic, what)
        except Exception:  # the caller's bug must not end the thread that keeps its state fresh
            log.exception("a subscriber's callback failed on %s", topic)
