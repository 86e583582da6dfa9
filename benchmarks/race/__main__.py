"""Runs the race, prints its table, and exits 1 if a "must" is missed."""

import argparse
import contextlib
import gc
import io
import random
import resource
import sys
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path
from typing import NamedTuple

import uvloop

from benchmarks.race import cuts
from benchmarks.race.contenders import FloorSpread, NodeRed, Pasarela
from benchmarks.race.meters import Machine, percentile
from benchmarks.race.polling import POLL_MS, Load, Outcome, race

ROWS = ("load", "cuts", "flood", "scale")


class Bound(NamedTuple):
    """At most `times` a figure."""

    figure: float
    name: str = ""
    times: float = 1

    def holds(self, measured: float) -> bool:
        return measured <= self.times * self.figure

    def told(self, measured: float) -> str:
        verdict = "met" if self.holds(measured) else "**missed**"
        if not self.name:
            return f"at most {self.figure:g}: {verdict}"
        ratio = f"{measured / self.figure:.2f} × {self.name} ({self.figure:.4g})"
        return f"{ratio}, at most {self.times:g}: {verdict}"


class Row(NamedTuple):
    text: str
    measured: float
    must: Bound | None = None
    aim: Bound | None = None

    def __str__(self) -> str:
        must, aim = (bound.told(self.measured) if bound else "" for bound in (self.must, self.aim))
        return f"| {self.text} | {self.measured:.4g} | {must} | {aim} |"


def load_rows(ours: Outcome, node_red: Outcome, floor: Outcome) -> list[Row]:
    p50, p99, wait50, wait99, red50, red99, floor50, floor99 = (
        percentile(values, share)
        for values in (ours.latencies_ms, ours.waits_ms, node_red.latencies_ms, floor.latencies_ms)
        for share in (0.5, 0.99)
    )
    # Polls that come late lengthen the measured wait, which must not make the aim easier.
    wait = Bound(min(wait99, 0.99 * POLL_MS), "the wait for a punctual poll", 1.05)
    return [
        Row("load B, change to MQTT, p50, ms", p50, Bound(red50, "Node-RED")),
        Row("load B, change to MQTT, p99, ms", p99, Bound(red99, "Node-RED"), wait),
        Row("load B, our wait for the next poll, p50, ms", wait50),
        Row("load B, our wait for the next poll, p99, ms", wait99),
        Row("load B, `floor-spread`, p50, ms", floor50),
        Row("load B, `floor-spread`, p99, ms", floor99),
        Row(f"load B, lost of {ours.changes:,} changes", ours.lost, Bound(0)),
        Row(
            "load B, CPU, s",
            ours.cpu_s,
            Bound(floor.cpu_s, "`floor-spread`"),
            Bound(node_red.cpu_s, "Node-RED"),
        ),
        Row("load B, peak memory, MiB", ours.peak_mib, Bound(node_red.peak_mib, "Node-RED", 0.5)),
    ]


def scale_rows(one: Outcome, ten: Outcome) -> list[Row]:
    """Polls that were left out must not pass for savings, so the CPU is scaled up by them."""
    cost, tenfold = 1e6 * one.cpu_s / one.changes, 1e6 * ten.cpu_s / ten.changes / ten.polled
    return [
        Row("ten times load B, CPU a change, µs", tenfold, Bound(cost, "load B", 1.3)),
        Row("ten times load B, peak memory, MiB", ten.peak_mib, Bound(one.peak_mib, "load B", 10)),
        Row(f"ten times load B, lost of {ten.changes:,} changes", ten.lost, Bound(0)),
        Row("ten times load B, polls made, % of those due", 100 * ten.polled),
        Row("ten times load B, change to MQTT, p99, ms", percentile(ten.latencies_ms, 0.99)),
    ]


def quiet_rows(quiet: cuts.Cuts) -> list[Row]:
    ours, text = quiet.gateway_ms, "`linea1`, stop to the last order"
    relay = Bound(percentile(quiet.relay_ms, 0.99), "the bare relay", 3)
    return [
        Row(f"{text}, p99 of {len(ours):,} cuts, ms", percentile(ours, 0.99), relay, Bound(5)),
        Row(f"{text}, p50, ms", percentile(ours, 0.5)),
        Row(f"{text}, worst, ms", max(ours)),
        Row("the bare relay, p50, ms", percentile(quiet.relay_ms, 0.5)),
    ]


def flood_rows(quiet: cuts.Cuts, flood: cuts.Cuts) -> list[Row]:
    ours, text = flood.gateway_ms, "the same, flooded and stalled"
    calm = Bound(percentile(quiet.gateway_ms, 0.99), "quiet", 4)
    short = max(0, 100 - 100 * flood.changes_per_s / cuts.FLOOD)
    return [
        Row(f"{text}, p99 of {len(ours):,} cuts, ms", percentile(ours, 0.99), calm, Bound(10)),
        Row(f"{text}, p50, ms", percentile(ours, 0.5)),
        Row(f"{text}, worst, ms", max(ours)),
        Row(f"{text}, % short of {cuts.FLOOD:,} changes a second in the journal", short, Bound(2)),
    ]


async def measure(options: argparse.Namespace, folder: Path) -> AsyncIterator[list[Row]]:
    rows, load = set(options.rows or ROWS), Load(100, 2000, options.seconds)
    if rows & {"load", "scale"}:
        ours = await race(Pasarela(), load, folder / "pasarela")
    if "load" in rows:
        node_red = await race(NodeRed(), load, folder / "node-red")
        yield load_rows(ours, node_red, await race(FloorSpread(), load, folder / "floor"))
    if rows & {"cuts", "flood"}:
        async with cuts.running_line(folder / "linea1") as line:
            yield quiet_rows(quiet := await cuts.quiet(line, options.cuts))
            if "flood" in rows:
                yield flood_rows(quiet, await cuts.flooded(line, options.cuts))
    if "scale" in rows:
        tenfold = Load(10 * load.devices, 10 * load.changes_per_s, load.seconds)
        yield scale_rows(ours, await race(Pasarela(), tenfold, folder / "tenfold"))


async def main(options: argparse.Namespace) -> bool:
    machine, missed, out, logs = Machine(), False, sys.stdout, io.StringIO()
    print("| benchmark | measured | must | aim |\n| --- | --- | --- | --- |", flush=True)
    try:
        with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stdout(logs):
            async for rows in measure(options, Path(scratch)):
                print(*rows, sep="\n", file=out, flush=True)
                missed |= any(row.must and not row.must.holds(row.measured) for row in rows)
    except Exception:
        print(logs.getvalue(), file=sys.stderr)
        raise
    print(f"\n{machine}")
    return missed


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.race", description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=ROWS, help="all of them by default")
    parser.add_argument("--seconds", type=float, default=15, help="of each Modbus load")
    parser.add_argument("--cuts", type=int, default=1000, help="quiet, and as many flooded")
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))  # for a thousand devices
    random.seed(1)
    gc.disable()  # our own collections would be charged to the contender
    sys.exit(uvloop.run(main(parser.parse_args())))
