"""Follows each alarm, cut and command through its stages, and records them as they come."""

import functools
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar
from weakref import WeakSet

from gateway.audit.cases import MOST_OPEN, Case, Cases, Reached, Stage, Subject, Trace
from gateway.audit.histogram import Histogram
from gateway.audit.unseen import Unseen
from gateway.service.clock import Clock
from logic_traccion import decisions as logic
from logic_traccion.network import Network
from logic_traccion.plans import Command
from mappings.budgets import limits_ms
from mappings.samples import BUFFERED, OPEN, Sample, Value
from mappings.site import Site
from pasarela_bus import Alarm

TIMED = ("unseen", "decided", "sent", "confirmed", "acknowledged", "drawn", "stored", "view")
# The first would feed itself. The screens show the others by going blank.
UNTRACED = ("budget_broken", "broker_lost", "console_failed")

Later = Callable[[Callable[[], None]], None]


class Book(Protocol):
    def record(self, kind: str, subject: str, body: object) -> None: ...

    def when_stored(self, call: Callable[[], None]) -> None: ...


class Input(NamedTuple):
    """Times are by the gateway's monotonic clock."""

    source: str
    received: float
    decided: float
    stalled: float = 0  # how long the loop may have kept it waiting
    samples: Sequence[Sample] = ()
    command: Command | None = None
    confirmed: bool = False  # it is the second step of one
    disk: float = 0


