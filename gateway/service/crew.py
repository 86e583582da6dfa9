"""The gateway's helper processes, for whatever is slow or exposed."""

import asyncio
import functools
from collections.abc import Coroutine, Iterator
from pathlib import Path

import msgspec

from gateway.helpers import module_command, supervise
from gateway.service.clock import LoopClock
from gateway.service.outputs import Outputs
from gateway.service.vitals import Vitals
from mappings.site import Site


class Crew:
    def __init__(
        self, site: Site, data: Path, outputs: Outputs, clock: LoopClock, vitals: Vitals
    ) -> None:
        self._site, self._data = site, data
        self._outputs, self._clock, self._vitals = outputs, clock, vitals
        self._outdated = asyncio.Event()

    def start_again(self, site: Site | None = None) -> None:
        """For another site, or another journal."""
        self._site = site or self._site
        self._outdated.set()

    async def run(self) -> None:
        while True:
            self._outdated.clear()
            async with asyncio.TaskGroup() as tasks:
                running = [tasks.create_task(work) for work in self._work()]
                await self._outdated.wait()
                for task in running:
                    task.cancel()

    def _work(self) -> Iterator[Coroutine[None, None, None]]:
        site, data, health = self._site, str(self._data), self._outputs.health
        if site.influxdb:
            settings = msgspec.json.encode(site.influxdb).decode()
            feed = module_command("gateway.history.feed", data, settings)
            yield supervise(feed, functools.partial(health, "history_delayed"))
        else:
            health("history_delayed", True, "")
        if site.console:
            console = module_command(
                "gateway.console", str(site.folder), self._outputs.digest, data
            )
            yield supervise(console, functools.partial(health, "console_failed"))
        else:
            health("console_failed", True, "")
