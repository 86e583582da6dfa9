"""What the gateway's loop says of itself, and the pipe that carries it to the metrics' process."""

import asyncio
import os
from collections.abc import Callable, Coroutine

import msgspec

from gateway.audit.histogram import Histogram

EVERY_S = 0.5
STALE_S = 2.0


class Snapshot(msgspec.Struct):
    taken: float  # by `time.monotonic`, which all processes share
    mode: str
    ready: bool
    lag: Histogram
    links: dict[str, tuple[bool, int]]  # by device: connected, and its overruns
    lanes: dict[str, tuple[bool, int]]  # by connection to the broker: connected, and its backlog
    journal_queue: int
    dropped: int
    stages: dict[str, Histogram]
    violations: dict[str, int]  # by budget


async def feed(
    take: Callable[[], Snapshot], reader: Callable[[int], Coroutine[None, None, None]]
) -> None:
    """`reader` runs on the pipe's other end. While it is behind, no snapshot is taken."""
    theirs, ours = os.pipe()
    with open(theirs, "rb", 0), open(ours, "wb", 0) as file:
        pipe, _ = await asyncio.get_running_loop().connect_write_pipe(asyncio.Protocol, file)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(reader(theirs))
                while True:
                    if not pipe.get_write_buffer_size():
                        pipe.write(msgspec.json.encode(take()) + b"\n")
                    await asyncio.sleep(EVERY_S)
        finally:
            pipe.abort()
