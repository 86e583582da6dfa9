"""Starts every part of a gateway, owns their tasks, and stops them in order."""

import asyncio
import contextlib
import functools
import gc
import uuid
from collections.abc import Awaitable, Callable
from pathlib import Path

import msgspec
from paho.mqtt.client import MQTTMessage

import protocols
from gateway.bus.embedded import start_broker
from gateway.bus.publisher import Publisher
from gateway.commands.desk import Desk
from gateway.journal.writer import Journal
from gateway.service.clock import LoopClock
from gateway.service.core import Core
from gateway.service.crew import Crew
from gateway.service.dispatcher import Dispatcher
from gateway.service.outputs import LOGIC, Wires
from gateway.service.permits import DurablePermits
from gateway.service.vitals import Vitals
from logic_traccion.engine import Engine
from mappings.problems import Unusable
from mappings.site import Site
from pasarela_bus import Alarm, Chain
from protocols.interface import Context
from protocols.link import Link


class _Stopped(Exception):
    """Ends the task group."""


async def run_gateway(
    site: Site, data: Path, stop: asyncio.Event, on_ready: Callable[[], None]
) -> None:
    """Run until `stop` is set. Raises `Unusable` if it cannot start."""
    journal = Journal(data, site.id, site.retention)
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
    engine = Engine(site, journal.kept_under(LOGIC))
    if orphans := engine.orphans():
        raise Unusable(
            f"The journal in {data} holds {', '.join(orphans)}, which the site no longer has.",
            "Put those ids back in the site: a latch must not be lost to a change of name.",
        )
    broker = None if site.mqtt else start_broker(site, tasks)[0]

    links: dict[str, Link] = {}
    clock = LoopClock()
    publisher = Publisher(site, boot, lambda: all(link.settled for link in links.values()))
    permits = DurablePermits(journal, publisher.publish, tasks)
    dispatcher = Dispatcher(
        site,
        links,
        tasks,
        lambda order: core.on_leaving(order),
        lambda order, error: core.on_delivery(order, error),
    )
    wires = Wires(
        permits.publish, publisher.publish, publisher.remove, publisher.safety.when_acknowledged
    )
    core = Core(site, engine, boot, clock, journal, wires, dispatcher.send)
    outputs = core.outputs
    vitals = Vitals(journal, publisher, links)
    core.vitals, clock.on_pulse = vitals.for_history, vitals.on_pulse
    journal.on_seal = lambda head: publisher.publish(
        "chain", Chain(ts=clock.wall(), record=head.id, hash=head.link)
    )
    desk = Desk(site, core, clock, journal, publisher.reply, tasks)
    outputs.on_result = desk.on_result

    def on_retained_alarm(message: MQTTMessage) -> None:
        """The broker may hold an alarm that this journal never saw."""
        with contextlib.suppress(ValueError, msgspec.DecodeError):
            if message.retain and msgspec.json.decode(message.payload, type=Alarm).active:
                outputs.board.inherit(message.topic.rpartition("/")[2])

    publisher.telemetry.subscriptions[f"{site.id}/alarms/+"] = on_retained_alarm

    def on_command(message: MQTTMessage) -> None:
        with clock.guarded():
            desk.on_message(bytes(message.payload), message.retain)

    publisher.commands.subscriptions[f"{site.id}/commands"] = on_command
    journal.on_change = functools.partial(outputs.health, "journal_failed")
    publisher.safety.on_change = functools.partial(outputs.health, "broker_lost")

    wholes = {detector.counter: detector.fields for detector in site.tyre_detectors.values()}
    context = Context(site.folder, site.about.timezone, mode == "control", wholes)
    for id_, points in site.points_by_device().items():
        device = site.devices[id_]
        driver = protocols.driver_kind(device.protocol)(device, points, context)
        links[id_] = Link(id_, driver, points, device.lost_after_ms / 1000, core)
    gc.freeze()  # what exists by now lives for ever: no collection need stop the loop to scan it
    gc.set_threshold(10_000)  # above what waits for the journal, which is freed with no collection

    if broker:
        await broker
    core.start()
    tasks.create_task(clock.run(on_end=core.release))
    tasks.create_task(desk.run())
    for link in links.values():
        tasks.create_task(_vital(link.run()))
    tasks.create_task(_vital(publisher.run()))

    async def when_ready() -> None:
        await publisher.ready.wait()
        gc.freeze()  # and so does what the first reading of every point has made
        outputs.all_is_read()
        on_ready()

    tasks.create_task(when_ready())
    tasks.create_task(Crew(site, data, outputs, clock, vitals).run())
    return publisher
