"""Cases of the time budgets, put together from `trace` and `stage` records.

The gateway's alarm, `pasarela audit` and Grafana all judge by this, and so agree.
"""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import msgspec

MOST_OPEN = 2000  # traces that a later stage can still find

Kind: TypeAlias = Literal["cut", "regeneration", "alarm", "command"]
Verdict: TypeAlias = Literal["met", "violated", "unmeasured"]
Reached: TypeAlias = Literal["sent", "confirmed", "acknowledged", "drawn", "stored", "overdue"]

# By budget: the stage that ends it.
ENDS: dict[str, Reached] = {
    "B1": "confirmed", "B2": "acknowledged", "B3": "drawn", "B4": "drawn", "B5": "acknowledged",
    "B6": "sent",
}  # fmt: skip


class Subject(msgspec.Struct, frozen=True, omit_defaults=True):
    kind: Kind
    name: str
    budget: str = ""  # none for a command of one step
    limit_ms: int = 0
    zones: tuple[str, ...] = ()
    orders: tuple[str, ...] = ()  # points
    awaits: tuple[str, ...] = ()  # points that must report their new state


class Trace(msgspec.Struct, frozen=True):
    """One input and what it led to. Times are milliseconds from its receipt."""

    source: str
    tag: int | None  # the device's own time for it
    received: int  # by the gateway's wall clock, for the reader alone
    unseen: tuple[float, float | None]  # before its receipt: at least, and at most if that is known
    stalled: float  # of which the gateway's loop may have stood still
    disk: float  # waited for before it was decided
    decided: float
    subjects: tuple[Subject, ...]


class Stage(msgspec.Struct, frozen=True, omit_defaults=True):
    stage: Reached
    ms: float
    of: str = ""  # the point, or the alarm


@dataclass
class _Progress:
    record: int
    at: int
    trace: Trace
    reached: dict[tuple[str, str], float] = field(default_factory=dict)  # by stage and its `of`
    waited: float = 0  # the last that is known of it
    abandoned: bool = False  # its gateway has ended


@dataclass(eq=False)
class Case:
    subject: Subject
    progress: _Progress

    @property
    def trace(self) -> Trace:
        return self.progress.trace

    def reached(self, stage: Reached) -> float | None:
        """When the last of what that stage needs came, if all of it has."""
        it = self.subject
        needs = {"sent": it.orders, "confirmed": it.awaits, "drawn": (it.name,)}.get(stage, ("",))
        times = [self.progress.reached.get((stage, of)) for of in needs]
        if None in times or not (times or stage == ENDS.get(it.budget)):
            return None
        return max(filter(None, times), default=self.trace.decided)

    @property
    def ended(self) -> bool:
        return self.reached(ENDS.get(self.subject.budget, "acknowledged")) is not None

    @property
    def seen_ms(self) -> float:
        """From its receipt to its end; if it has none, for as far as it could be followed."""
        end = ENDS.get(self.subject.budget, "acknowledged")
        if (ms := self.reached(end)) is None and end == "drawn":  # there may have been no screen
            ms = self.reached("acknowledged")
        return max(self.progress.waited, self.trace.decided) if ms is None else ms

    @property
    def best_ms(self) -> float:
        return round(self.trace.unseen[0] + self.seen_ms, 3)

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
        trace, budget = self.trace, self.subject.budget
        unseen = trace.unseen[1] or 0
        stalled = min(trace.stalled, unseen)
        found = {"field": unseen - stalled, "loop": stalled, "disk": trace.disk}
        found["logic"], at, end = trace.decided - trace.disk, trace.decided, self.seen_ms
        path: dict[str, Reached] = {"broker": "acknowledged", "screen": "drawn"}
        if budget in ("B1", "B6"):
            path = {"order": "sent"} if self.subject.orders else {}
            path |= {"breaker": "confirmed"} if budget == "B1" else {}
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
    def missing(self) -> list[str]:
        """The points that its budget still waits for."""
        stage, it = ENDS.get(self.subject.budget, ""), self.subject
        needs = {"sent": it.orders, "confirmed": it.awaits}.get(stage, ())
        return [point for point in needs if (stage, point) not in self.progress.reached]


class Cases:
    def __init__(self) -> None:
        self._open: dict[str, list[Case]] = {}

    def begin(self, number: str, trace: Trace, record: int = 0, at: int = 0) -> list[Case]:
        progress = _Progress(record, at, trace)
        cases = self._open[number] = [Case(subject, progress) for subject in trace.subjects]
        if len(self._open) > MOST_OPEN:
            del self._open[next(iter(self._open))]
        return cases

    def of(self, number: str) -> list[Case]:
        return self._open.get(number, [])

    def advance(self, number: str, stage: Stage) -> list[Case]:
        """The cases that it may have changed."""
        if cases := self.of(number):
            progress = cases[0].progress
            progress.reached.setdefault((stage.stage, stage.of), stage.ms)
            progress.waited = max(progress.waited, stage.ms)
        return [it for it in cases if stage.stage != "drawn" or it.subject.name == stage.of]

    def abandon(self) -> list[Case]:
        """Their gateway has ended."""
        cases, self._open = [case for some in self._open.values() for case in some], {}
        for case in cases:
            case.progress.abandoned = True
        return [case for case in cases if not case.ended]

    def follow(self, record: int, at: int, kind: str, subject: str, body: str) -> list[Case]:
        """Take a record of the journal. Raises `msgspec.DecodeError`."""
        if kind == "trace":
            return self.begin(subject, msgspec.json.decode(body, type=Trace), record, at)
        if kind == "stage":
            return self.advance(subject, msgspec.json.decode(body, type=Stage))
        return self.abandon() if kind in ("start", "stop") else []
