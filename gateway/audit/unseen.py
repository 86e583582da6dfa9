"""How long before its receipt an input may have happened."""

import math
from collections.abc import Sequence

from mappings.samples import Sample
from mappings.site import Site

MEMORY_MS = 300_000  # of a device's quickest event: from this long to twice as long
SET_RIGHT_MS = 2000  # a clock that was so fast and now agrees was set: no delay would match it

Range = tuple[float, float | None]  # None: there is no bound


class Unseen:
    def __init__(self, site: Site) -> None:
        self._site = site
        # By device: since when, its least lag since then, and that of the period before.
        self._lags: dict[str, tuple[float, float, float]] = {}

    def note(self, sample: Sample, now: float) -> None:
        """An event with a time tag."""
        device, lag = self._site.points[sample.point].device, sample.received - sample.ts
        since, least, before = self._lags.get(device) or (now, lag, lag)
        if min(least, before) < -SET_RIGHT_MS and abs(lag) <= self._site.rules.safety_clock_ms:
            since, least, before = now, lag, lag
        elif now - since > MEMORY_MS:
            since, least, before = now, lag, least
        self._lags[device] = (since, min(least, lag), before)

    def worst(self, samples: Sequence[Sample], stalled: float) -> tuple[Sample, Range]:
        """Of samples that came together, the cause is taken to be the oldest change of a state."""
        states = [it for it in samples if type(it.value) in (bool, str)] or samples
        ranges = [(sample, self.of(sample, stalled)) for sample in states]
        return max(ranges, key=lambda it: math.inf if it[1][1] is None else it[1][1])

    def of(self, sample: Sample, stalled: float) -> Range:
        if sample.unseen_ms is not None:
            return 0, round(sample.unseen_ms, 3) if sample.unseen_ms < math.inf else None
        if sample.value is None:  # our own conclusion, such as `stale`
            return 0, 0
        # A5 lets a clock be this far off with no alarm. A link is taken to be no slower.
        device, tolerance = self._site.points[sample.point].device, self._site.rules.safety_clock_ms
        if not sample.tagged:
            return 0, stalled + self._site.devices[device].reporting_ms + tolerance
        lag = sample.received - sample.ts
        least = min(lag, *self._lags.get(device, (0, lag))[1:])
        # A tag from the future shows a fast clock. An old one may be a slow clock or a slow link.
        return max(0, lag - least - tolerance), lag - min(least, 0) + tolerance
