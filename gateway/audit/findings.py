"""Each case as an auditor reads it, and each budget's figures."""

import math
import sqlite3
from collections.abc import Iterator
from typing import Literal, TypeAlias

import msgspec

from gateway.audit.cases import Case, Kind, Reached, Verdict
from gateway.audit.histogram import Histogram

STAGES = ("field", "loop", "disk", "logic", "order", "breaker", "broker", "screen")
MOMENTS: tuple[Reached, ...] = ("sent", "confirmed", "acknowledged", "drawn", "stored")

Range: TypeAlias = tuple[float, float]


class Finding(msgspec.Struct, frozen=True):
    record: int
    kind: Kind
    subject: str
    zones: tuple[str, ...]
    source: str
    budget: str | None  # None for a command of one step
    limit_ms: int | None
    verdict: Verdict | Literal["in_flight"]
    ended: bool
    bounded: bool  # it is known how long before its receipt it may have begun
    best_ms: float
    worst_ms: float  # unless it has ended and is bounded, as far as it could be followed
    slowest: str
    points: list[str]  # that it still waits for, or else the one that came last
    tag: int | None  # the device's time for it
    received: int
    reached_ms: dict[str, float | None]  # from its receipt
    stages_ms: dict[str, Range]  # at least and at most, on its budget's path


class Budget(msgspec.Struct, frozen=True):
    """The figures are of the worst ends of the cases that were judged."""

    id: str
    limit_ms: int
    count: int
    p50_ms: float | None
    p99_ms: float | None
    max_ms: float | None
    violations: int
    verdict: Verdict
    unfinished: int  # violations with no end, such as a breaker that never opened
    unmeasured: int  # cases that are not counted, such as an alarm with no screen
    in_flight: int


def finding(case: Case, may_go_on: bool) -> Finding:
    it, trace, verdict = case.subject, case.trace, case.verdict
    at_most = case.stages
    at_least = {
        "field": max(0, trace.unseen[0] - trace.stalled),
        "loop": min(trace.unseen[0], trace.stalled),
        "breaker": at_most.get("breaker", 0) - case.unseen_end_ms,
    }
    return Finding(
        record=case.progress.record,
        kind=it.kind,
        subject=it.name,
        zones=it.zones,
        source=trace.source,
        budget=it.budget or None,
        limit_ms=it.limit_ms or None,
        verdict="in_flight" if may_go_on and case.is_awaited and verdict != "violated" else verdict,
        ended=case.ended,
        bounded=trace.unseen[1] is not None,
        best_ms=case.best_ms,
        worst_ms=case.worst_ms,
        slowest=case.slowest,
        points=case.last_points,
        tag=trace.tag,
        received=trace.received,
        reached_ms={"decided": trace.decided} | {name: case.reached(name) for name in MOMENTS},
        stages_ms={name: (round(at_least.get(name, ms), 3), ms) for name, ms in at_most.items()},
    )


class Findings:
    """They are kept in a temporary file, since years of them do not fit in memory."""

    def __init__(self) -> None:
        self._db = sqlite3.connect("")
        self._db.execute("CREATE TABLE cases (record, budget, verdict, ended, ms, body)")

    def add(self, it: Finding) -> None:
        row = (it.record, it.budget, it.verdict, it.ended, it.worst_ms, msgspec.json.encode(it))
        self._db.execute("INSERT INTO cases VALUES (?, ?, ?, ?, ?, ?)", row)

    def __iter__(self) -> Iterator[Finding]:
        return self._select("ORDER BY record, rowid")

    def violations(self, most: int) -> list[Finding]:
        """The worst of each budget in turn, so that a flood of one hides none of another."""
        place = "row_number() OVER (PARTITION BY budget ORDER BY ms DESC)"
        ids = f"SELECT rowid FROM cases WHERE verdict = 'violated' ORDER BY {place} LIMIT {most}"
        return [*self._select(f"WHERE rowid IN ({ids}) ORDER BY budget, record, rowid")]

    def budget(self, id_: str, limit_ms: int) -> Budget:
        tests = (
            "verdict IN ('met', 'violated')", "verdict = 'violated'",
            "verdict = 'violated' AND NOT ended", "verdict = 'unmeasured'", "verdict = 'in_flight'",
        )  # fmt: skip
        sums = ", ".join(f"total({test})" for test in tests)
        row = self._db.execute(f"SELECT {sums} FROM cases WHERE budget = ?", (id_,)).fetchone()
        count, violations, *others = map(int, row)
        ranks = [math.ceil(count * percent / 100) for percent in (50, 99, 100)]
        found = {rank: ms for rank, ms in enumerate(self._times(id_), 1) if rank in ranks}
        p50, p99, most = map(found.get, ranks)
        verdict: Verdict = "violated" if violations else "met" if count else "unmeasured"
        return Budget(id_, limit_ms, count, p50, p99, most, violations, verdict, *others)

    def distribution(self, id_: str) -> tuple[Histogram, Histogram]:
        """Of a budget's cases that met it, and of those that did not."""
        found = {"met": Histogram(), "violated": Histogram()}
        for verdict, histogram in found.items():
            query = "SELECT ms FROM cases WHERE budget = ? AND verdict = ?"
            for (ms,) in self._db.execute(query, (id_, verdict)):
                histogram.observe(ms)
        return found["met"], found["violated"]

    def _times(self, id_: str) -> Iterator[float]:
        query = (
            "SELECT ms FROM cases WHERE budget = ? AND verdict IN ('met', 'violated') ORDER BY 1"
        )
        return (ms for (ms,) in self._db.execute(query, (id_,)))

    def _select(self, clauses: str) -> Iterator[Finding]:
        rows = self._db.execute(f"SELECT body FROM cases {clauses}")
        return (msgspec.json.decode(body, type=Finding) for (body,) in rows)
