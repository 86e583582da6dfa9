"""Line 1's start, memory, CPU at rest, and time from a stop to its orders, and time to verify.

    make bench

The gateway runs as a user would run it, on Mosquitto and InfluxDB. The plant runs in this process,
so that pressing a stop and receiving the orders are timed on one clock.
"""

import asyncio
import contextlib
import os
import platform
import random
import statistics
import sys
import tempfile
import time
from pathlib import Path

import psutil

from gateway.cli.common import quiet_logs
from mappings.points import Point, Raw
from simulator.behaviours import read_simulation
from simulator.copies import write_copy
from simulator.serving import Simulator
from tests.support.bus import Bus
from tests.support.servers import Gateway, Influxd, Mosquitto, pasarela
from tests.support.sites import SITES, load
from tests.support.waiting import until

STARTS, REST_S = 5, 30
READY_S, MEMORY_MIB, REST_PERCENT, B1_MS = 5, 100, 10, 500


class TimedSimulator(Simulator):
    arrivals: dict[str, float]

    def _on_order(self, point: Point, raw: Raw) -> bool:
        self.arrivals.setdefault(point.id, time.perf_counter())
        return super()._on_order(point, raw)


async def cut(simulator: TimedSimulator, bus: Bus, zone: str, by_loop: bool) -> tuple[float, float]:
    """Milliseconds to the last open order, and until the bus says that the zone is dead."""
    site = simulator.site
    sections = [id_ for id_, section in site.sections.items() if section.zone == zone]
    stops = [
        stop.point
        for stop in site.stops.values()
        if site.sections_at(site.stations[stop.station].pk)[0] in sections
    ]
    contact = str(site.zones[zone].loop_open) if by_loop else random.choice(stops)
    await asyncio.sleep(random.uniform(0.2, 0.3))  # at any moment of a poll period
    simulator.arrivals = {}
    pressed = time.perf_counter()
    simulator.plant.values[contact] = True
    await simulator.show(contact, True)
    await until(lambda: all(bus.latest[f"sections/{s}"]["state"] == "dead" for s in sections))
    dead = time.perf_counter()
    last = max(at for point, at in simulator.arrivals.items() if point.endswith(".pos"))
    await simulator.show(contact, False)
    simulator.plant.values[contact] = False
    return 1000 * (last - pressed), 1000 * (dead - pressed)


async def measure(folder: Path, broker: Mosquitto, influxd: Influxd) -> dict[str, list[float]]:
    tables = {"mqtt": {"url": broker.url}, "influxdb": {"url": influxd.url}}
    site = load(write_copy(load("linea1"), folder / "site", **tables))
    simulator = TimedSimulator(site, read_simulation(site).behaviours)
    found: dict[str, list[float]] = {}

    def note(name: str, value: float) -> None:
        found.setdefault(name, []).append(value)

    async with simulator.serving():
        running = asyncio.create_task(simulator.run())
        for start in range(2 * STARTS):
            with Bus(broker.port, site.id) as bus, contextlib.ExitStack() as stack:
                gateway = Gateway(site.folder, folder / f"data{start}")
                began = time.perf_counter()
                await asyncio.to_thread(stack.enter_context, gateway)
                note("ready", time.perf_counter() - began)
                await until(lambda: bus.latest["status"]["ready"] and not bus.active_alarms())
                process = psutil.Process(gateway.popen.pid)
                if start == 0:
                    await asyncio.sleep(3)
                    (feed,) = process.children()
                    process.cpu_percent(), feed.cpu_percent()
                    await asyncio.sleep(REST_S)
                    note("rest", process.cpu_percent())
                    note("feed rest", feed.cpu_percent())
                    note("feed memory", feed.memory_info().rss / 2**20)
                for zone in site.zones:
                    source = "loop" if start % 2 else "ruptor"
                    orders, dead = await cut(simulator, bus, zone, source == "loop")
                    note(f"{source} orders", orders)
                    note(f"{source} dead", dead)
                status = Path(f"/proc/{process.pid}/status").read_text()
                note("memory", int(status.split("VmHWM:")[1].split()[0]) / 1024)
                await asyncio.to_thread(gateway.stop)
            for id_, switch in site.switches.items():
                if switch.kind != "CC":
                    await simulator.inject("close", id_, None)
            for zone in site.zones.values():
                await simulator.inject("set", str(zone.cz), "true")
        running.cancel()
    return found


def verify(site: Path | str, out: Path) -> float:
    began = time.perf_counter()
    pasarela("verify", site, "--out", out, check=True)
    return time.perf_counter() - began


def main() -> int:
    random.seed(1)
    quiet_logs(verbose=False)
    with (
        contextlib.redirect_stdout(None),
        tempfile.TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch)) as broker,
        Influxd(Path(scratch)) as influxd,
    ):
        found = asyncio.run(measure(Path(scratch), broker, influxd))
        for key, site in (("verify", "linea1"), ("verify small", SITES / "example")):
            found[key] = [verify(site, Path(scratch)) for _ in range(3)]
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| measure | runs | median | worst | limit | worst / limit |\n" + "| --- " * 6 + "|")
    missed = False
    for key, text, limit in (
        ("ready", "start to `ready`, s", READY_S),
        ("memory", "gateway's peak memory, MiB", MEMORY_MIB),
        ("rest", "gateway's CPU at rest, % of a core", REST_PERCENT),
        ("loop orders", "CU loop on IEC 104 to the last open order, ms", B1_MS),
        ("ruptor orders", "stop on Modbus, polled every 100 ms, to the last open order, ms", B1_MS),
        ("ruptor dead", "the same stop to `dead` on the bus, ms", None),
        ("verify", "`verify linea1`, s", 60),
        ("verify small", "`verify` of the example site, s", 5),
        ("feed memory", "InfluxDB feed's memory, MiB", None),
        ("feed rest", "InfluxDB feed's CPU at rest, % of a core", None),
    ):
        values, worst = found[key], max(found[key])
        judged = f"{limit} | {worst / limit:.2f}" if limit else "|"
        print(
            f"| {text} | {len(values)} | {statistics.median(values):.1f} | {worst:.1f} | {judged} |"
        )
        missed |= bool(limit and worst > limit)
    return missed


if __name__ == "__main__":
    sys.exit(main())
