"""T13: a permit is durable before anyone hears of it."""

import asyncio

from gateway.journal.writer import Journal
from gateway.service.outputs import Publish
from gateway.standby.seat import Seat
from pasarela_bus import Message, Permits

DURABLE_S = 2.0


class DurablePermits:
    def __init__(
        self, journal: Journal, seat: Seat, publish: Publish, tasks: asyncio.TaskGroup
    ) -> None:
        self._journal, self._seat, self._publish, self._tasks = journal, seat, publish, tasks
        self._latest: dict[str, Message] = {}

    def publish(self, topic: str, message: Message, safety: bool) -> None:
        if isinstance(message, Permits):
            is_first, self._latest[topic] = topic not in self._latest, message
            if not is_first:
                self._tasks.create_task(self._publish_when_durable(topic, message))
                return
        self._publish(topic, message, safety)

    async def _publish_when_durable(self, topic: str, message: Message) -> None:
        while self._latest[topic] is message and not (
            await self._journal.flush(DURABLE_S) and await self._seat.share(DURABLE_S)
        ):
            await asyncio.sleep(DURABLE_S)
        if self._latest[topic] is message:
            self._publish(topic, message, True)
