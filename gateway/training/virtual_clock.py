"""A clock that moves only when told, and a journal that is written by it."""

import contextlib
import heapq
import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gateway.journal import store
from mappings.problems import Unusable


@dataclass(order=True)
class _Call:
    due: float
    number: int
    call: Callable[[], None] | None = field(compare=False)

    def cancel(self) -> None:
        self.call = None


class VirtualClock:
    def __init__(self, wall_ms: int) -> None:
        self._wall, self._now = wall_ms, 0.0
        self._calls: list[_Call] = []
        self._numbers = itertools.count()

    def now(self) -> float:
        return self._now

    def wall(self) -> int:
        return self._wall + int(self._now)

    def later(self, ms: float, call: Callable[[], None]) -> _Call:
        timer = _Call(self._now + max(ms, 0), next(self._numbers), call)
        heapq.heappush(self._calls, timer)
        return timer

    def every(self, ms: float, call: Callable[[], None]) -> None:
        call()
        self.later(ms, lambda: self.every(ms, call))

    def stalled(self) -> float:
        return 0

    def guarded(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    @property
    def next_call(self) -> float:
        return self._calls[0].due if self._calls else math.inf

    def move_to(self, ms: float) -> None:
        while self.next_call <= ms:
            timer = heapq.heappop(self._calls)
            self._now = timer.due
            if timer.call:
                timer.call()
        self._now = ms


class VirtualJournal:
    """With no folder it keeps nothing."""

    def __init__(self, clock: VirtualClock, site: str, data: Path | None) -> None:
        if data and (data / store.FILE).exists():
            raise Unusable(f"{data} holds a journal already.", "Give a new folder with --data.")
        self._clock, self._open = clock, contextlib.ExitStack()
        self._db = None
        if data:
            self._open.enter_context(store.lock(data))
            self._db = store.open_for_writing(data, site)
            self._open.callback(self._db.close)
        self._rows: list[store.Row] = []

    def record(self, kind: str, subject: str, body: object) -> None:
        if self._db:
            clock = self._clock
            self._rows.append((clock.wall(), round(1000 * clock.now()), kind, subject, body))
            if len(self._rows) >= 20_000:
                store.append(self._db, self._rows, {}, sealed=True)
                self._rows.clear()

    def record_all(self, kind: str, entries: Iterable[tuple[str, object]]) -> None:
        for subject, body in entries:
            self.record(kind, subject, body)

    def when_stored(self, call: Callable[[], None]) -> None:
        call()

    def keep(self, key: str, value: object) -> None:
        """Nothing: no gateway is to start from a rehearsal's latches."""

    def kept_under(self, prefix: str) -> dict[str, Any]:
        return {}

    def close(self) -> None:
        if self._db:
            store.append(self._db, self._rows, {}, sealed=True)
        self._open.close()
