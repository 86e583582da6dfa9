"""The latest of every point: which samples are news, and what the bus says of each."""

from collections.abc import Iterable, Mapping, Set

from mappings.points import Point
from mappings.samples import BUFFERED, Sample, Value
from pasarela_bus import Point as PointMessage


class Image:
    def __init__(self, points: Mapping[str, Point], unfiltered: Set[str]) -> None:
        """No deadband hides a change of the `unfiltered` points from the logic or the journal."""
        self._points, self._unfiltered = points, unfiltered
        self._latest: dict[str, Sample] = {}
        self._shown: dict[str, Sample] = {}
        self._last_good: dict[str, Value | None] = {}

    def news(self, batch: Iterable[Sample]) -> list[Sample]:
        found = []
        for sample in batch:
            before = self._latest.get(sample.point)
            band = 0 if sample.point in self._unfiltered else self._points[sample.point].deadband
            if not before or _differs(before, sample, band) or BUFFERED in sample.flags:
                self._latest[sample.point] = sample
                found.append(sample)
        return found

    def resumes(self, sample: Sample) -> bool:
        """Whether it is a first look after a start or an outage. Ask before `show`."""
        before = self._shown.get(sample.point)
        return (not before or before.quality == "stale") and BUFFERED not in sample.flags

    def show(self, sample: Sample) -> PointMessage | None:
        """The message for a sample, unless it is within the deadband of the last one shown."""
        if sample.quality == "good":
            self._last_good[sample.point] = sample.value
        before = self._shown.get(sample.point)
        if before and not _differs(before, sample, self._points[sample.point].deadband):
            return None
        self._shown[sample.point] = sample
        return PointMessage(
            ts=sample.ts,
            value=self._last_good.get(sample.point),
            quality=sample.quality,
            flags=sample.flags,
            received=sample.received,
        )


def _differs(before: Sample, sample: Sample, deadband: float) -> bool:
    if before.quality != sample.quality or before.flags != sample.flags:
        return True
    old, new = before.value, sample.value
    if deadband and isinstance(old, int | float) and isinstance(new, int | float):
        # The margin makes a step of exactly the deadband count, whatever binary fractions do.
        return abs(new - old) >= deadband * (1 - 1e-9)
    return old != new
