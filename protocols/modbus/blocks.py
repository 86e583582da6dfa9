"""Merges a device's points into as few reads as it will take."""

import math
import struct
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mappings.points import Point
from mappings.samples import Quality, Sample
from protocols.modbus import codec
from protocols.modbus.device import BIT_TABLES, Settings, Span, spans

MAX_BITS = 2000


class Item(NamedTuple):
    table: str
    start: int
    end: int
    point: Point
    spans: list[Span]
    plain: struct.Struct | None


class Block:
    """One read request, and what it last returned."""

    def __init__(self, items: Sequence[Item]) -> None:
        self.items = items
        self.table, self.start = items[0].table, items[0].start
        self.end = max(item.end for item in items)
        self.request = codec.read_request(self.table, self.start, self.end - self.start)
        self.safety = any(item.point.class_ == "safety" for item in items)
        self.reported = self.being_read = False
        self.silent = False  # its last read got no answer
        self.answered_at = math.nan  # monotonic; set by whoever reads it
        self.seen_at = -math.inf  # when its last good read was asked for
        self.rest_until = 0.0
        self.reply: bytes | None = None  # the last good one
        self._data = 0  # its data, as one number
        self._cell_bits = 1 if self.table in BIT_TABLES else 16
        self._in_cell: list[tuple[int, ...]] = [()] * (self.end - self.start + 7)  # and padding
        for index, item in enumerate(items):
            for cell in range(item.start - self.start, item.end - self.start):
                self._in_cell[cell] += (index,)

    def changes(self, reply: bytes, received: int) -> list[Sample]:
        data, found = reply[2:], []
        old, self._data = self._data, int.from_bytes(data, "little")
        touched = self._touched(old ^ self._data) if self.reply else range(len(self.items))
        self.reply, self.reported = reply, True
        unseen_ms = 1000 * (time.monotonic() - self.seen_at)
        for index in touched:
            _, start, _, point, parts, plain = self.items[index]
            if plain:
                raw = plain.unpack_from(data, 2 * (start - self.start))[0]
            elif (raw := codec.decode(point, parts, data, self.start)) is None:
                found.append(point.missing("bad", received, "no_reading"))
                continue
            found.append(point.sample(raw, received, None, "good", (), unseen_ms))
        return found

    def _touched(self, difference: int) -> list[int]:
        """The items that hold a changed register or contact, found with no look at the rest."""
        found: set[int] = set()
        while difference:
            cell = (difference.bit_length() - 1) // self._cell_bits
            found.update(self._in_cell[cell])
            difference &= (1 << cell * self._cell_bits) - 1
        return sorted(found)

    def unreadable(self, quality: Quality, received: int, flag: str) -> list[Sample]:
        self.reply, self.reported = None, True
        return [item.point.missing(quality, received, flag) for item in self.items]

    def split(self) -> list["Block"] | None:
        """Two blocks, parted at the widest gap or else in the middle. None if it is one address."""
        items = self.items
        cuts = [
            (items[i].start - items[i - 1].end, -abs(2 * i - len(items)), i)
            for i in range(1, len(items))
            if items[i][:3] != items[i - 1][:3]
        ]
        if not cuts:
            return None
        cut = max(cuts)[2]
        return [Block(items[:cut]), Block(items[cut:])]


def plan(device: Settings, points: Sequence[Point]) -> list[Block]:
    """The reads that cover the points, those with safety points first."""
    items = []
    for point in points:
        parts = spans(str(point.address), point.type)
        start, end = min(part.start for part in parts), max(part.end for part in parts)
        plain = codec.plain_format(point, parts[0])
        items.append(Item(parts[0].table, start, end, point, parts, plain))
    blocks = [Block(run) for run in _runs(device, sorted(items, key=lambda item: item[:3]))]
    return sorted(blocks, key=lambda block: not block.safety)


def _runs(device: Settings, items: Sequence[Item]) -> Iterator[list[Item]]:
    run: list[Item] = []
    end = 0
    for item in items:
        bits = item.table in BIT_TABLES
        if run and (
            item.table != run[0].table
            or item.start - end > device.max_gap * (16 if bits else 1)
            or item.end - run[0].start > (MAX_BITS if bits else device.max_registers)
        ):
            yield run
            run = []
        end = max(end, item.end) if run else item.end
        run.append(item)
    if run:
        yield run
