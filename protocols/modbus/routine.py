"""Polls a device that answers every read, by callbacks: waking a task costs more than the poll."""

import asyncio
import time
from collections.abc import Callable, Sequence

from mappings.samples import now_ms
from protocols.interface import Report
from protocols.modbus import codec
from protocols.modbus.blocks import Block
from protocols.modbus.channel import Channel
from protocols.modbus.device import Settings


class Routine:
    """It knows good replies only. At anything else it ends, and the driver polls at once."""

    def __init__(
        self,
        device: Settings,
        channel: Channel,
        blocks: Sequence[Block],
        report: Report,
        at_next_beat: Callable[[Callable[[], None]], None],
    ) -> None:
        self._device, self._channel, self._blocks = device, channel, blocks
        self._report, self._at_next_beat = report, at_next_beat
        self._index, self._asked_at = 0, 0.0
        self._ended: asyncio.Future[Block | None] = asyncio.get_running_loop().create_future()

    async def run(self) -> Block | None:
        """Returns the block that got no answer in time, if that is what ended it."""
        self._at_next_beat(self._ask)
        return await self._ended

    def _ask(self) -> None:
        if self._ended.done():
            return
        try:
            self._asked_at = time.monotonic()
            if not self._channel.ask_now(
                self._device, self._blocks[self._index].request, self._take
            ):
                self._ended.set_result(None)
        except Exception as error:
            self._ended.set_exception(error)

    def _take(self, reply: bytes | OSError) -> None:
        if self._ended.done():
            return
        block = self._blocks[self._index]
        if isinstance(reply, OSError) or reply[0] & codec.EXCEPTION:
            self._ended.set_result(block if isinstance(reply, TimeoutError) else None)
            return
        try:
            self._report.contact()
            block.answered_at = time.monotonic()
            if reply != block.reply:
                self._report.samples(block.changes(reply, now_ms()))
        except Exception as error:
            self._ended.set_exception(error)
            return
        block.seen_at = self._asked_at
        self._index = (self._index + 1) % len(self._blocks)
        if self._index:
            self._ask()
        else:
            self._at_next_beat(self._ask)
