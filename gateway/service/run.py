"""Starts every part of a gateway, owns their tasks, and stops them in order."""

import asyncio
import functools
import gc
import signal
import uuid
from collections.abc import Awaitable, Callable
from importlib.metadata import version
from pathlib import Path

import msgspec
from paho.mqtt.client import MQTTMessage

import protocols
from gateway.bus.publisher import Publisher
from gateway.commands.desk import Desk
from gateway.helpers import module_command, supervise
from gateway.journal.writer import Journal
from gateway.service.core import Core
from gateway.service.dispatcher import Dispatcher
from gateway.service.image import Image
from gateway.service.outputs import LOGIC, Outputs
from logic_traccion.engine import Engine
from mappings.problems import Unusable
from mappings.site import Site
from protocols.interface import Context
from protocols.link import Link


class _Stopped(Exception):
    """Ends the task group."""


async def run_gateway(
    site: Site, data: Path, stop: asyncio.Event, on_ready: Callable[[], None]
) -> None:
    """Run until `stop` is set. Raises `Unusable` if it cannot start."""
    journal = Journal(data, site.id)
    writing = asyncio.create_task(journal.run())
    try:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(_vital(asyncio.shield(writing)))
            publisher = await _start(site, data, journal, tasks, on_ready)
            await stop.wait()
            await publisher.say_goodbye()
            raise _Stopped
    except* _Stopped:
        journal.record("stop", site.id, {})
    finally:
        journal.close()
        await writing


async def _vital(work: Awaitable[None]) -> None:
    """A task group takes a task that returns, or cancels itself, for one that is finished."""
    try:
        await work
    except asyncio.CancelledError:
        if (task := asyncio.current_task()) and task.cancelling():
            raise
    raise RuntimeError(f"{work} ended, and the gateway cannot protect without it")


async def _start(
    site: Site, data: Path, journal: Journal, tasks: asyncio.TaskGroup, on_ready: Callable[[], None]
) -> Publisher:
    boot = uuid.uuid4().hex[:12]
    mode = site.about.mode
    journal.record("start", site.id, {"boot": boot, "mode": mode, "version": version("pasarela")})
    engine = Engine(site, journal.kept_under(LOGIC))
    if orphans := engine.orphans():
        raise Unusable(
            f"The journal in {data} holds {', '.join(orphans)}, which the site no longer has.",
            "Put those ids back in the site: a latch must not be lost to a change of name.",
        )
    broker = None if site.mqtt else _start_broker(site, tasks)

    links: dict[str, Link] = {}
    image = Image(site.points, engine.inputs)
    publisher = Publisher(site, boot, lambda: all(link.settled for link in links.values()))
    outputs = Outputs(site, image, journal, publisher, tasks)
    dispatcher = Dispatcher(site, links, tasks, lambda order, error: core.on_delivery(order, error))
    core = Core(engine, image, outputs, dispatcher)
    desk = Desk(site, engine, core.execute, outputs.board, journal, publisher.reply, tasks)
    outputs.on_result = desk.on_result

    def on_command(message: MQTTMessage) -> None:
        with core.guarded():
            desk.on_message(bytes(message.payload), message.retain)

    publisher.commands.subscriptions[f"{site.id}/commands"] = on_command
    journal.on_change = functools.partial(outputs.health, "journal_failed")
    publisher.safety.on_change = functools.partial(outputs.health, "broker_lost")

    context = Context(site.folder, site.about.timezone, may_write=mode == "control")
    for id_, points in site.points_by_device().items():
        device = site.devices[id_]
        driver = protocols.driver_kind(device.protocol)(device, points, context)
        links[id_] = Link(id_, driver, points, device.lost_after_ms / 1000, core)
    gc.freeze()  # what exists by now lives for ever: no collection need stop the loop to scan it

    if broker:
        await broker
    core.start()
    tasks.create_task(core.run())
    tasks.create_task(desk.run())
    for link in links.values():
        tasks.create_task(_vital(link.run()))
    tasks.create_task(_vital(publisher.run()))

    async def when_ready() -> None:
        await publisher.ready.wait()
        outputs.clear_inherited_alarms()
        on_ready()

    tasks.create_task(when_ready())
    if site.influxdb:
        settings = msgspec.json.encode(site.influxdb).decode()
        feed = module_command("gateway.history.feed", str(data), settings)
        tasks.create_task(supervise(feed, functools.partial(outputs.health, "history_delayed")))
    return publisher


def _start_broker(site: Site, tasks: asyncio.TaskGroup) -> "asyncio.Future[None]":
    """The future is done when it listens. We must not publish to a stranger that has its port."""
    started = asyncio.get_running_loop().create_future()

    def on_state(well: bool, reason: str) -> None:
        if started.done():
            return
        if well:
            started.set_result(None)
            return
        remedy = (
            "Stop what is using that port, name it in [mqtt], or set another in [broker] listen."
        )
        started.set_exception(Unusable(f"The embedded broker did not start: {reason}.", remedy))

    tasks.create_task(
        supervise(
            module_command("gateway.bus.broker", site.broker.listen), on_state, signal.SIGTERM
        )
    )
    return started
