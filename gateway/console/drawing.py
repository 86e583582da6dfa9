"""When the screens have drawn each alarm (B3, B4) and each new view (B7), for the audit."""

import re
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from gateway.commands.gate import Allowance
from mappings.samples import now_ms
from mappings.site import Site

STALLED_S = 2.0  # past every budget: a screen that has not drawn by then is reported as of then
MOST_VIEW_MS = 60_000
VIEWS = ("line", "plant", "alarms", "events", "points")

_SAID = re.compile(r"shown|hidden|drawn ([0-9]{1,15})|view (\S+) ([0-9]{1,15})")


@dataclass
class _Frame:
    number: int
    alarms: list[str]  # each an id and its `since`
    awaited: set[object]  # screens
    sent: float
    drawn_ns: int | None = None  # by the last of them so far


class Drawing:
    """Only a screen that says that it is in sight is waited for."""

    def __init__(self, site: Site, report: Callable[[str], None]) -> None:
        self._report, self._began = report, now_ms()
        self._views = {*VIEWS, *(f"zone/{id_}" for id_ in site.zones)}
        self._in_sight: set[object] = set()
        self._allowances: dict[object, Allowance] = {}
        self._since: dict[str, int] = {}
        self._raised: list[str] = []
        self._frames: deque[_Frame] = deque()  # those of the last STALLED_S, at most
        self._number = 0

    def note(self, alarm: str, since: int | None) -> None:
        """What was raised before this console began says nothing of its screens."""
        is_new = since and since >= self._began and since != self._since.get(alarm)
        if since and is_new and alarm.split() == [alarm]:
            self._since[alarm] = since
            self._raised.append(f"{alarm} {since}")

    def frame(self) -> int | None:
        """One is about to be sent. It gets a number if the screens must acknowledge it."""
        raised, self._raised = self._raised, []
        if raised:
            self._number += 1
            self._frames.append(_Frame(self._number, raised, {*self._in_sight}, time.monotonic()))
        self._settle()
        return self._number if raised else None

    def hear(self, screen: object, text: str) -> bool:
        """False if no screen of ours would say it."""
        if not (said := _SAID.fullmatch(text)):
            return False
        if text == "shown":
            self._in_sight.add(screen)
        elif text == "hidden":
            self._excuse(screen)
        elif said[1]:
            for frame in self._awaiting(screen):
                if frame.number <= int(said[1]):
                    frame.awaited.remove(screen)
                    frame.drawn_ns = time.monotonic_ns()
            self._settle()
        elif (
            said[2] in self._views and self._allowances.setdefault(screen, Allowance(20, 1)).spend()
        ):
            self._report(f"view {said[2]} {min(int(said[3]), MOST_VIEW_MS)}")
        return True

    def leave(self, screen: object) -> None:
        self._allowances.pop(screen, None)
        self._excuse(screen)

    def _awaiting(self, screen: object) -> Iterable[_Frame]:
        return (frame for frame in self._frames if screen in frame.awaited)

    def _excuse(self, screen: object) -> None:
        self._in_sight.discard(screen)
        for frame in self._awaiting(screen):
            frame.awaited.remove(screen)
        self._settle()

    def _settle(self) -> None:
        frames, lines = self._frames, list[str]()
        while frames and (not frames[0].awaited or time.monotonic() > frames[0].sent + STALLED_S):
            frame = frames.popleft()
            stamp = time.monotonic_ns() if frame.awaited else frame.drawn_ns or "-"
            lines += (f"drawn {alarm} {stamp}" for alarm in frame.alarms)
        if lines:
            self._report("\n".join(lines))
