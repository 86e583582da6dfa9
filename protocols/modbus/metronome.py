"""Wakes the devices that are polled together with one timer."""

import asyncio
import math
import time
from collections.abc import Callable

GROUP = 20  # devices to a beat: fewer wake-ups cost less, and a longer burst delays a stop
FEWEST_BEATS, MOST_BEATS = 4, 10  # a period


class Metronome:
    def __init__(self) -> None:
        self._members = 0
        self._beats: dict[float, list[Callable[[], None]]] = {}

    def join(self) -> int:
        self._members += 1
        return self._members

    def phase(self, member: int) -> float:
        """From 0 to 1. Ask when all have joined."""
        beats = min(max(FEWEST_BEATS, math.ceil(self._members / GROUP)), MOST_BEATS)
        return member % beats / beats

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
