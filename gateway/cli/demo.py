"""`pasarela demo`."""

from typing import Annotated

import typer

from gateway.cli.common import load, run_until_stopped


def demo(
    name: Annotated[str, typer.Argument(metavar="[SITE]", help="The site to simulate.")] = "linea1",
    once: Annotated[bool, typer.Option("--once", help="Stop after the emergency cut.")] = False,
) -> None:
    """Run Line 1 on a simulated plant, and play an emergency cut."""
    site = load(name)
    from gateway.demo.stage import run_demo

    run_until_stopped(lambda stop: run_demo(site, stop, once))
