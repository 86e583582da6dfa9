"""Wakes the devices that are polled together with one timer."""

import asyncio
import math
import time

PHASES = 4  # groups a period: few wake-ups, and no long burst


class Metronome:
    def __init__(self) -> None:
        self._members = 0
        self._beats: dict[float, asyncio.Event] = {}

    def join(self) -> float:
        """A phase, from 0 to 1."""
        self._members += 1
        return self._members % PHASES / PHASES

    @staticmethod
    def next_beat(period: float, phase: float) -> float:
        # The margin keeps a timer that fires a little early from polling twice.
        return (math.floor((time.monotonic() + 0.001) / period - phase) + 1 + phase) * period

    async def wait(self, due: float) -> None:
        if not (beat := self._beats.get(due)):
            beat = self._beats[due] = asyncio.Event()
            delay = max(0, due - time.monotonic())
            asyncio.get_running_loop().call_later(delay, lambda: self._beats.pop(due).set())
        await beat.wait()
