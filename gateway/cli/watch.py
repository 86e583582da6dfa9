"""`pasarela watch`."""

import contextlib
import time
from typing import Annotated

import typer

from gateway.cli.common import SiteName, load
from mappings.problems import Unusable
from mappings.schema import vet_id

FIRST_WAIT_S = 3.0
REFRESH_S = 0.2
SETTLE_S = 0.5


def watch(
    name: SiteName,
    once: Annotated[
        bool, typer.Option("--once", help="Print the view once; exit 1 if the gateway is silent.")
    ] = False,
    as_id: Annotated[
        str | None, typer.Option("--as", metavar="ID", help="Watch a playback under this id.")
    ] = None,
) -> None:
    """Show zones, sections and alarms as they change."""
    site = load(name)
    from rich.console import Console
    from rich.live import Live

    from gateway.bus.accounts import OWN_ACCOUNT
    from gateway.bus.publisher import subscriber
    from gateway.cli.view import view

    console = Console()
    with subscriber(site, as_id and vet_id(as_id)) as bus, contextlib.suppress(KeyboardInterrupt):
        deadline = time.monotonic() + FIRST_WAIT_S
        while not bus.trusted and not bus.refusal and time.monotonic() < deadline:
            time.sleep(0.05)
        if why := bus.refusal:
            raise Unusable(
                f"The bus cannot be used: {why}.", f"Check the site's [mqtt]. {OWN_ACCOUNT}"
            )
        # A heartbeat can overtake the retained topics, and a standing alarm would then be left out.
        heard, deadline = 0, time.monotonic() + FIRST_WAIT_S
        while heard < (heard := len(bus.last_heard())) and time.monotonic() < deadline:
            time.sleep(SETTLE_S)
        if once:
            trusted = bus.trusted
            console.print(view(site, bus))
            raise typer.Exit(not trusted)
        if console.is_terminal:
            with Live(console=console, screen=True, auto_refresh=False) as live:
                while True:
                    live.update(view(site, bus), refresh=True)
                    time.sleep(REFRESH_S)
        shown = ""
        while True:  # into a pipe or a file: the whole view at each change
            with console.capture() as frame:
                console.print(view(site, bus))
            if frame.get() != shown:
                print(shown := frame.get(), flush=True)
            time.sleep(REFRESH_S)
