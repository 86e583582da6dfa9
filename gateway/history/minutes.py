"""Each number's integral and last value by the minute, so that a week's energy is a small query."""

from collections import defaultdict
from collections.abc import Iterator

from gateway.history.lines import Row, stamp
from gateway.journal.store import Record

MINUTE_MS, HOUR_MS = 60_000, 3_600_000


class Minutes:
    """Only the time in which a point has a good value counts: an outage adds nothing."""

    def __init__(self) -> None:
        self._held: dict[str, tuple[float, int]] = {}  # each good value, and since when
        self._sums: defaultdict[str, dict[str, float]] = defaultdict(lambda: {"hours": 0.0})
        self._at = 0

    def note(self, point: str, value: float | None) -> None:
        if point in self._held:
            self._add(point, *self._held.pop(point), until=self._at)
        if value is not None:
            self._held[point] = (value, self._at)

    def pass_to(self, record: Record) -> Iterator[Row]:
        if (minute := record.at // MINUTE_MS) != self._at // MINUTE_MS:
            yield from self._close(record, (self._at // MINUTE_MS + 1) * MINUTE_MS)
            self._held = {
                id_: (value, minute * MINUTE_MS) for id_, (value, _) in self._held.items()
            }
        self._at = record.at

    def end(self, record: Record) -> Iterator[Row]:
        """After a crash nothing is known past the record before this one."""
        if record.kind == "stop":
            yield from self.pass_to(record)
        yield from self._close(record, self._at)
        self._held, self._at = {}, record.at

    def _close(self, record: Record, until: int) -> Iterator[Row]:
        for point, (value, since) in self._held.items():
            self._add(point, value, since, until)
        ns = stamp(self._at - self._at % MINUTE_MS, record)
        yield from (Row("minutes", (("point", id_),), it, ns) for id_, it in self._sums.items())
        self._sums.clear()

    def _add(self, point: str, value: float, since: int, until: int) -> None:
        self._sums[point]["hours"] += value * (max(until - since, 0) / HOUR_MS)
        self._sums[point]["last"] = value
