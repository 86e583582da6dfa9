"""The plant and its trains in this process, and the servers and the gateways beside it."""

import asyncio
import contextlib
import resource
import time
import uuid
from collections.abc import AsyncIterator, Callable, Sequence
from pathlib import Path
from typing import Any

import jwt
import psutil
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from benchmarks.faults.cables import Cable
from benchmarks.faults.onlooker import Onlooker
from gateway.bus.publisher import subscriber
from gateway.commands.users import add_user
from gateway.reload.control import ask
from mappings.points import Point, Raw
from mappings.problems import Unusable
from mappings.samples import Value
from mappings.site import Site
from simulator.behaviours import read_simulation
from simulator.copies import free_port, write_copy
from simulator.fleet import Fleet
from simulator.serving import Simulator
from tests.support.etcd import Etcd
from tests.support.servers import PASARELA, Influxd, Mosquitto, Process
from tests.support.sites import edit_site, load
from tests.support.waiting import until

USERS = {"op1": "supervisor", "op2": "supervisor", "op3": "supervisor", "cbtc": "cbtc"}
START_S = 120


class Member(Process):
    """A gateway, with its own copy of the site and its own cables."""

    def __init__(self, name: str, site: Site, program: Sequence[object]) -> None:
        self.name, self.site, self.data = name, site, site.folder.with_name(f"{name}-data")
        command = [*program, "run", site.folder, "--data", self.data]
        super().__init__(command, self.data.with_suffix(".log"))
        self.field, self.broker, self.etcd = Cable(), Cable(), Cable()
        self.meant_to_run = self.frozen = False
        self.said = ""  # in its earlier lives
        self._began, self._most_bytes = 0.0, resource.RLIM_INFINITY

    @property
    def awake(self) -> bool:
        """It calls etcd or the field as soon as it has started."""
        begun = max(self.etcd.used_at, self.field.used_at) > self._began
        return self.meant_to_run and begun and not self.frozen

    @property
    def stands_by(self) -> bool:
        return (said := self.output).rfind(" is standing by") > said.rfind(" is running in ")

    def begin(self) -> None:
        self.said += self.output if self.popen else ""
        self.start()
        self.meant_to_run, self._began = True, time.monotonic() + 0.1
        self.limit_files(self._most_bytes)

    async def end(self, clean: bool = False) -> int:
        self.meant_to_run = False
        (self.popen.terminate if clean else self.popen.kill)()
        await until(lambda: self.popen.poll() is not None, START_S)
        self.popen.stdin.close()
        return self.popen.returncode

    def helpers(self) -> list[psutil.Process]:
        with contextlib.suppress(psutil.Error):
            return psutil.Process(self.popen.pid).children() if self.meant_to_run else []
        return []

    def limit_files(self, size: int) -> None:
        """At 0 no file can be written, as on a full disk."""
        self._most_bytes, limits = size, (size, resource.RLIM_INFINITY)
        with contextlib.suppress(ProcessLookupError):
            if self.meant_to_run:
                resource.prlimit(self.popen.pid, resource.RLIMIT_FSIZE, limits)
        for helper in self.helpers():
            with contextlib.suppress(ProcessLookupError):
                resource.prlimit(helper.pid, resource.RLIMIT_FSIZE, limits)

    async def reload(self, device: str) -> bool:
        """A change that opens one link again."""

        def change(document: dict[str, Any]) -> None:
            settings = document["devices"][device]
            settings["lost_after_ms"] = 4999 if settings.get("lost_after_ms") != 4999 else 5000

        edit_site(self.site.folder, change)
        with contextlib.suppress(Unusable):
            return (await asyncio.to_thread(ask, self.data, self.site.folder)).ok
        return False


class WatchedSimulator(Simulator):
    on_order: Callable[[str, Value], None] = staticmethod(lambda point, value: None)
    on_energising: Callable[[], None] = staticmethod(lambda: None)  # a dead section, by an order

    def _on_order(self, point: Point, raw: Raw) -> bool:
        self.plant.advance(time.monotonic())
        before = self.plant.orders
        taken = super()._on_order(point, raw)
        if self.plant.orders is not before:
            self.on_order(*self.plant.orders[-1][1:])
            if self._energises(*self.plant.orders[-1][1:]):
                self.on_energising()
        return taken

    def _energises(self, point: str, value: Value) -> bool:
        site = self.site
        breakers = (it for it in site.switches.values() if it.kind not in ("CC", "ITP"))
        ends = (end for it in breakers if it.position == point for end in it.between)
        volts = (self.plant.values[site.sections[it].voltage] for it in ends if it in site.sections)
        return value == "closed" and 0 in volts


