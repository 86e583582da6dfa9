"""Merges a device's points into as few reads as it will take."""

import math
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

    def changes(self, reply: bytes, received: int) -> list[Sample]:
        old, data = self.reply and self.reply[2:], reply[2:]
        self.reply, self.reported = reply, True
        found, unseen_ms = [], 1000 * (time.monotonic() - self.seen_at)
        for table, start, end, point, parts in self.items:
            low = (start - self.start) // 8 if table in BIT_TABLES else 2 * (start - self.start)
            high = codec.data_size(table, end - self.start)
            if old is None or old[low:high] != data[low:high]:
                if (raw := codec.decode(point, parts, data, self.start)) is None:
                    found.append(point.missing("bad", received, "no_reading"))
                else:
                    found.append(point.sample(raw, received, unseen_ms=unseen_ms))
        return found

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
        items.append(Item(parts[0].table, start, end, point, parts))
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
