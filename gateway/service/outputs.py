"""Writes what happened to the journal, and says it on the bus."""

from collections.abc import Iterable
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

LOGIC, ALARMS = "logic/", "alarms/"  # prefixes of the keys in the journal's state

_TOPICS: dict[type[logic.State], tuple[str, type[bus.Message]]] = {
    logic.ZoneState: ("zone", bus.Zone),
    logic.SectionState: ("section", bus.Section),
    logic.GapState: ("gap", bus.Gap),
    logic.StationState: ("station", bus.Station),
}


class Outputs:
    def __init__(self, site: Site, image: Image, journal: Journal, publisher: Publisher) -> None:
        self._site, self._image, self._journal, self._publisher = site, image, journal, publisher
        self._board = Board(site, self._alarm)
        self._refusals: dict[str, str] = {}  # why a subject's last order was not taken
        self._inherited = {
            key.removeprefix(ALARMS) for key in journal.kept if key.startswith(ALARMS)
        }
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
                self._board.set(decision.id, decision.active, details)
            elif isinstance(decision, logic.State):
                kind, message = _TOPICS[type(decision)]
                fields = _fields(decision, "id")
                self._journal.record(kind, decision.id, fields)
                self._publisher.publish(f"{kind}s/{decision.id}", message(ts=now_ms(), **fields))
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
        self._board.set(f"{device}.link_lost", not connected, details, show=True)

    def health(self, kind: str, well: bool, reason: str) -> None:
        """A fault of the gateway's own."""
        self._board.set(f"{self._site.id}.{kind}", not well, {"reason": reason})

    def clear_inherited_alarms(self) -> None:
        """Once all has been read, an earlier run's alarm that has not come back is over."""
        self._ready = True
        for id_ in sorted(self._inherited):
            self._board.inherit(id_)
        self._inherited.clear()

    def _alarm(self, id_: str, alarm: bus.Alarm) -> None:
        self._journal.record("alarm", id_, _fields(alarm, "ts", "boot", "seq", "guidance"))
        if id_ != f"{self._site.id}.journal_failed":
            self._journal.keep(ALARMS + id_, {"since": alarm.ts} if alarm.active else None)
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
