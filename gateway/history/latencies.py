"""Each case of a time budget, by its worst end. Each stage until its end writes its row again."""

from collections.abc import Iterator

from dashboards.codes import NEVER
from gateway.audit.cases import Cases
from gateway.history.lines import Row
from gateway.journal.store import Record


class Latencies:
    def __init__(self) -> None:
        self._cases = Cases()

    def follow(self, record: Record) -> Iterator[Row]:
        for case in self._cases.follow(record.id, record.at, *record[3:6]):
            if case.verdict != "unmeasured":
                it, progress = case.subject, case.progress
                never = case.is_awaited
                ms = NEVER if never else case.worst_ms
                fields = {"ms": ms, "subject": it.name, "stage": case.slowest}
                # Each subject has a record of its own before the trace, whose digits are free here.
                digits = (progress.record - case.index) % 1_000_000
                yield Row(
                    "latencies", (("budget", it.budget),), fields, progress.at * 10**6 + digits
                )
            if case.is_settled:
                self._cases.forget(record.subject, case)
