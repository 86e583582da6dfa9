"""Writes what happened to the journal, and says it on the bus."""

from collections.abc import Callable, Iterable, Mapping
from importlib.metadata import version
from typing import Any, Protocol, TypeAlias

import msgspec

import pasarela_bus as bus
from gateway.alarms.board import Board
from gateway.alarms.clocks import Clocks
from gateway.journal.entries import LEVELS, entry, is_news_at_start, topic_of
from gateway.service.clock import Clock
from gateway.service.image import Image
from logic_traccion import decisions as logic
from logic_traccion.plans import Command, Plan
from mappings.samples import Sample
from mappings.site import Site
from pasarela_bus.messages import TOPICS

LOGIC, ALARMS = "logic/", "alarms/"  # prefixes of the keys in the journal's state

Publish: TypeAlias = Callable[[str, bus.Message, bool], None]  # the last says that it is safety's
Decisions: TypeAlias = Iterable[logic.Decision]


class Records(Protocol):
    def record(self, kind: str, subject: str, body: object) -> None: ...

    def keep(self, key: str, value: object) -> None: ...

    def kept_under(self, prefix: str) -> dict[str, Any]: ...


class Outputs:
    """Each input of the logic is recorded with its `now`, and followed by its decisions."""

    def __init__(
        self, site: Site, boot: str, image: Image, clock: Clock, journal: Records, publish: Publish
    ) -> None:
        self._site, self._image, self._clock = site, image, clock
        self._journal, self._publisher = journal, publish
        self.on_result: Callable[[logic.Result], None] = lambda result: None
        self._refusals: dict[str, str] = {}  # why a subject's last order was not taken
        self._latest: dict[str, bus.Message] = {}  # by topic
        self.digest = site.digest()
        self._run = {
            "boot": boot,
            "mode": site.about.mode,
            "version": version("pasarela"),
            "digest": self.digest,
        }
        journal.record("start", site.id, self._run | {"kept": journal.kept_under(LOGIC)})
        self.board = Board(site, clock, self._alarm, journal.kept_under(ALARMS))
        self._clocks = Clocks(site, self.board)

    def begin(self, now: float, decisions: Decisions) -> None:
        self.board.begin()
        self.step("tick", {"now": now}, filter(is_news_at_start, decisions))

    def step(self, kind: str, body: Mapping[str, object], decisions: Decisions) -> None:
        self._journal.record(kind, self._site.id, body)
        self._decisions(decisions)

    def judged(self, command: Command, plan: Plan, now: float | None, decisions: Decisions) -> None:
        """`now` is None for a first step or a preview, which runs nothing."""
        body = {"now": now, "command": command[:6], "refusals": plan.refusals}
        self.step("judged", body, decisions)

    def samples(self, samples: Iterable[Sample], now: float, decisions: Decisions) -> None:
        """The journal has causes before effects. The bus has the effects first: they are urgent."""
        messages = []
        for index, sample in enumerate(samples):
            body = {
                "value": sample.value,
                "quality": sample.quality,
                "flags": sample.flags,
                "ts": sample.ts,
                "received": sample.received,
            }
            if not index:
                body["now"] = now
            if self._image.resumes(sample):
                body["first"] = True
            if self._site.points[sample.point].type == "position":
                body["position"] = True
            self._journal.record("sample", sample.point, body)
            self._clocks.note(sample, now)
            if message := self._image.show(sample):
                messages.append((sample.point, message))
        self._decisions(decisions)
        for point, message in messages:
            self._publish(f"points/{point}", message, self._site.points[point].class_ == "safety")

    def link(
        self, device: str, connected: bool, reason: str, now: float, decisions: Decisions
    ) -> None:
        body = {"connected": connected, "reason": reason, "now": now}
        self._journal.record("device", device, body)
        self._publish(f"devices/{device}", bus.Device(ts=self._clock.wall(), connected=connected))
        details = {"reason": reason} if reason else {}
        self.board.set(f"{device}.link_lost", not connected, details, show=True)
        self._decisions(decisions)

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

    def health(self, kind: str, well: bool, reason: str) -> None:
        """A fault of the gateway's own."""
        self.board.set(f"{self._site.id}.{kind}", not well, {"reason": reason})

    def checkpoint(self, exported: Mapping[str, object]) -> None:
        """All that stands, so that a reader of the journal need go no further back."""
        body = self._run | {"logic": exported, "bus": self._latest.copy()}
        self._journal.record("checkpoint", self._site.id, body)

    def _decisions(self, decisions: Decisions) -> None:
        for decision in decisions:
            kind, subject, body = entry(decision, self._site)
            self._journal.record(kind, subject, body)
            if isinstance(decision, logic.Keep):
                self._journal.keep(LOGIC + decision.key, decision.value)
            elif isinstance(decision, logic.Condition):
                self._condition(decision)
            elif isinstance(decision, logic.Result):
                self.on_result(decision)
            elif kind in LEVELS:
                message = TOPICS[LEVELS[kind]](ts=self._clock.wall(), **body)
                self._publish(topic_of(kind, subject), message)

    def _condition(self, condition: logic.Condition) -> None:
        details: dict[str, Any] = dict(condition.details)
        if condition.causes or not details:
            details["causes"] = condition.causes
        subject, _, kind = condition.id.rpartition(".")
        if kind == "command_failed" and subject in self._refusals:
            details["reason"] = self._refusals[subject]
        self.board.set(condition.id, condition.active, details, condition.occurrence)

    def _alarm(self, id_: str, event: str, alarm: bus.Alarm, kept: object) -> None:
        body = msgspec.structs.asdict(alarm) | {"event": event}
        del body["ts"], body["boot"], body["seq"]
        self._journal.record("alarm", id_, body)
        if id_ != f"{self._site.id}.journal_failed":
            self._journal.keep(ALARMS + id_, kept)
        self._publish(f"alarms/{id_}", alarm)

    def _publish(self, topic: str, message: bus.Message, safety: bool = True) -> None:
        self._latest[topic] = message
        self._publisher(topic, message, safety)