class Stage:
    def __init__(self, name: str, folder: Path, **standby: int) -> None:
        self.folder, self._standby = folder, standby
        self.broker, self.influxd, self.etcd = Mosquitto(folder), Influxd(folder), Etcd(folder)
        self.site = load(write_copy(load(name), folder / "plant", mqtt={"url": self.broker.url}))
        for user, role in USERS.items():
            add_user(self.site, user, role, folder / f"{user}.key")
            self.site = load(self.site.folder)
        self._keys = {
            user: load_pem_private_key((folder / f"{user}.key").read_bytes(), None)
            for user in USERS
        }
        behaviours, self._stock, _ = read_simulation(self.site)
        self.simulator = WatchedSimulator(self.site, behaviours)
        self.plant, self.bus = self.simulator.plant, Onlooker(self.broker.port, self.site.id)
        self.members: list[Member] = []

    @property
    def active(self) -> Member:
        return max(self.members, key=lambda it: it.field.used_at)

    @property
    def standby(self) -> Member:
        return min(self.members, key=lambda it: it.field.used_at)

    def sign(self, user: str, action: str, target: str, **more: object) -> tuple[str, str]:
        """A command's id, and the command."""
        claims = {"jti": uuid.uuid4().hex, "sub": user, "aud": self.site.id, "iat": time.time()}
        claims |= {"action": action, "target": target} | more
        return claims["jti"], jwt.encode(claims, self._keys[user], "EdDSA")

    def operate(self, point: str, value: Value) -> None:
        """By hand, in the field."""
        self.plant.advance(time.monotonic())
        self.plant.operate(point, value)
        self.simulator.stir()

    def sections_of(self, zone: str) -> list[str]:
        return [id_ for id_, section in self.site.sections.items() if section.zone == zone]

    def feeders_of(self, zone: str) -> list[str]:
        inside = set(self.sections_of(zone))
        return [
            id_
            for id_, switch in self.site.switches.items()
            if switch.kind != "CC" and len(inside.intersection(switch.between)) == 1
        ]

    def stops_of(self, zone: str) -> list[str]:
        site = self.site
        return [
            id_
            for id_, stop in site.stops.items()
            if site.sections[site.sections_at(site.stations[stop.station].pk)[0]].zone == zone
        ]

    def is_cut(self, zone: str) -> bool:
        return self.plant.closed.isdisjoint(self.feeders_of(zone))

    async def paired(self) -> None:
        """Until one is in service, and the other follows it."""

        def both() -> bool:
            following = (it.stands_by for it in self.members if it is not self.active)
            return bool(self.bus.trusted) and all(following)

        await until(both, START_S)

    @contextlib.asynccontextmanager
    async def running(
        self, program: Sequence[object] = (PASARELA,), pair: bool = True, console: bool = True
    ) -> AsyncIterator[None]:
        async with contextlib.AsyncExitStack() as stack:
            servers = [self.broker, self.influxd, *[self.etcd] * pair]
            for process in servers:
                stack.callback(_kill, process)
            await asyncio.gather(*(asyncio.to_thread(it.start) for it in servers))
            await stack.enter_async_context(self.simulator.serving())
            stack.enter_context(self.bus)
            stack.callback(asyncio.create_task(self.simulator.run()).cancel)
            self.follower = stack.enter_context(subscriber(self.site))
            if self._stock.count:
                fleet = Fleet(self.plant, self._stock, self.follower)
                trains = self.simulator.run_trains(fleet, self._report)
                stack.callback(asyncio.create_task(trains).cancel)
            for name in "ab"[: 1 + pair]:
                self.members.append(await self._member(stack, name, program, pair, console))
            for member in self.members:
                stack.callback(_kill, member)
                member.begin()
            await self.paired()
            yield

    async def _member(
        self,
        stack: contextlib.AsyncExitStack,
        name: str,
        program: Sequence[object],
        pair: bool,
        console: bool,
    ) -> Member:
        broker, etcd = free_port(), free_port()
        tables: dict[str, Any] = {
            "mqtt": {"url": f"mqtt://127.0.0.1:{broker}"},
            "influxdb": {"url": self.influxd.url},
            "standby": {"etcd": [f"http://127.0.0.1:{etcd}"], **self._standby} if pair else None,
        }
        tables["console"] = {"listen": f"127.0.0.1:{free_port()}"} if console else None
        member = Member(name, load(write_copy(self.site, self.folder / name, **tables)), program)
        await member.broker.lay(stack, broker, self.broker.port)
        await member.etcd.lay(stack, etcd, self.etcd.port)
        for near, far in {
            (device.endpoint.port, self.site.devices[id_].endpoint.port)
            for id_, device in member.site.devices.items()
        }:
            await member.field.lay(stack, near, far)
        return member

    def _report(self, train: int, args: dict[str, Any]) -> None:
        self.bus.send(self.sign("cbtc", "train.report", str(train), args=args)[1])


def _kill(process: Process) -> None:
    if process.popen:
        process.kill()
