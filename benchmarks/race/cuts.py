"""Real cuts of Line 1 by `pasarela run`: from a CU loop on IEC 104 to the last order on the wire.

A round cuts each of the six zones, and then restores them all by signed commands.
"""

import asyncio
import contextlib
import itertools
import json
import random
import sys
import time
import tomllib
from collections.abc import AsyncIterator, Coroutine
from pathlib import Path
from typing import NamedTuple

import tomli_w

from benchmarks.race.meters import journalled
from benchmarks.race.seat import DEVICE, PATIENCE_S, Seat
from gateway.commands.client import Sender
from gateway.commands.tokens import sign
from gateway.commands.users import add_user, read_private_key
from logic_traccion.network import Network
from mappings.samples import now_ms
from mappings.site import Site
from pasarela_bus import Reply
from simulator.copies import write_copy
from tests.support.servers import Gateway, Influxd, Mosquitto, Process, Simulator
from tests.support.sites import load

AT_REST, FLOOD = 170, 10_000  # changes a second
USERS = 40  # each may send only 10 commands a second
LOST_S = 3  # a command is lost if the thawed broker has dropped a client for its silence
STALL_S = 0.3  # before a round's first cut: 3,000 changes, and several heartbeats
PAUSE_S = (0.01, 0.02)  # before each stop, so that it falls anywhere between two bursts


class Cuts(NamedTuple):
    gateway_ms: list[float]
    relay_ms: list[float]
    changes_per_s: float  # that the gateway's journal holds


class Operators:
    def __init__(self, site: Site, keys: Path) -> None:
        self._site, self._replies = site, {}
        self._users = itertools.cycle([(u, read_private_key(keys / u)) for u in site.users])
        loop = asyncio.get_running_loop()
        self.sender = Sender(site, lambda _, reply: loop.call_soon_threadsafe(self._hear, reply))

    def _hear(self, reply: Reply) -> None:
        if reply.status != "accepted" and (future := self._replies.pop(reply.id, None)):
            future.set_result(reply)

    async def do(self, action: str, target: str) -> None:
        """It is refused until the gateway has heard what makes it safe, so ask again."""
        (user, key), confirm, give_up = next(self._users), None, time.monotonic() + PATIENCE_S
        while True:
            id_, token = sign(key, user, self._site.id, action, target, None, confirm)
            answer = self._replies[id_] = asyncio.get_running_loop().create_future()
            self.sender.send_now(token)
            await asyncio.wait([answer], timeout=LOST_S)
            reply = answer.result() if answer.done() else None
            if reply and reply.status == "done":
                return
            assert time.monotonic() < give_up, (action, target, reply)
            if not (confirm := reply and reply.token):
                await asyncio.sleep(0.02)


class Line(NamedTuple):
    site: Site
    seat: Seat
    operators: Operators
    broker: Mosquitto
    influxd: Influxd
    gateway: Gateway
    orders: dict[str, list[str]]  # the points that each loop's contact orders, in a round's order

    async def restore(self) -> None:
        do, switches = self.operators.do, self.site.switches
        for action in ("reset", "zone.authorize"):
            await asyncio.gather(*(do(action, zone) for zone in self.site.zones))
        ordered = set(itertools.chain(*self.orders.values()))
        opened = [id_ for id_, switch in switches.items() if switch.position in ordered]
        for itps in (False, True):
            group = (id_ for id_ in opened if (switches[id_].kind == "ITP") == itps)
            await asyncio.gather(*(do("switch.close", id_) for id_ in group))

    async def time(self, seat: Seat, contact: str) -> float:
        await asyncio.sleep(random.uniform(*PAUSE_S))
        return max((await seat.stop(contact, self.orders[contact])).values())

    def changes_per_s(self, first_ms: int, last_ms: int) -> float:
        return 1000 * journalled(self.gateway.data, first_ms, last_ms) / (last_ms - first_ms)


@contextlib.asynccontextmanager
async def _beside(*works: Coroutine) -> AsyncIterator[None]:
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(work) for work in works]
        yield
        for task in tasks:
            task.cancel()


@contextlib.asynccontextmanager
async def running_line(folder: Path) -> AsyncIterator[Line]:
    """`pasarela simulate` plays every device but the one on IEC 104."""
    folder.mkdir()
    async with contextlib.AsyncExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))
        influxd = stack.enter_context(Influxd(folder))
        tables = {"mqtt": {"url": broker.url}, "influxdb": {"url": influxd.url}}
        site = load(write_copy(load("linea1"), folder / "site", **tables))
        stack.enter_context(Simulator(site.folder))
        seat, file = Seat(site), site.folder / "site.toml"
        document = tomllib.loads(file.read_text())
        document["devices"][DEVICE] |= {"port": seat.port, "timezone": "UTC"}
        file.write_text(tomli_w.dumps(document))
        for user in range(USERS):
            add_user(site, f"user{user}", "supervisor", folder / "keys" / f"user{user}")
        site = load(site.folder)
        operators, gateway = Operators(site, folder / "keys"), Gateway(site.folder, folder / "data")
        stack.enter_context(operators.sender)
        await stack.enter_async_context(_beside(seat.serve()))
        await asyncio.to_thread(stack.enter_context, gateway)
        await asyncio.sleep(3)  # its children start, and the driver stops doubting events
        line = Line(site, seat, operators, broker, influxd, gateway, {})
        for zone in site.zones.values():
            line.orders[zone.loop_open] = list(await seat.stop(zone.loop_open, None))
        feeders = itertools.chain(*Network(site).cut_by.values())
        assert {site.switches[id_].position for id_ in feeders} <= {
            *itertools.chain(*line.orders.values())
        }
        await line.restore()
        yield line


async def quiet(line: Line, count: int) -> Cuts:
    """The line at rest. The relay has a device of its own, and its stops alternate with ours."""
    points, twin, ours, relays = line.site.points, Seat(line.site), [], []
    table = {
        points[contact].address: [(points[p].command, points[p].type == "position") for p in orders]
        for contact, orders in line.orders.items()
    }
    command = [sys.executable, Path(__file__).with_name("relay.py"), twin.port, json.dumps(table)]
    async with _beside(twin.serve()):
        with Process(command, line.gateway.log.with_name("relay.log")):
            await asyncio.wait_for(twin.started.wait(), PATIENCE_S)
            began = now_ms()
            async with _beside(line.seat.chatter(AT_REST), twin.chatter(AT_REST)):
                while len(ours) < count:
                    for contact in line.orders:
                        relays.append(await line.time(twin, contact))
                        ours.append(await line.time(line.seat, contact))
                    await line.restore()
    return Cuts(ours[:count], relays[:count], line.changes_per_s(began, now_ms()))


async def flooded(line: Line, count: int) -> Cuts:
    """The changes share the stop's link. The broker runs only between rounds, for the commands."""
    ours, began = [], now_ms()
    line.influxd.freeze()
    async with _beside(line.seat.chatter(FLOOD)):
        while len(ours) < count:
            line.broker.freeze()
            await asyncio.sleep(STALL_S)
            for contact in line.orders:
                await asyncio.sleep(random.uniform(*PAUSE_S))  # where the relay had its turn
                ours.append(await line.time(line.seat, contact))
            line.broker.thaw()
            await line.restore()
    line.influxd.thaw()
    return Cuts(ours[:count], [], line.changes_per_s(began, now_ms()))
