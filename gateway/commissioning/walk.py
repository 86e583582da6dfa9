"""Walks the list: the inputs by reading the field, and the outputs through the gateway."""

import asyncio
import logging
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

import protocols
from gateway.bus.publisher import subscriber
from gateway.commands.client import Client
from gateway.commands.users import add_user, read_private_key
from gateway.commissioning.diagnosis import Finding
from gateway.commissioning.hands import Hands, Quit, Robot, Skip
from gateway.commissioning.inputs import Inputs, Pairs
from gateway.commissioning.logbook import Logbook, Side
from gateway.commissioning.observer import Observer, reading_the_field
from gateway.commissioning.outputs import Outputs
from gateway.commissioning.words import Say
from gateway.service.run import run_gateway
from mappings.loader import check_site
from mappings.points import Point
from mappings.problems import Unusable
from mappings.samples import Value
from mappings.site import Site
from simulator.behaviours import read_simulation
from simulator.copies import write_copy
from simulator.miswiring import as_built
from simulator.serving import Simulator

ROBOT = "commission-robot"
FIRST_WAIT_S = 20


@dataclass
class Walk:
    book: Logbook
    wanted: Callable[[Side], list[str]]
    say: Say
    tell: Callable[[str], None]
    stop: Callable[[], bool]
    patience_s: float
    tolerance: float
    quit: bool = False

    async def inputs(self, site: Site, hands: Hands) -> None:
        async with reading_the_field(site) as seen:
            tests = Inputs(site, seen, hands, self.patience_s, self.tolerance)
            await asyncio.to_thread(self._each, site, "input", tests.test)

    def outputs(self, site: Site, hands: Hands, user: str, key: Ed25519PrivateKey) -> None:
        seen, give_up = Observer(), time.monotonic() + FIRST_WAIT_S
        with (
            Client(site, user, key) as client,
            subscriber(site, points=True, on_message=seen.on_message) as bus,
        ):
            while not bus.trusted or len(seen.values) < len(site.points):
                if time.monotonic() > give_up:
                    raise Unusable(
                        f"No gateway of {site.id} is on the bus.", "Outputs need it running."
                    )
                time.sleep(0.02)
            for zone in site.zones if isinstance(hands, Robot) else ():
                *_, reply = client.send("zone.authorize", zone, {})
                *_, reply = (
                    client.send("zone.authorize", zone, {}, reply.token) if reply.token else [reply]
                )
            tests = Outputs(site, seen, hands, client)

            def test(point: Point) -> tuple[Finding, Pairs]:
                # With its feedback wrong, nobody could say what an order has done.
                sound = self.book.result(point.id, "input").verdict == "pass"
                return tests.test(point) if sound else (Finding("bad feedback"), [])

            self._each(site, "output", test)

    async def unattended(self, original: Site, faults: list[str]) -> None:
        """On a copy that can reach nothing real, with a gateway of its own for the outputs."""
        logging.getLogger("gateway.alarms").setLevel(logging.ERROR)
        with tempfile.TemporaryDirectory(prefix="pasarela-") as scratch:
            folder = write_copy(original, Path(scratch), site={"mode": "control"}, console=None)
            add_user(_load(folder), ROBOT, "supervisor", key := folder / "robot.key")
            site, loop = _load(folder), asyncio.get_running_loop()
            simulator = Simulator(as_built(site, faults), read_simulation(site).behaviours)

            async def force(point: str, value: Value | None) -> None:
                simulator.plant.force(point, value)
                await simulator.catch_up()

            robot = Robot(
                simulator.plant,
                lambda *it: asyncio.run_coroutine_threadsafe(force(*it), loop).result(),
            )
            async with simulator.serving(), asyncio.TaskGroup() as tasks:
                running = tasks.create_task(simulator.run())
                await self.inputs(site, robot)
                if self.wanted("output") and not self.quit:
                    done, ready = asyncio.Event(), asyncio.Event()
                    gateway = tasks.create_task(run_gateway(site, folder / "data", done, ready.set))
                    await ready.wait()
                    await asyncio.to_thread(self.outputs, site, robot, ROBOT, read_private_key(key))
                    done.set()
                    await gateway
                running.cancel()

    def _each(self, site: Site, side: Side, test: Callable[[Point], tuple[Finding, Pairs]]) -> None:
        ids = self.wanted(side)
        for number, id_ in enumerate(ids, 1):
            point = site.points[id_]
            address = point.command if side == "output" else point.address
            self.tell(f"[{number}/{len(ids)}] {id_}  {point.device} {address}  {point.description}")
            try:
                if self.stop():
                    raise Quit
                self._note(id_, side, *test(point))
            except Skip as skip:
                if skip.left_changed:
                    self._note(id_, side, Finding("not put back"), [])
                if isinstance(skip, Quit):
                    self.quit = True
                    return

    def _note(self, point: str, side: Side, finding: Finding, pairs: Pairs) -> None:
        result = self.book.note(point, side, finding, pairs)
        why = self.say(result.cause, result.detail) * (result.verdict != "pass")
        self.tell(f"  {self.say(result.verdict)}. {why}".rstrip())


def _load(folder: Path) -> Site:
    checked = check_site(folder, protocols.device_kinds())
    if not checked.site:
        raise Unusable(f"Its copy cannot be used: {checked.problems[0]}", "Mend the site.")
    return checked.site
