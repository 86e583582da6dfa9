"""`pasarela run`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.common import SiteName, count, load, run_until_stopped


def run(
    name: SiteName,
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Where all that it stores goes.  [default: ~/.local/state/pasarela/<site id>]",
        ),
    ] = None,
) -> None:
    """Run the gateway."""
    site = load(name, need_secrets=True)
    from gateway.bus.publisher import broker_address
    from gateway.service.run import run_gateway

    # Not under the working directory: where a gateway is started from must not lose its latches.
    states = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    folder = data or states / "pasarela" / site.id

    def on_ready() -> None:
        print(
            f"{site.id} is running in {site.about.mode} mode: {count(len(site.points), 'point')}, "
            f"bus at {broker_address(site).url}, data in {folder}",
            flush=True,
        )

    run_until_stopped(lambda stop: run_gateway(site, folder, stop, on_ready), fast=True)
