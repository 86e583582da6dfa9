"""The latest of every point: which samples are news, and what the bus says of each."""

from collections.abc import Iterable, Mapping, Set

from mappings.points import Point
from mappings.samples import BUFFERED, Sample, Value
from pasarela_bus import Point as PointMessage


class Slot:
    """All that is kept of one point, so that a sample needs one look-up."""

    __slots__ = ("band", "is_input", "last_good", "latest", "point", "safety", "shown", "topic")

    def __init__(self) -> None:
        self.latest: Sample | None = None
        self.shown: Sample | None = None
        self.last_good: Value | None = None

    def describe(self, point: Point, is_input: bool) -> None:
        """No deadband hides a change of an input from the logic or the journal."""
        self.point, self.is_input, self.band = point, is_input, 0 if is_input else point.deadband
        self.topic, self.safety = f"points/{point.id}", point.class_ == "safety"

    def resumes(self, sample: Sample) -> bool:
        """Whether it is a first look after a start or an outage. Ask before `show`."""
        return (not self.shown or self.shown.quality == "stale") and BUFFERED not in sample.flags

    def show(self, sample: Sample) -> PointMessage | None:
        """The message for a sample, unless it is within the deadband of the last one shown."""
        if sample.quality == "good":
            self.last_good = sample.value
        if self.shown and not _differs(self.shown, sample, self.point.deadband):
            return None
        self.shown = sample
        return self.message(sample)

    def message(self, shown: Sample) -> PointMessage:
        return PointMessage(
            ts=shown.ts,
            value=self.last_good,
            quality=shown.quality,
            flags=shown.flags,
            received=shown.received,
        )


class Image:
    def __init__(self) -> None:
        self.slots: dict[str, Slot] = {}

    def describe(self, points: Mapping[str, Point], inputs: Set[str], rewired: Set[str]) -> None:
        kept = {id_: slot for id_, slot in self.slots.items() if id_ not in rewired}
        self.slots = {id_: kept.get(id_) or Slot() for id_ in points}
        for id_, slot in self.slots.items():
            slot.describe(points[id_], id_ in inputs)

    def news(self, batch: Iterable[Sample]) -> tuple[list[Sample], list[Sample]]:
        """All that are news, and those of them that the logic reads."""
        found, inputs, slots = [], [], self.slots
        for sample in batch:
            slot = slots[sample.point]
            before = slot.latest
            if not before or _differs(before, sample, slot.band) or BUFFERED in sample.flags:
                slot.latest = sample
                found.append(sample)
                if slot.is_input:
                    inputs.append(sample)
        return found, inputs


def _differs(before: Sample, sample: Sample, deadband: float) -> bool:
    old, new = before.value, sample.value
    if old != new and not (
        # The margin makes a step of exactly the deadband count, whatever binary fractions do.
        deadband
        and isinstance(old, int | float)
        and isinstance(new, int | float)
        and abs(new - old) < deadband * (1 - 1e-9)
    ):
        return True
    return before.quality != sample.quality or before.flags != sample.flags
