"""`pasarela replay`."""

import asyncio
import contextlib
import socket
import sys
import threading
from typing import Annotated

import msgspec
import typer

from gateway.cli.common import (
    AsJson,
    Data,
    From,
    SiteName,
    To,
    count,
    load,
    open_period,
    program,
    run_until_stopped,
)
from gateway.journal.periods import Archive
from mappings.fields import vet_url
from mappings.problems import Unusable
from mappings.schema import vet_id
from mappings.site import Mqtt, Site


def replay(
    name: SiteName,
    data: Data = None,
    start: From = None,
    end: To = None,
    as_id: Annotated[
        str | None,
        typer.Option("--as", metavar="ID", help="Its id on the bus.  [default: <site id>-replay]"),
    ] = None,
    speed: Annotated[
        float, typer.Option(min=-99_999, max=99_999, help="Times real time; negative is backwards.")
    ] = 1,
    url: Annotated[
        str | None, typer.Option(metavar="mqtt://HOST:PORT", help="In place of the site's broker.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Instead, run its inputs through the logic again.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Play a recorded period onto the bus under another id, or check its decisions."""
    from gateway.bus.embedded import start_broker
    from gateway.bus.publisher import visitor_address
    from gateway.replay.playback import CONTROLS, Playback

    site = load(name, as_json=as_json)
    archive, first, last = open_period(site, data, start, end)
    if check:
        raise typer.Exit(not _check(site, archive, first, last, as_json))
    if as_json or not abs(speed) < 1e5:
        raise typer.BadParameter("--json goes with --check, and --speed takes a number.")
    if (id_ := vet_id(as_id or f"{site.id}-replay")) == site.id:
        raise typer.BadParameter("A playback must not pass for the line.", param_hint="--as")
    if url:
        try:
            vet_url(url, "mqtt", "mqtts")
        except Unusable as error:
            raise typer.BadParameter(str(error), param_hint="--url") from None
        # Another broker is never told the gateway's password.
        site = msgspec.structs.replace(
            site, mqtt=Mqtt(url=url, ca_file=site.mqtt.ca_file if site.mqtt else None)
        )
    address = visitor_address(site)

    async def work(stop: asyncio.Event) -> None:
        loop, span = asyncio.get_running_loop(), archive.span
        playback = Playback(archive, id_, address, (max(first, span[0]), min(last, span[1])))
        playback.speed, playback.position = speed, playback.span[speed < 0]
        at_controls = threading.Event()

        def obey(text: str) -> None:
            try:
                stop.set() if text.strip() == "quit" else playback.control(text)
            except Unusable as error:
                print(error, file=sys.stderr)
            pace = "paused" if playback.paused else f"× {playback.speed:g}"
            print(f"{archive.shown(int(playback.position))}  {pace}", flush=True)

        def read() -> None:
            with (
                contextlib.suppress(RuntimeError, OSError),
                open(0, "rb", 0, closefd=False) as keys,
            ):
                for text in keys:
                    loop.call_soon_threadsafe(obey, text.decode(errors="replace"))
                loop.call_soon_threadsafe(at_controls.clear)

        def on_ready() -> None:
            period = " to ".join(map(archive.shown, playback.span))
            print(
                f"Playing {period} as {id_} on {address.url}."
                f"\n  {program()} watch {name} --as {id_}\nType {CONTROLS}.",
                flush=True,
            )
            at_controls.set()
            threading.Thread(target=read, daemon=True).start()

        async with asyncio.TaskGroup() as tasks:
            helpers = set()
            if not site.mqtt and not _is_listening(address.host, address.port):
                listening, broker = start_broker(site, tasks)
                helpers.add(broker)
                await listening
            playing = tasks.create_task(playback.run(on_ready, at_controls.is_set))
            playing.add_done_callback(lambda _: stop.set())
            await stop.wait()
            playing.cancel()
            await asyncio.wait([playing])
            for helper in helpers:
                helper.cancel()

    run_until_stopped(work)


def _is_listening(host: str, port: int) -> bool:
    with contextlib.suppress(OSError), socket.create_connection((host, port), 2):
        return True
    return False


def _check(site: Site, archive: Archive, first: int, last: int, as_json: bool) -> bool:
    from gateway.replay.rerun import rerun

    verdict = rerun(site, archive, first, last)
    if as_json:
        print(msgspec.json.encode(verdict).decode())
        return verdict.ok
    for it in verdict.differences:
        print(f"{archive.shown(it.at)}  {it.input} (record {it.record})")
        print(*(f"  then: {x}" for x in it.recorded), *(f"  now:  {x}" for x in it.rerun), sep="\n")
    if verdict.site_changed:
        print("The site's files have changed since this was recorded.")
    if verdict.unchecked:
        print(f"{count(verdict.unchecked, 'input')} could not be checked: records are missing.")
    print(
        f"{count(verdict.inputs, 'input')} and {count(verdict.decisions, 'decision')}: "
        + (
            f"they differ after {count(verdict.different, 'input')}."
            if verdict.different
            else "none differs."
        )
    )
    return verdict.ok