class Tracer:
    def __init__(self, site: Site, clock: Clock, journal: Book, when_acknowledged: Later) -> None:
        self._clock, self._journal, self._when_acknowledged = clock, journal, when_acknowledged
        self.in_service = False  # until then, the bus and the screens vouch for nothing
        self.on_violation: Callable[[Case], None] = lambda case: None
        self.histograms = {stage: Histogram() for stage in TIMED}
        self.violations: Counter[str] = Counter()
        self._cases, self._numbers = Cases(), itertools.count(1)
        self._sound: set[tuple[type, str]] = set()  # zones not cut, and sections that regenerate
        self._open: set[str] = set()  # positions
        self._known: dict[str, Value] = {}  # each input's last good value
        self._changed: list[Sample] = []  # of the samples that were read last
        self._told: WeakSet[Case] = WeakSet()
        # Each with the number of a trace, and when that began.
        self._orders: dict[str, list[tuple[str, float]]] = {}  # by point
        self._awaited: dict[tuple[str, Value], list[tuple[str, float]]] = {}
        self._alarms: dict[tuple[str, int | None], tuple[str, float]] = {}  # by id and `since`
        self.describe(site)

    def describe(self, site: Site) -> None:
        self._site, self._limits, self._unseen = site, limits_ms(site), Unseen(site)
        self._feeders = {
            zone: [site.switches[id_].position for id_ in switches]
            for zone, switches in Network(site).cut_by.items()
        }
        zones = {id_: id_ for id_ in site.zones}
        zones |= {id_: it.zone for id_, it in site.sections.items() if it.zone}
        zones |= {id_: zone for id_ in site.stations if (zone := site.station_zone(id_))}
        at_stations = [(id_, it.station) for id_, it in site.stops.items()]
        at_stations += [(id_, it.station) for id_, it in site.rooms.items() if it.station]
        zones |= {id_: zones[station] for id_, station in at_stations if station in zones}
        self._zones: dict[str, tuple[str, ...]] = {id_: (zone,) for id_, zone in zones.items()}
        for id_, switch in site.switches.items():
            self._zones[id_] = tuple(sorted({zones[end] for end in switch.between if end in zones}))

    def read(self, samples: Iterable[Sample], now: float) -> None:
        """The samples that the logic reads, before what it made of them."""
        self._changed = []
        for sample in samples:
            value = sample.value if sample.quality == "good" else None
            if value is None or value != self._known.get(sample.point):
                self._changed.append(sample)
            if value is not None:
                self._known[sample.point] = value
            if sample.tagged and sample.unseen_ms is None and BUFFERED not in sample.flags:
                self._unseen.note(sample, now)
            if type(value) is not float:
                (self._open.add if value == OPEN else self._open.discard)(sample.point)
            if self._awaited and value is not None:
                for trace in self._awaited.pop((sample.point, value), ()):
                    unseen = self._unseen.of(sample, 0)[1]
                    unseen = now - trace[1] if unseen is None else unseen
                    self._reach(*trace, "confirmed", sample.point, now, unseen)

    def step(
        self, cause: Input, decisions: Sequence[logic.Decision], raised: Sequence[tuple[str, Alarm]]
    ) -> None:
        """When all that an input led to has been handed to the bus and the journal."""
        fallen = [it for it in decisions if isinstance(it, logic.State) and self._falls(it)]
        orders = {it.point: it.value for it in decisions if isinstance(it, logic.Order) and it.send}
        subjects, wanted = [], dict[str, Value]()
        cuts: dict[tuple[str, ...], tuple[str, ...]] = {}  # zones, by their causes
        for it in fallen:
            if isinstance(it, logic.ZoneState) and self._site.about.mode == "control":
                cuts[it.causes] = (*cuts.get(it.causes, ()), it.id)
        for zones in cuts.values():
            feeders = dict.fromkeys(point for zone in zones for point in self._feeders[zone])
            awaits = tuple(point for point in feeders if point not in self._open)
            wanted |= dict.fromkeys(awaits, OPEN)
            sent = tuple(point for point in awaits if point in orders)
            subjects.append(
                Subject("cut", " ".join(zones), *self._budget("B1"), zones, sent, awaits)
            )
        if (command := cause.command) and orders:
            budget = self._budget("B6") if cause.confirmed else ("", 0)
            about = self._about(command.target), (*orders,), (*orders,)
            subjects.append(Subject("command", _named(command), *budget, *about))
        if self.in_service:
            if sections := [it.id for it in fallen if isinstance(it, logic.SectionState)]:
                name, about_ = " ".join(sections), self._about(*sections)
                subjects.append(Subject("regeneration", name, *self._budget("B2"), about_))
            raised = [it for it in raised if it[0].rpartition(".")[2] not in UNTRACED]
            for id_, alarm in dict(raised).items():
                budget = self._budget("B3" if alarm.safety else "B4")
                subjects.append(Subject("alarm", id_, *budget, self._about(id_.rpartition(".")[0])))
        if not subjects:
            return
        trace = self._begin(cause, subjects), cause.received
        for point in {point for subject in subjects for point in subject.orders}:
            _add(self._orders, point, trace)
        for point in {point for subject in subjects for point in subject.awaits}:
            _add(self._awaited, (point, (orders | wanted)[point]), trace)
        for id_, alarm in dict(raised).items() if self.in_service and self._site.console else ():
            self._alarms[id_, alarm.since] = trace
            _trim(self._alarms)

    def answered(self, cause: Input, high_integrity: bool) -> None:
        """When a command's first reply has been handed to the bus."""
        assert cause.command
        budget = self._budget("B5") if high_integrity else ("", 0)
        about = self._about(cause.command.target)
        self._begin(cause, [Subject("command", _named(cause.command), *budget, about)])

    def sent(self, order: logic.Order, now: float) -> None:
        for trace in self._orders.pop(order.point, ()):
            self._reach(*trace, "sent", order.point, now)

    def drawn(self, alarm: str, since: int, now: float | None) -> None:
        """By the last of the screens that were in sight; None if there was none."""
        if not (trace := self._alarms.pop((alarm, since), None)):
            return
        if now is not None:
            self._reach(*trace, "drawn", alarm, now)
        elif (case := self._cases.of(trace[0]).get(("alarm", alarm))) and not case.is_awaited:
            self._cases.forget(trace[0], case)

    def viewed(self, view: str, ms: float) -> None:
        """A screen took so long, by its own clock, to draw a view that it had changed to."""
        zones = self._about(view.partition("/")[2])
        subject = Subject("view", view, *self._budget("B7"), zones)
        trace = Trace("", None, self._clock.wall() - round(ms), (0, 0), 0, 0, 0, (subject,))
        self._journal.record("trace", number := str(next(self._numbers)), trace)
        self._cases.begin(number, trace)
        self._journal.record("stage", number, stage := Stage("drawn", ms, view))
        self.histograms["view"].observe(ms)
        self._judge(number, self._cases.advance(number, stage))

    def _budget(self, id_: str) -> tuple[str, int]:
        return id_, self._limits[id_]

    def _about(self, *ids: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(zone for id_ in ids for zone in self._zones.get(id_, ())))

    def _falls(self, state: logic.State) -> bool:
        if isinstance(state, logic.ZoneState):
            sound = not state.cut
        elif isinstance(state, logic.SectionState):
            sound = state.regeneration == "allowed"
        else:
            return False
        was = (key := (type(state), state.id)) in self._sound
        (self._sound.add if sound else self._sound.discard)(key)
        return was and not sound

    def _begin(self, cause: Input, subjects: list[Subject]) -> str:
        source, tag, began = cause.source, None, cause.received
        unseen: tuple[float, float | None] = (0, cause.stalled)
        received = self._clock.wall() - round(self._clock.now() - began)
        if cause.samples:
            sample = cause.samples[0]
            if self._changed:  # or else the cause is their return, as they were, from an outage
                sample, unseen = self._unseen.worst(self._changed, cause.stalled)
                tag = sample.ts if sample.tagged else None
            source, received = sample.point, sample.received
        decided = round(cause.decided - began, 3)
        trace = Trace(
            source, tag, received, unseen, cause.stalled, cause.disk, decided, (*subjects,)
        )
        self._journal.record("trace", number := str(next(self._numbers)), trace)
        self.histograms["decided"].observe(decided)
        if unseen[1] is not None:
            self.histograms["unseen"].observe(unseen[1])
        self._judge(number, self._cases.begin(number, trace))
        self._when_acknowledged(functools.partial(self._reach, number, began, "acknowledged"))
        self._journal.when_stored(functools.partial(self._reach, number, began, "stored"))
        limits = {subject.limit_ms for subject in subjects if subject.budget}
        for ms in limits | ({self._site.rules.feedback_ms} if limits else set()):
            left = began + ms + 1 - self._clock.now()
            self._clock.later(left, functools.partial(self._look, number, began))
        return number

    def _look(self, number: str, began: float) -> None:
        """What has not ended by its limit must not wait for an end to be known as late."""
        if any(case.subject.budget and case.is_awaited for case in self._cases.of(number).values()):
            self._reach(number, began, "overdue")

    def _reach(
        self,
        number: str,
        began: float,
        name: Reached,
        of: str = "",
        now: float | None = None,
        unseen: float = 0,
    ) -> None:
        ms = (self._clock.now() if now is None else now) - began
        stage = Stage(name, round(ms, 3), of, round(unseen, 3))
        self._journal.record("stage", number, stage)
        if name != "overdue":
            self.histograms[name].observe(stage.ms)
        self._judge(number, self._cases.advance(number, stage))

    def _judge(self, number: str, cases: Iterable[Case]) -> None:
        for case in cases:
            if case not in self._told and case.verdict == "violated":
                self._told.add(case)
                self.violations[case.subject.budget] += 1
                self.on_violation(case)
            if case.is_settled or not (self._site.console or case.is_awaited):
                self._cases.forget(number, case)


def _named(command: Command) -> str:
    return f"{command.action} {command.target}"


K = TypeVar("K")


def _add(table: dict[K, list[tuple[str, float]]], key: K, trace: tuple[str, float]) -> None:
    """An order that never leaves, or a state that never comes, must not gather traces for ever."""
    table[key] = [*table.get(key, ())[-9:], trace]
    _trim(table)


def _trim(table: dict[K, Any]) -> None:
    if len(table) > 10 * MOST_OPEN:
        del table[next(iter(table))]
