"""`pasarela simulate` and `pasarela inject`."""

import asyncio
import contextlib
import shlex
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from gateway.cli.command import KeyFile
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
from simulator.behaviours import read_simulation
from simulator.copies import write_copy
from simulator.fleet import Fleet
from simulator.miswiring import FORMS, as_built
from simulator.serving import Simulator

ACTIONS_HELP = "\b\nActions:\n" + "\n".join(f"  {n} {use}" for n, use in faults.ACTIONS.items())

Planted = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FAULT", help=f"A wiring fault: {'. '.join(map(' '.join, FORMS.items()))}."
    ),
]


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
    trains: Annotated[
        int | None,
        typer.Option(min=0, max=500, help="How many run.  [default: as simulation.toml says]"),
    ] = None,
    cbtc: Annotated[
        str | None, typer.Option(metavar="USER", help="The trains report under this user's key.")
    ] = None,
    key: KeyFile = None,
    plant: Planted = None,
) -> None:
    """Serve a site's devices over their real protocols, from a model of the line and its trains."""
    from gateway.bus.publisher import subscriber
    from gateway.commands.client import Sender
    from gateway.commands.tokens import sign
    from gateway.commands.users import default_key_path, read_private_key

    site = load(name)
    if copy:
        name = str(write_copy(site, copy))
        site = load(name)
    behaviours, stock, problems = read_simulation(site)
    refuse_if_any(problems)
    stock = stock if trains is None else msgspec.structs.replace(stock, count=trains)
    if cbtc and cbtc not in site.users:
        raise typer.BadParameter('Add it first, with "pasarela user add".', param_hint="--cbtc")
    signer = read_private_key(key or default_key_path(site, cbtc)) if cbtc else None

    async def work(stop: asyncio.Event) -> None:
        simulator = Simulator(as_built(site, plant or ()), behaviours)
        async with simulator.serving(), asyncio.TaskGroup() as tasks:
            with contextlib.ExitStack() as stack:
                stack.callback((await control.listen(site.folder, simulator.inject)).close)
                running = [tasks.create_task(simulator.run())]
                if stock.count:
                    fleet = Fleet(simulator.plant, stock, stack.enter_context(subscriber(site)))
                    sender = stack.enter_context(Sender(site)) if signer else None

                    def report(train: int, args: dict[str, Any]) -> None:
                        if sender and signer and cbtc:
                            signed = sign(signer, cbtc, site.id, "train.report", str(train), args)
                            sender.send_now(signed[1])

                    running.append(tasks.create_task(simulator.run_trains(fleet, report)))
                quoted = shlex.quote(name)
                example = f"press {next(iter(site.stops))}" if site.stops else "--help"
                print(
                    f"Simulating {site.id}: {count(len(site.devices), 'device')}, "
                    f"{count(len(site.points), 'point')}, {count(stock.count, 'train')}.\n"
                    f"  {program()} run {quoted}\n  {program()} inject {quoted} {example}",
                    flush=True,
                )
                await stop.wait()
                for task in running:
                    task.cancel()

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
