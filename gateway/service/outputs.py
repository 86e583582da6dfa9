"""Writes what happened to the journal, and says it on the bus."""

import asyncio
from collections.abc import Callable, Iterable
from typing import Any

import msgspec
import paho.mqtt.client as mqtt

import pasarela_bus as bus
from gateway.alarms.board import Board
from gateway.bus.publisher import Publisher
from gateway.journal.writer import Journal
from gateway.service.image import Image
from logic_traccion import decisions as logic
from mappings.samples import Sample, now_ms
from mappings.site import Site
from pasarela_bus.messages import TOPICS

LOGIC, ALARMS = "logic/", "alarms/"  # prefixes of the keys in the journal's state

PERMIT_DURABLE_S = 2.0

# Each kind of state: the kind of its record, and the first level of its topic.
_NAMES: dict[type[logic.State], tuple[str, str]] = {
    logic.ZoneState: ("zone", "zones"),
    logic.SectionState: ("section", "sections"),
    logic.GapState: ("gap", "gaps"),
    logic.StationState: ("station", "stations"),
    logic.PermitState: ("permits", "permits"),
    logic.Restrictions: ("restrictions", "restrictions"),
    logic.Services: ("services", "services"),
    logic.LoopTestState: ("test", "tests"),
}


class Outputs:
    def __init__(
        self,
        site: Site,
        image: Image,
        journal: Journal,
        publisher: Publisher,
        tasks: asyncio.TaskGroup,
    ) -> None:
        self._site, self._image, self._journal, self._publisher = site, image, journal, publisher
        earlier = journal.kept_under(ALARMS)
        self._tasks = tasks
        self.on_result: Callable[[logic.Result], None] = lambda result: None
        self._permits: dict[str, bus.Message] = {}
        self.board = Board(
            site, self._alarm, (id_ for id_ in earlier if earlier[id_]["acknowledged"])
        )
        self._refusals: dict[str, str] = {}  # why a subject's last order was not taken
        self._inherited = set(earlier)
        self._ready = False
        publisher.telemetry.subscriptions[f"{site.id}/alarms/+"] = self._on_retained_alarm

    def samples(self, samples: Iterable[Sample], decisions: Iterable[logic.Decision]) -> None:
        """The journal has causes before effects. The bus has the effects first: they are urgent."""
        messages = []
        for sample in samples:
            body = {
                "value": sample.value,
                "quality": sample.quality,
                "flags": sample.flags,
                "ts": sample.ts,
                "received": sample.received,
            }
            if self._image.resumes(sample):
                body["first"] = True
            if self._site.points[sample.point].type == "position":
                body["position"] = True
            self._journal.record("sample", sample.point, body)
            if message := self._image.show(sample):
                messages.append((sample.point, message))
        self.decisions(decisions)
        for point, message in messages:
            safety = self._site.points[point].class_ == "safety"
            self._publisher.publish(f"points/{point}", message, safety)

    def decisions(self, decisions: Iterable[logic.Decision]) -> None:
        for decision in decisions:
            if isinstance(decision, logic.Keep):
                self._journal.keep(LOGIC + decision.key, decision.value)
                self._journal.record("kept", decision.key, {"value": decision.value})
            elif isinstance(decision, logic.Condition):
                details: dict[str, Any] = {"causes": decision.causes}
                subject, _, kind = decision.id.rpartition(".")
                if kind == "command_failed" and subject in self._refusals:
                    details["reason"] = self._refusals[subject]
                self.board.set(decision.id, decision.active, details)
            elif isinstance(decision, logic.State):
                self._state(decision)
            elif isinstance(decision, logic.Result):
                self.on_result(decision)
            else:
                kind = "order" if isinstance(decision, logic.Order) else "outcome"
                self._journal.record(kind, decision.subject, _fields(decision, "subject"))

    def delivery(self, order: logic.Order, error: str | None) -> None:
        self._refusals.pop(order.subject, None)
        if error:
            self._refusals[order.subject] = error
        body = {
            "point": order.point,
            "value": order.value,
            "taken": not error,
            "reason": error or "",
        }
        self._journal.record("delivery", order.subject, body)

    def link(self, device: str, connected: bool, reason: str) -> None:
        self._journal.record("device", device, {"connected": connected, "reason": reason})
        self._publisher.publish(f"devices/{device}", bus.Device(ts=now_ms(), connected=connected))
        details = {"reason": reason} if reason else {}
        self.board.set(f"{device}.link_lost", not connected, details, show=True)

    def health(self, kind: str, well: bool, reason: str) -> None:
        """A fault of the gateway's own."""
        self.board.set(f"{self._site.id}.{kind}", not well, {"reason": reason})

    def clear_inherited_alarms(self) -> None:
        """Once all has been read, an earlier run's alarm that has not come back is over."""
        self._ready = True
        for id_ in sorted(self._inherited):
            self.board.inherit(id_)
        self._inherited.clear()

    def _state(self, state: logic.State) -> None:
        kind, level = _NAMES[type(state)]
        topic, fields = f"{level}/{state.id}".rstrip("/"), _fields(state, "id")
        self._journal.record(kind, state.id or self._site.id, fields)
        message = TOPICS[level](ts=now_ms(), **fields)
        if isinstance(state, logic.PermitState):
            is_first, self._permits[topic] = topic not in self._permits, message
            if not is_first:
                self._tasks.create_task(self._publish_permits(topic, message))
                return
        self._publisher.publish(topic, message)

    async def _publish_permits(self, topic: str, message: bus.Message) -> None:
        """T13: a permit is durable before anyone hears of it."""
        while not await self._journal.flush(PERMIT_DURABLE_S) and self._permits[topic] is message:
            await asyncio.sleep(PERMIT_DURABLE_S)
        if self._permits[topic] is message:
            self._publisher.publish(topic, message)

    def _alarm(self, id_: str, alarm: bus.Alarm) -> None:
        self._journal.record("alarm", id_, _fields(alarm, "ts", "boot", "seq", "guidance"))
        if id_ != f"{self._site.id}.journal_failed":
            self._journal.keep(
                ALARMS + id_, {"acknowledged": alarm.acknowledged} if alarm.active else None
            )
        self._publisher.publish(f"alarms/{id_}", alarm)

    def _on_retained_alarm(self, message: mqtt.MQTTMessage) -> None:
        """The broker may hold an alarm that this journal never saw."""
        try:
            if message.retain and msgspec.json.decode(message.payload, type=bus.Alarm).active:
                self._inherited.add(message.topic.rpartition("/")[2])
        except (ValueError, msgspec.DecodeError):
            return
        if self._ready:
            self.clear_inherited_alarms()


def _fields(struct: msgspec.Struct, *without: str) -> dict[str, Any]:
    return {name: getattr(struct, name) for name in struct.__struct_fields__ if name not in without}
