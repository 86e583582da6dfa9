"""Carries the logic's orders to the field."""

import asyncio
import time
from collections.abc import Callable, Mapping

from logic_traccion.decisions import Order
from mappings.site import Site
from protocols.interface import NotDelivered, OrderError
from protocols.link import Link

RETRY_S = 0.05


class Dispatcher:
    def __init__(
        self,
        site: Site,
        links: Mapping[str, Link],
        tasks: asyncio.TaskGroup,
        on_delivery: Callable[[Order, str | None], None],  # None: the device took it
    ) -> None:
        self._site, self._links, self._tasks, self._on_delivery = site, links, tasks, on_delivery
        self._latest: dict[str, Order] = {}  # by point

    def send(self, order: Order) -> None:
        if self._site.about.mode != "control":
            raise RuntimeError(f"G6: an order was to be sent in {self._site.about.mode} mode")
        self._latest[order.point] = order
        self._tasks.create_task(self._deliver(order))

    async def _deliver(self, order: Order) -> None:
        """Every order is restrictive, so it is tried until G5 gives up or another replaces it."""
        point = self._site.points[order.point]
        give_up = time.monotonic() + self._site.rules.feedback_ms / 1000 - RETRY_S
        while True:
            try:
                await self._links[point.device].write(point, order.value)
            except OrderError as error:
                if isinstance(error, NotDelivered) and time.monotonic() < give_up:
                    await asyncio.sleep(RETRY_S)
                    if self._latest[order.point] is order:
                        continue
                self._on_delivery(order, str(error))
                return
            self._on_delivery(order, None)
            return
