"""Cases of the time budgets, put together from `trace` and `stage` records.

The gateway's alarm, `pasarela audit` and Grafana all judge by this, and so agree.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal, TypeAlias

import msgspec

MOST_OPEN = 2000  # traces that a later stage can still find

Kind: TypeAlias = Literal["cut", "regeneration", "alarm", "command", "view"]
Verdict: TypeAlias = Literal["met", "violated", "unmeasured"]
Reached: TypeAlias = Literal["sent", "confirmed", "acknowledged", "drawn", "stored", "overdue"]
_Ms: TypeAlias = Annotated[float, msgspec.Meta(ge=-1e15, le=1e15)]
_Time: TypeAlias = Annotated[int, msgspec.Meta(ge=-(10**15), le=10**15)]

# By budget: the stage that ends it.
ENDS: dict[str, Reached] = {
    "B1": "confirmed", "B2": "acknowledged", "B3": "drawn", "B4": "drawn", "B5": "acknowledged",
    "B6": "sent", "B7": "drawn",
}  # fmt: skip


class Subject(msgspec.Struct, frozen=True, omit_defaults=True):
    kind: Kind
    name: str
    budget: str = ""  # none for a command of one step
    limit_ms: _Time = 0
    zones: tuple[str, ...] = ()
    orders: tuple[str, ...] = ()  # points
    awaits: tuple[str, ...] = ()  # points that must report their new state


class Trace(msgspec.Struct, frozen=True):
    """One input and what it led to. Times are milliseconds from its receipt."""

    source: str
    tag: _Time | None  # the device's own time for it
    received: _Time  # by the gateway's wall clock, for the reader alone
    unseen: tuple[_Ms, _Ms | None]  # before its receipt: at least, and at most if that is known
    stalled: _Ms  # of which the gateway's loop may have stood still
    disk: _Ms  # waited for before it was decided
    decided: _Ms
    subjects: tuple[Subject, ...]


class Stage(msgspec.Struct, frozen=True, omit_defaults=True):
    stage: Reached
    ms: _Ms
    of: str = ""  # the point, the alarm or the view
    unseen: _Ms = 0  # how much earlier than its report a point may have changed


@dataclass
class _Progress:
    record: int
    at: int
    trace: Trace
    reached: dict[tuple[str, str], Stage] = field(default_factory=dict)  # by stage and its `of`
    waited: float = 0  # the last that is known of it
    abandoned: bool = False  # its gateway has ended


@dataclass(eq=False)
class Case:
    subject: Subject
    progress: _Progress
    index: int  # among the subjects of its trace

    @property
    def trace(self) -> Trace:
        return self.progress.trace

    def reached(self, stage: Reached) -> float | None:
        """When the last of what that stage needs came, if all of it has."""
        found = [self.progress.reached.get((stage, of)) for of in self._needs(stage)]
        if not all(found) or not (found or stage == self.end):
            return None
        return max((it.ms for it in found if it), default=self.trace.decided)

    def _needs(self, stage: Reached) -> tuple[str, ...]:
        it = self.subject
        return {"sent": it.orders, "confirmed": it.awaits, "drawn": (it.name,)}.get(stage, ("",))

    @property
    def end(self) -> Reached:
        return ENDS.get(self.subject.budget, "sent" if self.subject.orders else "acknowledged")

    @property
    def is_awaited(self) -> bool:
        """Whether an end must still come. An alarm on the bus may have no screen to be drawn on."""
        on_the_bus = self.end == "drawn" and self.reached("acknowledged") is not None
        return not self.ended and not on_the_bus

    @property
    def ended(self) -> bool:
        return self.reached(self.end) is not None

    @property
    def is_settled(self) -> bool:
        """Whether no later stage can change its verdict."""
        return not self.subject.budget or self.ended

    @property
    def seen_ms(self) -> float:
        """From its receipt to its end; if it has none, for as far as it could be followed."""
        if (ms := self.reached(self.end)) is None and self.end == "drawn":
            ms = self.reached("acknowledged")
        return max(self.progress.waited, self.trace.decided) if ms is None else ms

    @property
    def best_ms(self) -> float:
        return round(self.trace.unseen[0] + self.seen_ms - self.unseen_end_ms, 3)

    @property
    def unseen_end_ms(self) -> float:
        """How much earlier than its report the last breaker may have opened."""
        if self.end != "confirmed" or not self.ended:
            return 0
        reports = (self.progress.reached["confirmed", point] for point in self.subject.awaits)
        earliest = max((it.ms - it.unseen for it in reports), default=self.seen_ms)
        return min(self.seen_ms - earliest, self.stages.get("breaker", 0))

    @property
    def worst_ms(self) -> float:
        return round((self.trace.unseen[1] or 0) + self.seen_ms, 3)

    @property
    def verdict(self) -> Verdict:
        """By its worst end. What has no worst end can be violated, and never met."""
        it = self.subject
        never = it.budget == "B1" and self.progress.abandoned and not self.ended
        if it.budget and (never or self.worst_ms > it.limit_ms):
            return "violated"
        bounded = it.budget and self.ended and self.trace.unseen[1] is not None
        return "met" if bounded else "unmeasured"

    @property
    def stages(self) -> dict[str, float]:
        """The worst length of each stage on its budget's path, in order. They make the whole."""
        trace = self.trace
        unseen = trace.unseen[1] or 0
        stalled = min(trace.stalled, unseen)
        found = {"field": unseen - stalled, "loop": stalled, "disk": trace.disk}
        found["logic"], at, end = trace.decided - trace.disk, trace.decided, self.seen_ms
        path: dict[str, Reached] = {"broker": "acknowledged", "screen": "drawn"}
        if self.subject.kind == "view":
            del path["broker"]
        elif self.end in ("sent", "confirmed"):
            path = {"order": "sent"} if self.subject.orders else {}
            path |= {"breaker": "confirmed"} if self.end == "confirmed" else {}
        for name, stage in path.items():
            ms = self.reached(stage)
            if stage == "drawn" and ms is None:
                break
            ms = max(at, end if ms is None else min(ms, end))
            found[name], at = ms - at, ms
        return {name: round(ms, 3) for name, ms in found.items() if ms or name == "logic"}

    @property
    def slowest(self) -> str:
        stages = self.stages
        return max(stages, key=stages.__getitem__)

    @property
    def last_points(self) -> list[str]:
        """The points that it still waits for, or else the one that came last."""
        if self.end not in ("sent", "confirmed"):
            return []
        found = {of: self.progress.reached.get((self.end, of)) for of in self._needs(self.end)}
        times = sorted((it.ms, point) for point, it in found.items() if it)
        return [point for point, it in found.items() if not it] or [of for _, of in times[-1:]]


