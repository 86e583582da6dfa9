"""Limit and state alarms that a site puts on any of its points."""

import fnmatch
from collections.abc import Collection, Iterator
from typing import Annotated

from msgspec import Meta

from mappings.fields import Amount, Milliseconds
from mappings.problems import Unusable
from mappings.schema import Table


class PointAlarm(Table, frozen=True, kw_only=True):
    """Its id is the alarm's kind, and each of its points a subject."""

    points: tuple[str, ...]  # ids or patterns
    above: float | None = None
    below: float | None = None
    equals: bool | float | str | None = None
    hysteresis: Amount = 0
    delay_ms: Milliseconds = 0
    priority: Annotated[int, Meta(ge=1, le=3)] = 3
    text: str = ""
    guidance: str = ""

    def among(self, ids: Collection[str]) -> list[str]:
        found = ([p] if p in ids else fnmatch.filter(ids, p) for p in self.points)
        return list(dict.fromkeys(id_ for some in found for id_ in some))

    def faults(self) -> Iterator[tuple[str, Unusable]]:
        if (self.above is None and self.below is None) == (self.equals is None):
            remedy = 'Give "above", "below" or both; or else "equals".'
            yield "equals", Unusable("It does not say when it is active.", remedy)
        elif None not in (self.above, self.below) and (
            (self.above or 0) - (self.below or 0) <= 2 * self.hysteresis
        ):
            remedy = 'Put "above" more than twice the hysteresis over "below".'
            yield "above", Unusable("These limits leave no room to clear.", remedy)
