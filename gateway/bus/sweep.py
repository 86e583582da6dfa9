"""Clears the retained topics of what a site has lost since an earlier run."""

import asyncio

from paho.mqtt.client import MQTTMessage

from gateway.bus.lane import Lane
from gateway.bus.publisher import Publisher

LEVELS = (
    "points", "devices", "zones", "sections", "gaps", "stations", "sumps", "permits", "sequences",
)  # fmt: skip
QUIET_S = 2.0  # with nothing more from the broker


async def sweep(site: str, boot: str, publisher: Publisher) -> None:
    """Once the gateway is ready, and so has published all that it has."""
    lane, heard = Lane("sweep", boot, publisher.address), asyncio.Event()

    def hear(message: MQTTMessage) -> None:
        if message.retain:
            heard.set()
            topic = message.topic.partition("/")[2]
            if not (publisher.safety.has(topic) or publisher.telemetry.has(topic)):
                publisher.telemetry.remove(topic, even_unknown=True)

    lane.subscriptions = {f"{site}/{level}/#": hear for level in LEVELS}
    async with asyncio.TaskGroup() as tasks:
        listening = tasks.create_task(lane.run())
        while heard.is_set() or not lane.subscribed:
            heard.clear()
            await asyncio.sleep(QUIET_S)
        listening.cancel()
