"""What the commands share."""

import asyncio
import json
import logging
import os
import shlex
import shutil
import signal
import sys
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import Annotated

import typer
import uvloop

import protocols
from gateway.journal.periods import Archive
from mappings.loader import check_site, find_site
from mappings.problems import Problem, Unusable
from mappings.site import Site

SiteName = Annotated[
    str,
    typer.Argument(metavar="SITE", help="A folder with a site.toml, or a bundled site: linea1."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Data = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="The gateway's data folder.  [default: ~/.local/state/pasarela/<site id>]",
    ),
]
From = Annotated[
    str | None,
    typer.Option(
        "--from", metavar="TIME", help='In the site\'s zone: "2026-03-09 14:30", or 14:30.'
    ),
]
To = Annotated[str | None, typer.Option("--to", metavar="TIME")]


def data_folder(site: Site, data: Path | None) -> Path:
    # Not under the working directory: where a gateway is started from must not lose its latches.
    states = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return data or states / "pasarela" / site.id


def open_period(
    site: Site, data: Path | None, start: str | None, end: str | None
) -> tuple[Archive, int, int]:
    archive = Archive(site, data_folder(site, data))
    try:
        first, last = (
            archive.moment(text) if text else edge
            for text, edge in zip((start, end), archive.span, strict=True)
        )
    except Unusable as error:
        raise typer.BadParameter(str(error)) from None
    if first > min(last, archive.span[1]) or last < archive.span[0]:
        recorded = " to ".join(map(archive.shown, archive.span))
        raise Unusable("Nothing is recorded in that period.", f"The journal runs from {recorded}.")
    return archive, first, last


def quiet_logs(verbose: bool) -> None:
    logging.basicConfig(format="%(asctime)s %(message)s")
    for library in ("asyncua", "hat", "pymodbus"):  # we say what matters of a link, once
        logging.getLogger(library).setLevel(logging.WARNING if verbose else logging.CRITICAL)
    if verbose:
        logging.getLogger("protocols").setLevel(logging.DEBUG)


def site_folder(name: str) -> Path:
    try:
        return find_site(name)
    except Unusable as error:
        raise typer.BadParameter(str(error), param_hint="SITE") from None


def load(name: str, need_secrets: bool = False, as_json: bool = False) -> Site:
    checked = check_site(site_folder(name), protocols.device_kinds(), need_secrets)
    if as_json and checked.problems:
        print(json.dumps({"ok": False, "problems": [p.as_json() for p in checked.problems]}))
    refuse_if_any(checked.problems)
    assert checked.site
    return checked.site


def refuse_if_any(problems: Sequence[Problem]) -> None:
    if problems:
        print(*problems, count(len(problems), "problem") + ".", sep="\n", file=sys.stderr)
        raise typer.Exit(1)


def program() -> str:
    """How to call us from another terminal: after `make demo` we are not on the PATH."""
    script = Path(sys.executable).with_name("pasarela")
    return (
        shlex.quote(str(script)) if script.exists() and not shutil.which("pasarela") else "pasarela"
    )


def count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def run_until_stopped(work: Callable[[asyncio.Event], Awaitable[None]], fast: bool = False) -> None:
    """The event is set by Ctrl-C, SIGTERM, or the loss of the terminal."""

    async def main() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
        await work(stop)

    try:
        with asyncio.Runner(loop_factory=uvloop.new_event_loop if fast else None) as runner:
            runner.run(main())
    except ExceptionGroup as group:
        first: BaseException = group
        while isinstance(first, ExceptionGroup):
            first = first.exceptions[0]
        if isinstance(first, Unusable):
            raise first from None
        raise
