"""One MQTT connection, driven from the event loop, that holds the latest message of each topic."""

import asyncio
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass

import msgspec
import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from pasarela_bus import Message

KEEP_ALIVE_S = 3
RETRY_S = 0.5
WINDOW = 2000  # messages handed to paho and not yet written, or for QoS 1 acknowledged
MAX_INCOMING = 256 * 1024  # under MQTT 5 the broker drops a larger message for us
BURST = 100  # messages taken from the backlog in one turn of the loop

_encode = msgspec.json.Encoder().encode


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    user: str | None = None
    password: str | None = None

    @property
    def url(self) -> str:
        return (
            f"mqtt://[{self.host}]:{self.port}"
            if ":" in self.host
            else f"mqtt://{self.host}:{self.port}"
        )


class Lane:
    """Past its window, or with no broker, only each topic's latest waits: `seq` shows the gap."""

    def __init__(self, name: str, boot: str, address: Address, mqtt5: bool = False) -> None:
        """Only MQTT 5 shows a subscriber that a live message was published as retained."""
        self._mqtt5 = mqtt5
        self._once_seq: dict[str, int] = {}
        self.subscribed = False
        self._name, self._boot, self._address = name, boot, address
        self.will: tuple[str, Callable[[], Message]] | None = None
        self.subscriptions: dict[str, Callable[[mqtt.MQTTMessage], None]] = {}
        self.on_change: Callable[[bool, str], None] = lambda connected, reason: None
        self._latest: dict[str, tuple[Message, int]] = {}
        self._backlog: dict[str, None] = {}  # topics whose latest has not been sent, oldest first
        self._client: mqtt.Client | None = None  # while the broker has accepted us
        self._in_window = 0
        self._pump_due = self._awaiting_room = self._leaving = False
        self._loop = asyncio.get_running_loop()

    @property
    def connected(self) -> bool:
        return self._client is not None

    @property
    def idle(self) -> bool:
        return not self._backlog and not self._in_window

    @property
    def waiting(self) -> int:
        return len(self._backlog) + self._in_window

    def publish(self, topic: str, message: Message, qos: int = 1) -> None:
        before = self._latest.get(topic)
        message.boot, message.seq = self._boot, before[0].seq + 1 if before else 1
        self._latest[topic] = (message, qos)
        if self._client and not self._backlog and self._in_window < WINDOW:
            self._send(self._client, topic)
        else:
            # To the back, so that a heartbeat never overtakes a state that changed before it.
            self._backlog.pop(topic, None)
            self._backlog[topic] = None
        self._pump_soon()

    def remove(self, topic: str) -> None:
        """Clear a retained topic, if the broker is there."""
        self._backlog.pop(topic, None)
        if self._latest.pop(topic, None) and self._client:
            self._in_window += 1
            self._client.publish(topic, b"", 1, retain=True)
            self._pump_soon()

    def publish_once(self, topic: str, message: Message) -> None:
        """Not retained, and lost if the broker is away or behind."""
        message.boot = self._boot
        message.seq = self._once_seq[topic] = self._once_seq.get(topic, 0) + 1
        if self._client and self._in_window < 2 * WINDOW:
            self._in_window += 1
            self._client.publish(topic, _encode(message), 1)
            self._pump_soon()

    async def run(self) -> None:
        while True:
            try:
                reason = await self._session()
            except (OSError, ValueError) as error:
                reason = getattr(error, "strerror", None) or str(error)
            self.on_change(False, reason.lower())
            await asyncio.sleep(RETRY_S)

    async def _session(self) -> str:
        # A new client each time: an old one would send its queued, outdated states again.
        client = mqtt.Client(
            CallbackAPIVersion.VERSION2,
            f"pasarela-{self._boot}-{self._name}",
            protocol=mqtt.MQTTv5 if self._mqtt5 else mqtt.MQTTv311,
            reconnect_on_failure=False,
        )
        client.username_pw_set(self._address.user, self._address.password)
        client.max_inflight_messages_set(0)
        client.connect_timeout = KEEP_ALIVE_S
        if self.will:
            will = self.will[1]()
            will.boot = self._boot
            client.will_set(self.will[0], _encode(will), qos=1, retain=True)
        properties = Properties(PacketTypes.CONNECT) if self._mqtt5 else None  # type: ignore[no-untyped-call]
        if properties:
            properties.MaximumPacketSize = MAX_INCOMING
        host, port = self._address.host, self._address.port
        await asyncio.to_thread(client.connect, host, port, KEEP_ALIVE_S, properties=properties)
        if not isinstance(sock := client.socket(), socket.socket):
            return "the connection was closed"
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        fd, ended = sock.fileno(), self._loop.create_future()

        def end(reason: str) -> None:
            if not ended.done():
                self._loop.remove_reader(fd)
                self._loop.remove_writer(fd)
                self._client, self._awaiting_room, self.subscribed = None, False, False
                ended.set_result(reason)

        client.on_socket_close = lambda *_: end("the connection was closed")
        client.on_socket_register_write = lambda *_: self._pump_soon()

        def on_connect(code: ReasonCode) -> None:
            if not code.is_failure:
                self._accepted(client)
                return
            self._mqtt5 &= code != "Unsupported protocol version"
            end(f"the broker refused us: {code}")

        client.on_connect = lambda _client, _data, _flags, code, _properties: on_connect(code)
        client.on_subscribe = lambda *_: setattr(self, "subscribed", True)
        client.on_publish = lambda *_: self._left_window()
        for topic, handler in self.subscriptions.items():
            client.message_callback_add(topic, lambda _c, _d, message, h=handler: h(message))  # type: ignore[misc]
        self._loop.add_reader(fd, client.loop_read)
        try:
            while not (await asyncio.wait([ended], timeout=0.5))[0]:
                client.loop_misc()
            return str(ended.result())
        finally:
            if not ended.done() and self._client and self._leaving and self.idle:
                client.disconnect()  # the last word has been said, so no will is needed
                client.loop_write()
            end("")
            sock.close()

    def _accepted(self, client: mqtt.Client) -> None:
        self._client, self._in_window = client, 0
        waiting = self._backlog
        for topic in self._latest.keys() - waiting.keys():
            self._latest[topic][0].seq += 1
        last = self.will[0] if self.will else None  # the status vouches for all that precedes it
        self._backlog = dict.fromkeys(sorted(self._latest, key=lambda topic: topic == last))
        for topic in self.subscriptions:
            # At QoS 0 a flood drains fastest, and the broker never sends a command again.
            options = SubscribeOptions(qos=0, retainAsPublished=True) if self._mqtt5 else None
            client.subscribe(topic, options=options)
        self._pump_soon()
        self.on_change(True, "")

    def _send(self, client: mqtt.Client, topic: str) -> None:
        message, qos = self._latest[topic]
        self._in_window += 1
        client.publish(topic, _encode(message), qos, retain=True)

    def _left_window(self) -> None:
        self._in_window -= 1
        if self._backlog:
            self._pump_soon()

    def _pump_soon(self) -> None:
        if not self._pump_due:
            self._pump_due = True
            self._loop.call_soon(self._pump)

    def _pump(self) -> None:
        if client := self._client:
            for _ in range(min(BURST, WINDOW - self._in_window, len(self._backlog))):
                topic = next(iter(self._backlog))
                del self._backlog[topic]
                self._send(client, topic)
            client.loop_write()
        self._pump_due = False
        if (client := self._client) and (sock := client.socket()):
            if client.want_write() != self._awaiting_room:
                self._awaiting_room = client.want_write()
                if self._awaiting_room:
                    self._loop.add_writer(sock.fileno(), self._pump)
                else:
                    self._loop.remove_writer(sock.fileno())
            if self._backlog and self._in_window < WINDOW:
                self._pump_soon()

    async def leave(self, timeout: float) -> None:
        """Send what is left. Any other end of the connection sets off the will."""
        self._leaving = True
        deadline = time.monotonic() + timeout
        while self.connected and not self.idle and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