class Cases:
    def __init__(self, on_close: Callable[[Iterable[Case]], None] = lambda cases: None) -> None:
        """`on_close` gets each case once, when no later stage can change it."""
        self._on_close = on_close
        # By trace, then by kind and name. Cuts are apart: no flood of alarms may push one out.
        self._cuts: dict[str, dict[tuple[str, str], Case]] = {}
        self._others: dict[str, dict[tuple[str, str], Case]] = {}

    def begin(self, number: str, trace: Trace, record: int = 0, at: int = 0) -> list[Case]:
        progress = _Progress(record, at, trace)
        cases = [Case(subject, progress, index) for index, subject in enumerate(trace.subjects)]
        table = self._cuts if any(it.kind == "cut" for it in trace.subjects) else self._others
        table[number] = {(case.subject.kind, case.subject.name): case for case in cases}
        if len(table) > MOST_OPEN:
            self._on_close(table.pop(next(iter(table))).values())
        return cases

    def of(self, number: str) -> Mapping[tuple[str, str], Case]:
        return self._cuts.get(number) or self._others.get(number, {})

    def advance(self, number: str, stage: Stage) -> list[Case]:
        """The cases that it may have changed."""
        if not (cases := self.of(number)):
            return []
        progress = next(iter(cases.values())).progress
        progress.reached.setdefault((stage.stage, stage.of), stage)
        progress.waited = max(progress.waited, stage.ms)
        if stage.stage == "drawn" and (case := cases.get(("alarm", stage.of))):
            return [case]
        return [*cases.values()]

    def forget(self, number: str, case: Case) -> None:
        """`on_close` does not get it."""
        table = self._cuts if number in self._cuts else self._others
        if cases := table.get(number):
            cases.pop((case.subject.kind, case.subject.name), None)
            if not cases:
                del table[number]

    def close(self, abandoned: bool) -> list[Case]:
        """Those that have not ended. They are `abandoned` if their gateway has."""
        traces = [*self._cuts.values(), *self._others.values()]
        cases, self._cuts, self._others = [case for it in traces for case in it.values()], {}, {}
        for case in cases:
            case.progress.abandoned = abandoned
        self._on_close(cases)
        return [case for case in cases if not case.ended]

    def follow(self, record: int, at: int, kind: str, subject: str, body: str) -> list[Case]:
        """Take a record of the journal. Raises `msgspec.DecodeError`."""
        if kind == "trace":
            return self.begin(subject, msgspec.json.decode(body, type=Trace), record, at)
        if kind == "stage":
            return self.advance(subject, msgspec.json.decode(body, type=Stage))
        return self.close(abandoned=True) if kind in ("start", "stop") else []
