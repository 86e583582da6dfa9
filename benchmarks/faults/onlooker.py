"""A plain MQTT client, written from the contract, that hands what it hears to the event loop."""

import asyncio
import json
import socket
import time
from collections.abc import Callable
from typing import Any, Self, TypeAlias

import paho.mqtt.client as mqtt

Payload: TypeAlias = dict[str, Any]


class Onlooker:
    def __init__(self, port: int, site: str) -> None:
        self.latest: dict[str, Payload] = {}
        self.listeners: list[Callable[[str, Payload], None]] = []
        self._site, soon = site, asyncio.get_running_loop().call_soon_threadsafe
        self._client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe(f"{site}/#", 1)
        client.on_disconnect = lambda *_: soon(self.latest.clear)
        client.on_message = lambda _client, _data, it: soon(self._take, it.topic, it.payload)
        client.on_socket_open = lambda _client, _data, sock: sock.setsockopt(
            socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
        )
        client.reconnect_delay_set(0.1, 0.1)
        client.connect_async("127.0.0.1", port)

    def __enter__(self) -> Self:
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def __getitem__(self, topic: str) -> Payload:
        return self.latest.get(topic, {})

    @property
    def trusted(self) -> str:
        """The gateway's boot, if its status is online, ready and under a second old."""
        status = self["status"]
        fresh = status.get("ready") and status["online"] and time.time() - status["ts"] / 1000 < 1
        return status["boot"] if fresh else ""

    def alarms(self) -> set[str]:
        named = ((topic.partition("/"), it) for topic, it in self.latest.items())
        return {id_ for (kind, _, id_), it in named if kind == "alarms" and it["active"]}

    def send(self, token: str) -> None:
        self._client.publish(f"{self._site}/commands", token)

    def _take(self, topic: str, payload: bytes) -> None:
        if (topic := topic.removeprefix(f"{self._site}/")) == "commands":
            return
        if not payload:
            self.latest.pop(topic, None)
            return
        self.latest[topic] = message = json.loads(payload)
        for listener in self.listeners:
            listener(topic, message)
