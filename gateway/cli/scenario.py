"""`pasarela scenario`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from gateway.cli.command import KeyFile
from gateway.cli.common import AsJson, SiteName, load, refuse_if_any
from mappings.samples import now_ms


def scenario(
    name: SiteName,
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SCENARIO]...", help="The site's own, or files.  [default: all]"),
    ] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Play it on the running simulator and its gateway.")
    ] = False,
    user: Annotated[
        str | None, typer.Option(help="Live: who gives its commands. With none, a trainee does.")
    ] = None,
    key: KeyFile = None,
    slack: Annotated[
        float, typer.Option(min=0, metavar="SECONDS", help="Live: added to each time limit.")
    ] = 3,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Virtual: write a journal in this new folder."),
    ] = None,
    listing: Annotated[bool, typer.Option("--list", help="Only list them.")] = False,
    as_json: AsJson = False,
) -> None:
    """Play timed faults, and check what follows: on a virtual clock, or live for an instructor."""
    import logging

    from gateway.commands.client import Client
    from gateway.commands.users import default_key_path, read_private_key
    from gateway.training.live import LiveStage
    from gateway.training.player import play
    from gateway.training.script import read_scenario, scenario_files
    from gateway.training.virtual import VirtualStage
    from simulator.behaviours import read_simulation

    site = load(name, as_json=as_json)
    simulation = read_simulation(site)
    read = [read_scenario(path) for path in scenario_files(site, names or [])]
    refuse_if_any([*simulation.problems, *(problem for _, found in read for problem in found)])
    out = sys.stderr if as_json else sys.stdout
    if listing:
        titles = {it.name: it.title for it, _ in read}
        print(
            json.dumps(titles) if as_json else "\n".join(f"{k:20} {t}" for k, t in titles.items())
        )
        return
    if (live or data) and len(read) > 1:
        raise typer.BadParameter(
            "Name one: each begins with the line in service.", param_hint="SCENARIO"
        )
    if (live and data) or (user and not live):
        raise typer.BadParameter("--user goes with --live, and --data without it.")
    logging.getLogger("gateway.alarms").setLevel(logging.ERROR)

    def tell(text: str) -> None:
        if len(read) == 1:
            print(text, file=out, flush=True)

    failures = {}
    for it, _ in read:
        tell(it.title or it.name)
        if live:
            signer = read_private_key(key or default_key_path(site, user)) if user else None
            client = Client(site, user, signer) if user and signer else None
            with LiveStage(site, client).opened() as stage:
                failures[it.name] = play(it, stage, tell, slack)
        else:
            count = simulation.stock.count if it.trains is None else it.trains
            stock = msgspec.structs.replace(simulation.stock, count=count)
            with VirtualStage(site, simulation._replace(stock=stock), now_ms(), data) as virtual:
                failures[it.name] = play(it, virtual, tell)
        failure = failures[it.name]
        print(f"{it.name}: {f'FAILED. {failure}' if failure else 'passed'}", file=out, flush=True)
    if as_json:
        print(json.dumps({"ok": not any(failures.values()), "failures": failures}))
    raise typer.Exit(any(failures.values()))
