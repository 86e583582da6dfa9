"""A device's clock against ours, judged by the time tags of its events (A5)."""

from typing import NamedTuple

from gateway.alarms.board import Board
from mappings.samples import BUFFERED, Sample
from mappings.site import Site

# A tag is older than its receipt by the time that it travelled, and never younger. So one tag
# shows a fast clock, but a slow one takes several, or a lag that no live link has.
LATE_EVENTS, LATE_FOR_MS, NO_LINK_LAGS_MS = 3, 2000, 3000
# A busy device or network can be this late with every event of a few seconds.
BUSY_LAG_MS, BUSY_FOR_MS = 250, 30_000


class _Late(NamedTuple):
    since: float
    events: int
    least_ms: int


class Clocks:
    def __init__(self, site: Site, board: Board) -> None:
        self._board = board
        self._late: dict[str, _Late] = {}
        self._wrong: set[str] = set()
        self.describe(site)

    def describe(self, site: Site) -> None:
        self._site, self._wrong = site, self._wrong & site.devices.keys()
        safety = {point.device for point in site.points.values() if point.class_ == "safety"}
        rules = site.rules
        self._limits = {
            id_: rules.safety_clock_ms if id_ in safety else rules.clock_ms for id_ in site.devices
        }

    def note(self, sample: Sample, now: float) -> None:
        """One with a time tag, that follows a good one: a first value may be of any age."""
        if sample.quality != "good" or BUFFERED in sample.flags:
            return
        device, offset = self._site.points[sample.point].device, sample.ts - sample.received
        limit = self._limits[device]
        slack = self._site.devices[device].reporting_ms
        if offset > limit:
            self._raise(device, offset)
        elif offset < -limit - slack:
            before = self._late.get(device) or _Late(now, 0, -offset)
            late = _Late(before.since, before.events + 1, min(before.least_ms, -offset))
            self._late[device] = late
            needed = LATE_FOR_MS if late.least_ms > BUSY_LAG_MS + slack else BUSY_FOR_MS
            lasting = late.events >= LATE_EVENTS and now - late.since >= needed
            if lasting or late.least_ms > NO_LINK_LAGS_MS + slack:
                self._raise(device, -late.least_ms)
        else:
            self._late.pop(device, None)
            if device in self._wrong and -slack - limit / 2 <= offset <= limit / 2:
                self._wrong.remove(device)
                self._board.set(f"{device}.clock", False, {})

    def _raise(self, device: str, offset: int) -> None:
        if device not in self._wrong:
            self._wrong.add(device)
            details = {"offset_ms": offset, "limit_ms": self._limits[device]}
            self._board.set(f"{device}.clock", True, details)
