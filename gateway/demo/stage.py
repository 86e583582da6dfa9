"""Starts the demo's processes, says what runs where, and takes them all down again."""

import asyncio
import contextlib
import shlex
import shutil
import subprocess
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

from rich.console import Console

from gateway.cli.common import count, load, program
from gateway.commands.users import add_user
from gateway.demo import story
from gateway.demo.influxd import influxd_command
from gateway.helpers import child, lines, module_command
from mappings.problems import Unusable
from mappings.site import Site
from simulator.copies import free_port, write_copy

USER, CBTC = "demo-user", "demo-cbtc"
PASSWORD = "demo"  # for a simulated plant on loopback


async def run_demo(site: Site, stop: asyncio.Event, once: bool) -> None:
    console = Console(markup=False, highlight=False, soft_wrap=True)
    with tempfile.TemporaryDirectory(prefix="pasarela-") as scratch:
        async with contextlib.AsyncExitStack() as processes, asyncio.TaskGroup() as tasks:
            show = tasks.create_task(_show(site, Path(scratch), processes, console, once))
            show.add_done_callback(lambda _: stop.set())
            await stop.wait()
            show.cancel()
    with contextlib.suppress(OSError):  # the terminal may be gone
        console.print("\nStopped. Nothing is left running.")


async def _show(
    original: Site, folder: Path, processes: contextlib.AsyncExitStack, console: Console, once: bool
) -> None:
    console.print(f"Starting {original.about.name or original.id} on a simulated plant...")
    running = {}
    tables: dict[str, dict[str, Any]] = {
        "site": {"mode": "control"},
        "broker": {"listen": f"127.0.0.1:{free_port(1883)}"},
        "console": {"listen": f"127.0.0.1:{free_port(8080)}", "training": True},
    }
    if _has_influxdb_1():
        port = free_port(8086)
        command = influxd_command(folder / "influxdb", port, free_port())
        quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        running["InfluxDB"] = await processes.enter_async_context(child(command, **quiet))
        tables["influxdb"] = {"url": f"http://127.0.0.1:{port}"}
    site = load(str(write_copy(original, folder, **tables)))
    add_user(site, USER, "supervisor", folder / f"{USER}.key", PASSWORD)
    add_user(load(str(folder)), CBTC, "cbtc", cbtc_key := folder / f"{CBTC}.key")

    log = processes.enter_context((folder / "log").open("wb"))
    for name, arguments in (
        ("The simulator", ["simulate", str(folder), "--cbtc", CBTC, "--key", str(cbtc_key)]),
        ("The gateway", ["run", str(folder), "--data", str(folder / "data")]),
    ):
        command = module_command("gateway.cli", *arguments)
        process = await processes.enter_async_context(
            child(command, stdout=subprocess.PIPE, stderr=log)
        )
        running[name] = process
        async with contextlib.aclosing(lines(process)) as said:
            if await anext(said, None) is None:  # each prints one message, when it is ready
                raise Unusable(f"{name} did not start.", (folder / "log").read_text())

    _describe(site, console)
    way_back = await story.play(site, console)
    if once:
        return
    where = shlex.quote(str(folder))
    console.print(f"\nOpen the console: {_where(site)}", style="bold")
    console.print("It keeps running until you press Ctrl-C. From another terminal:", style="bold")
    console.print(f"  {program()} watch {where}")
    if site.stops:
        console.print(f"  {program()} inject {where} press {next(iter(site.stops))}")
    console.print(f"  {program()} inject {where} freeze {next(iter(site.devices))}")
    if way_back:
        console.print("To take the zone back to service:", style="bold")
        key = shlex.quote(str(folder / f"{USER}.key"))
        console.print(
            f'  order() {{ {program()} command {where} --user {USER} --key {key} "$@"; }}'
        )
        console.print("  " + "; ".join(f"order {step}" for step in way_back))
    while not (ended := [name for name, process in running.items() if process.poll() is not None]):
        await asyncio.sleep(0.5)
    raise Unusable(f"{ended[0]} ended.", (folder / "log").read_text()[-2000:])


def _where(site: Site) -> str:
    return f"http://{site.console and site.console.listen}, user {USER}, password {PASSWORD}"


def _has_influxdb_1() -> bool:
    if not shutil.which("influxd"):
        return False
    return b"v1." in subprocess.run(["influxd", "version"], capture_output=True, check=False).stdout


def _describe(site: Site, console: Console) -> None:
    kinds = Counter(device.protocol for device in site.devices.values())
    devices = ", ".join(f"{number} {protocol}" for protocol, number in kinds.items())
    history = "the journal alone (InfluxDB 1.x is not on the PATH)"
    if site.influxdb:
        history = f"InfluxDB at {site.influxdb.url}, database {site.id}"
    console.print(
        f"\n  Plant    {count(len(site.points), 'point')} on loopback devices: {devices}"
        f"\n  Gateway  control mode, journal in {site.folder / 'data'}"
        f"\n  Bus      embedded broker at mqtt://{site.broker.listen}, topics {site.id}/#"
        f"\n  Console  {_where(site)}"
        f"\n  History  {history}"
    )
