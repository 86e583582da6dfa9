"""Publishes a tape under another site id, at any speed and in either direction."""

import asyncio
import re
import time
import uuid
from collections.abc import Callable

import msgspec
from paho.mqtt.client import MQTTMessage

from gateway.bus.accounts import OWN_ACCOUNT
from gateway.bus.address import Address
from gateway.bus.lane import Lane
from gateway.journal.periods import Archive
from gateway.replay.tape import Tape
from mappings.problems import Unusable
from mappings.samples import now_ms
from pasarela_bus import Status
from pasarela_bus.messages import TOPICS

STEP_S, LISTEN_S, CONNECT_S = 0.1, 0.6, 5
CONTROLS = '14:30:05, +SECONDS, -SECONDS, "speed N" (negative: backwards), pause, play or quit'


class Playback:
    def __init__(self, archive: Archive, id_: str, address: Address, span: tuple[int, int]) -> None:
        self._archive, self._id, self._address, self.span = archive, id_, address, span
        self._tape, self._lane = Tape(archive), Lane("replay", uuid.uuid4().hex[:12], address)
        self._lane.will = (f"{id_}/status", lambda: self._status(False))
        self._lane.subscriptions[f"{id_}/status"] = self._on_status
        self._taken = False
        self._began = time.monotonic()
        self.position, self.speed, self.paused = float(span[0]), 1.0, False

    def control(self, text: str) -> None:
        """Raises `Unusable`."""
        word, _, rest = text.strip().partition(" ")
        if word in ("pause", "play"):
            self.paused = word == "pause"
        elif word == "speed" and re.fullmatch(r"-?[0-9]{1,5}(\.[0-9]+)?", rest.strip()):
            self.speed, self.paused = float(rest), False
        elif re.fullmatch(r"[+-][0-9]{1,9}(\.[0-9]+)?", text.strip()):
            self.position += 1000 * float(word)
        elif word[:1].isdigit() or word == "seek":
            self.position = self._archive.moment(rest if word == "seek" else text)
        elif word:
            raise Unusable(f'"{text.strip()[:40]}" is not a control.', f"Type {CONTROLS}.")
        self.position = min(max(self.position, self.span[0]), self.span[1])

    async def run(self, on_ready: Callable[[], None], stays: Callable[[], bool]) -> None:
        """Until an end of the period is reached, unless someone `stays` at the controls."""
        await self._claim()
        connection = asyncio.create_task(self._lane.run())
        try:
            on_ready()
            last = time.monotonic()
            while True:
                self._show()
                end = self.span[self.speed > 0]
                if (self.position == end or self.paused or not self.speed) and not stays():
                    break
                await asyncio.sleep(STEP_S)
                elapsed, last = time.monotonic() - last, time.monotonic()
                if not self.paused:
                    moved = self.position + 1000 * min(elapsed, 5 * STEP_S) * self.speed
                    self.position = min(max(moved, self.span[0]), self.span[1])
        finally:
            self._lane.publish(f"{self._id}/status", self._status(False))
            give_up = time.monotonic() + CONNECT_S
            while not self._lane.connected and time.monotonic() < give_up:
                await asyncio.sleep(0.01)
            await self._lane.leave(30)
            connection.cancel()

    async def _claim(self) -> None:
        """Listen first, with no will: the id must not be that of a gateway, running or stopped."""
        ear = Lane("replay-ear", uuid.uuid4().hex[:12], self._address)
        ear.subscriptions, self._lane.subscriptions = self._lane.subscriptions, {}
        why = ["it is silent"]
        ear.on_change = lambda _, reason: why.append(reason or why[0])
        listening, give_up = asyncio.create_task(ear.run()), time.monotonic() + CONNECT_S
        try:
            while not ear.subscribed:
                if time.monotonic() > give_up:
                    raise Unusable(
                        f"No broker answers at {self._address.url}: {why[-1]}.",
                        f"Start it, or give --url. {OWN_ACCOUNT}",
                    )
                await asyncio.sleep(0.01)
            await asyncio.sleep(LISTEN_S)
        finally:
            listening.cancel()
        if self._taken:
            raise Unusable(f'"{self._id}" is in use on this broker.', "Give another id with --as.")

    def _on_status(self, message: MQTTMessage) -> None:
        try:
            status = msgspec.json.decode(message.payload, type=Status)
        except (ValueError, msgspec.DecodeError):
            return
        self._taken |= status.replay is None or not message.retain

    def _show(self) -> None:
        for topic, body in self._tape.seek(int(self.position)):
            if body is None:
                self._lane.remove(f"{self._id}/{topic}")
            else:
                level = topic.partition("/")[0]
                message = msgspec.convert({"guidance": ""} | body, TOPICS[level])
                self._lane.publish(f"{self._id}/{topic}", message, qos=int(level != "points"))
        self._lane.publish(f"{self._id}/status", self._status(self._tape.online))

    def _status(self, online: bool) -> Status:
        uptime = round(1000 * (time.monotonic() - self._began))
        return Status(
            ts=now_ms(), online=online, ready=online, mode="monitor", uptime_ms=uptime,
            replay=int(self.position),
        )  # fmt: skip
