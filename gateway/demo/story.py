"""Presses a stop, and tells what the bus and InfluxDB then say."""

import asyncio
import time
from collections.abc import Callable

from rich.console import Console

from gateway.bus.publisher import subscriber
from gateway.cli.view import view
from gateway.demo.influxd import query
from logic_traccion.network import Network
from mappings.problems import Unusable
from mappings.site import Site
from simulator import control

PATIENCE_S = 30
PAUSE_S = 1.5  # for the reader


async def play(site: Site, console: Console) -> list[str]:
    """Returns the commands that undo the cut."""
    with subscriber(site) as bus:
        await _until(lambda: bus.trusted, "the gateway's heartbeat")
        if not site.stops:
            console.print("\nThis site has no stops, so there is no cut to play.")
            return []
        ruptors = [id_ for id_, stop in site.stops.items() if stop.kind == "ruptor"] or [
            *site.stops
        ]
        stop = ruptors[len(ruptors) // 2]
        station_id = site.stops[stop].station
        station = site.stations[station_id]
        zone = site.station_zone(station_id) or ""
        sections = [id_ for id_, section in site.sections.items() if section.zone == zone]
        await _until(
            lambda: all(bus.section(s).state != "unknown" for s in sections), "the sections"
        )
        live = sum(bus.section(id_).state == "live" for id_ in site.sections)
        console.print(f"\n{live} of {len(site.sections)} sections are live.")
        await asyncio.sleep(PAUSE_S)

        console.print(f"Someone pulls {stop} at {station.name or station_id}.", style="bold")
        pressed = time.monotonic()
        await asyncio.to_thread(control.send, site.folder, "press", stop)
        steps: dict[str, Callable[[], bool]] = {
            f"zone {zone} is cut, and its CZ withdrawn": lambda: bus.zone(zone).cut,
            "regeneration and traction are inhibited": lambda: all(
                bus.section(s).regeneration == "inhibited" for s in sections
            ),
            f"trains brake at {station_id}": lambda: bus.station(station_id).emergency_brake,
            f"its feeders are open; dead: {', '.join(sections)}": lambda: all(
                bus.section(s).state == "dead" for s in sections
            ),
        }
        for text, has_happened in steps.items():
            # Untrusted, the subscriber answers restrictively, which would pass for a cut.
            await _until(lambda: bus.trusted and has_happened(), text)  # noqa: B023
            console.print(f"  {1000 * (time.monotonic() - pressed):5.0f} ms  {text}")
        await asyncio.to_thread(control.send, site.folder, "release", stop)
        await asyncio.sleep(PAUSE_S)
        console.print("It is released, and the cut stays latched.\n")
        console.print(view(site, bus), soft_wrap=False)

    if site.influxdb:
        url = site.influxdb.url
        influxql = (
            f"SELECT state, regeneration FROM sections WHERE section = '{sections[0]}' "
            "ORDER BY time DESC LIMIT 3"
        )
        await _until(
            lambda: any(r["state"] == "dead" for r in query(url, site.id, influxql)), "InfluxDB"
        )
        console.print(f"\nInfluxDB has the history: {influxql}")
        for row in reversed(query(url, site.id, influxql)):
            console.print(f"  {row['time']}  {row['state']:8} regeneration {row['regeneration']}")
    opened = sorted(Network(site).cut_by[zone], key=lambda id_: site.switches[id_].kind == "ITP")
    return [f"reset {zone}", f"zone.authorize {zone}", *(f"switch.close {id_}" for id_ in opened)]


async def _until(condition: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            raise Unusable(
                f"The demo waited {PATIENCE_S} s in vain for: {what}.",
                'See what "pasarela check" warns of in this site.',
            )
        await asyncio.sleep(0.005)
