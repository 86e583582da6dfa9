"""Time, as the core sees it. A scenario runs the same core on a virtual clock."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Protocol

from mappings.samples import now_ms


class Timer(Protocol):
    def cancel(self) -> None: ...


class Clock(Protocol):
    def now(self) -> float:
        """Milliseconds, on a clock that is never stepped."""

    def wall(self) -> int:
        """Milliseconds since 1970 UTC."""

    def later(self, ms: float, call: Callable[[], None]) -> Timer: ...

    def guarded(self) -> contextlib.AbstractContextManager[None]:
        """Where an error must end the gateway."""


class LoopClock:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._failure: asyncio.Future[None] = self._loop.create_future()
        self._origin = time.monotonic_ns()

    def now(self) -> float:
        return (time.monotonic_ns() - self._origin) // 1000 / 1000

    def wall(self) -> int:
        return now_ms()

    def later(self, ms: float, call: Callable[[], None]) -> Timer:
        def run() -> None:
            if not self._failure.done():
                with self.guarded():
                    call()

        return self._loop.call_later(ms / 1000, run)

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """An error ends `run`. A driver would take it for a fault of the link, and paho hide it."""
        try:
            yield
        except Exception as error:
            if not self._failure.done():
                self._failure.set_exception(error)

    async def run(self, on_end: Callable[[], None]) -> None:
        """Ends only by an error: a gateway that cannot decide must not look alive."""
        try:
            await self._failure
        finally:
            with self.guarded():
                on_end()
