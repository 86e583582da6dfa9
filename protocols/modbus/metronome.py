"""Wakes the devices that are polled together with one timer."""

import asyncio
import math
import time
from collections.abc import Callable

PHASES = 10  # groups a period: few wake-ups, and no long burst
GROUP = 8  # devices that join one phase before the next is begun


class Metronome:
    def __init__(self) -> None:
        self._members = 0
        self._beats: dict[float, list[Callable[[], None]]] = {}

    def join(self) -> float:
        """A phase, from 0 to 1."""
        self._members += 1
        return (self._members - 1) // GROUP % PHASES / PHASES

    @staticmethod
    def next_beat(period: float, phase: float, last: float) -> float:
        """Later than the `last`, whose timer may have fired a little early."""
        after = max(time.monotonic(), last + period / 2)
        return (math.floor(after / period - phase) + 1 + phase) * period

    def call_at(self, due: float, call: Callable[[], None]) -> None:
        """`call` must not raise: the others of its beat would be left waiting."""
        if calls := self._beats.get(due):
            calls.append(call)
        else:
            self._beats[due] = [call]
            asyncio.get_running_loop().call_later(max(0, due - time.monotonic()), self._beat, due)

    async def wait(self, due: float) -> None:
        self.call_at(due, (beat := asyncio.Event()).set)
        await beat.wait()

    def _beat(self, due: float) -> None:
        for call in self._beats.pop(due):
            call()
