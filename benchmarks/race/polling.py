"""Modbus TCP into MQTT: latency, loss, CPU and memory of one contender under one load."""

import asyncio
import contextlib
import functools
import math
import random
import struct
from collections import deque
from pathlib import Path
from time import monotonic
from typing import NamedTuple

from benchmarks.race.contenders import HOST, REGISTERS, Contender, Point, Site
from benchmarks.race.meters import usage
from mappings.samples import now_ms
from simulator.copies import free_port
from tests.support.servers import Mosquitto, Process
from tests.support.waiting import until

POLL_MS = 100
HOLD_S = 1.0  # a register keeps each value at least this long
START_S = 120.0  # longest wait for every point to be published once
SETTLE_S = 3.0  # between that and the first change
DRAIN_S = 10.0  # a change not seen this long after the last one is lost


class Load(NamedTuple):
    devices: int
    changes_per_s: int
    seconds: float


class Outcome(NamedTuple):
    changes: int
    lost: int  # to the bus or the journal; or published with a value that the register never had
    latencies_ms: list[float]
    waits_ms: list[float]  # for the next poll
    polled: float  # the share of the polls due that were made
    cpu_s: float
    peak_mib: float


def plan(load: Load) -> dict[Point, float]:
    """Changes, in the order of their random times. A register never has a value twice."""
    chance, slots = random.Random(1), load.devices * REGISTERS
    count = round(load.changes_per_s * load.seconds)
    last, values, changes = [-math.inf] * slots, [0] * slots, {}
    for at in sorted(chance.uniform(0, load.seconds) for _ in range(count)):
        while at - last[slot := chance.randrange(slots)] < HOLD_S:
            pass
        last[slot] = at
        values[slot] += chance.randrange(1, 1000)
        changes[*divmod(slot, REGISTERS), values[slot]] = at
    return changes


class Plant:
    """The devices. Each makes its changes when it is read, so none waits for a timer of ours."""

    def __init__(self, devices: int, changes: dict[Point, float]) -> None:
        self.start, self.polls, self.waits = math.inf, 0, []
        self._memory = [bytearray(2 * REGISTERS) for _ in range(devices)]
        self._coming = [deque() for _ in range(devices)]
        for (device, register, value), at in changes.items():
            self._coming[device].append((at, register, value))

    def read(self, device: int) -> bytearray:
        memory, coming, now = self._memory[device], self._coming[device], monotonic() - self.start
        while coming and coming[0][0] <= now:
            at, register, value = coming.popleft()
            struct.pack_into(">H", memory, 2 * register, value)
            self.waits.append(now - at)
        self.polls += 1
        return memory


class Device(asyncio.Protocol):
    """It answers one question: all of its registers."""

    ASKED = struct.pack(">HHBBHH", 0, 6, 1, 3, 0, REGISTERS)
    HEAD = struct.pack(">HHBBB", 0, 3 + 2 * REGISTERS, 1, 3, 2 * REGISTERS)

    def __init__(self, plant: Plant, number: int) -> None:
        self._plant, self._number = plant, number

    def connection_made(self, transport) -> None:
        self._write = transport.write

    def data_received(self, data: bytes) -> None:
        for at in range(0, len(data), 12):
            assert data[at + 2 : at + 12] == self.ASKED, data
            self._write(data[at : at + 2] + self.HEAD + self._plant.read(self._number))


class Subscriber(asyncio.Protocol):
    """MQTT 3.1.1 at QoS 0. It only notes the time of what comes, and reads it when asked."""

    def __init__(self, contender: Contender) -> None:
        self._decode, self._chunks, self._rest, self._seen = contender.decode, deque(), b"", {}

    def connection_made(self, transport) -> None:
        connect, subscribe = b"\x10\x0c\0\x04MQTT\x04\x02\0\0\0\0", b"\x82\x06\0\x01\0\x01#\0"
        transport.write(connect + subscribe)

    def data_received(self, data: bytes) -> None:
        self._chunks.append((monotonic(), data))

    def seen(self) -> dict[Point, float]:
        """When each point first came."""
        while self._chunks:
            when, chunk = self._chunks.popleft()
            data, at = self._rest + chunk, 0
            while (body := _body(data, at)) and body.stop <= len(data):
                if data[at] >> 4 == 3:
                    packet = data[body]
                    end = 2 + int.from_bytes(packet[:2])
                    for point in self._decode(packet[2:end].decode(), packet[end:]):
                        self._seen.setdefault(point, when)
                at = body.stop
            self._rest = data[at:]
        return self._seen


def _body(data: bytes, at: int) -> slice | None:
    size = 0
    for index, byte in enumerate(data[at + 1 : at + 5]):
        size |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return slice(at + 2 + index, at + 2 + index + size)
    return None


async def race(contender: Contender, load: Load, folder: Path) -> Outcome:
    loop, changes = asyncio.get_running_loop(), plan(load)
    plant, subscriber = Plant(load.devices, changes), Subscriber(contender)
    folder.mkdir()
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))
        site = Site(folder, broker.port, [free_port() for _ in range(load.devices)], POLL_MS)
        for number, port in enumerate(site.device_ports):
            server = await loop.create_server(functools.partial(Device, plant, number), HOST, port)
            stack.callback(server.close)
        transport, _ = await loop.create_connection(lambda: subscriber, HOST, broker.port)
        stack.callback(transport.close)
        gateway = Process(contender.prepare(site), folder / "gateway.log", cwd=folder)
        pid = stack.enter_context(gateway).popen.pid
        await until(lambda: len(subscriber.seen()) >= load.devices * REGISTERS, START_S)
        await asyncio.sleep(SETTLE_S)

        cpu_before = usage(pid)[0]
        plant.start, plant.polls, began_ms = monotonic(), 0, now_ms()
        await asyncio.sleep(load.seconds)
        cpu, polls = usage(pid)[0] - cpu_before, plant.polls
        for _ in range(round(DRAIN_S / HOLD_S)):
            await asyncio.sleep(HOLD_S)  # first, so that our reading delays no last change
            unrecorded = contender.unrecorded(site, began_ms, len(changes))
            if changes.keys() <= (seen := subscriber.seen()).keys() and not unrecorded:
                break
        peak = usage(pid)[1]
    latencies = [1000 * (seen[p] - plant.start - at) for p, at in changes.items() if p in seen]
    wrong = sum(1 for point in seen if point[2] and point not in changes)
    return Outcome(
        len(changes),
        max(len(changes) - len(latencies), unrecorded) + wrong,
        latencies,
        [1000 * wait for wait in plant.waits],
        polls / (load.devices * load.seconds * 1000 / POLL_MS),
        cpu,
        peak,
    )
