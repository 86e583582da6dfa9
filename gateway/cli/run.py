"""`pasarela run`."""

import asyncio
import os
import signal
import threading

from gateway.cli.common import Data, SiteName, count, data_folder, load, run_until_stopped
from mappings.loader import find_site
from mappings.problems import Unusable


def run(name: SiteName, data: Data = None) -> None:
    """Run the gateway."""
    site = load(name, need_secrets=True)
    from gateway.bus.publisher import broker_address
    from gateway.reload.control import ask
    from gateway.service.logs import logging_aside, say
    from gateway.service.memory import share_one_heap
    from gateway.service.run import run_gateway

    share_one_heap()
    folder = data_folder(site, data)

    def on_ready() -> None:
        say(
            f"{site.id} is running in {site.about.mode} mode: {count(len(site.points), 'point')}, "
            f"bus at {broker_address(site).url}, data in {folder}"
            + (f", console at {site.console.url}" if site.console else ""),
        )

    def on_standby() -> None:
        say(f"{site.id} is standing by: data in {folder}")

    def reload() -> None:
        try:
            say(ask(folder, find_site(name)).text)
        except Unusable as error:
            say(str(error))

    async def work(stop: asyncio.Event) -> None:
        if not _has_terminal():  # or else SIGHUP says that it has been closed
            asyncio.get_running_loop().add_signal_handler(
                signal.SIGHUP, lambda: threading.Thread(target=reload, daemon=True).start()
            )
        await run_gateway(site, folder, stop, on_ready, on_standby)

    with logging_aside():
        run_until_stopped(work, fast=True)


def _has_terminal() -> bool:
    try:
        os.close(os.open(os.ctermid(), os.O_RDONLY))
    except OSError:
        return False
    return True
