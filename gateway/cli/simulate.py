"""`pasarela simulate` and `pasarela inject`."""

import asyncio
import contextlib
import functools
import shlex
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from gateway.cli.common import (
    SiteName,
    count,
    load,
    program,
    refuse_if_any,
    run_until_stopped,
    site_folder,
)
from simulator import control, faults
from simulator.behaviours import read_behaviours
from simulator.copies import write_copy
from simulator.serving import Simulator

ACTIONS_HELP = "\b\nActions:\n" + "\n".join(f"  {n} {use}" for n, use in faults.ACTIONS.items())


def simulate(
    name: SiteName,
    copy: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Write a copy of the site there, with its devices on free loopback ports and "
            "no [mqtt] or [influxdb], and serve that.",
        ),
    ] = None,
) -> None:
    """Serve a site's devices over their real protocols, from an electrical model of the line."""
    site = load(name)
    if copy:
        name = str(write_copy(site, copy))
        site = load(name)
    behaviours, problems = read_behaviours(site)
    refuse_if_any(problems)

    async def work(stop: asyncio.Event) -> None:
        simulator = Simulator(site, behaviours)
        async with simulator.serving(), asyncio.TaskGroup() as tasks:
            inject_ = functools.partial(faults.inject, simulator)
            with contextlib.closing(await control.listen(site.folder, inject_)):
                running = tasks.create_task(simulator.run())
                quoted = shlex.quote(name)
                example = f"press {next(iter(site.stops))}" if site.stops else "--help"
                print(
                    f"Simulating {site.id}: {count(len(site.devices), 'device')}, "
                    f"{count(len(site.points), 'point')}.\n"
                    f"  {program()} run {quoted}\n  {program()} inject {quoted} {example}",
                    flush=True,
                )
                await stop.wait()
                running.cancel()

    run_until_stopped(work)


def inject(
    name: SiteName,
    action: str,
    target: str,
    value: Annotated[str | None, typer.Argument()] = None,
) -> None:
    """Press a stop or inject a fault in a running simulator."""
    if action not in faults.ACTIONS:
        raise typer.BadParameter(f"Use one of: {', '.join(faults.ACTIONS)}.", param_hint="ACTION")
    result = control.send(site_folder(name), action, target, value)
    if result is not None:
        print(result if isinstance(result, str) else msgspec.json.encode(result).decode())
