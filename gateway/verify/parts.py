"""Splits a line into parts that are small enough to search."""

from collections.abc import Iterable

from msgspec.structs import replace

from gateway.verify.geography import Geography
from mappings.layout import Station
from mappings.site import Site


def part_around(geography: Geography, sections: Iterable[str]) -> Site:
    """A site of these sections, with all of their zones and all that any closing could join.

    Stops of one zone differ only in station and device, so its first and last stand for all.
    """
    site, nodes = geography.site, set(sections)
    while True:
        zones = {zone for node in nodes if (zone := geography.zone.get(node))}
        more = geography.joined(
            nodes.union(*(geography.sections[z] for z in zones)), geography.feeders
        )
        if more == nodes:
            break
        nodes = more
    few = {
        stop for zone in zones for stop in (*geography.stops[zone][:1], *geography.stops[zone][-1:])
    }
    part = replace(
        site := bare(site),
        zones={id_: zone for id_, zone in site.zones.items() if id_ in zones},
        sections={id_: section for id_, section in site.sections.items() if id_ in nodes},
        substations={id_: sr for id_, sr in site.substations.items() if id_ in nodes},
        switches={
            id_: replace(switch, guards=tuple(zone for zone in switch.guards if zone in zones))
            for id_, switch in site.switches.items()
            if nodes.intersection(switch.between)
        },
        stations={
            id_: station
            for id_, station in site.stations.items()
            if site.sections_at(station.pk)[0] in nodes
        },
        stops={id_: stop for id_, stop in site.stops.items() if id_ in few},
    )
    used = frozenset(traction_points(part))
    alarms = {point for it in (part.switches | part.substations).values() for point in it.alarms}
    points = {id_: site.points[id_] for id_ in sorted(used | alarms)}
    return replace(part, points=points, used_points=used)


def bare(site: Site) -> Site:
    """With nothing that a switch or a section's state does not depend on."""
    return replace(
        site,
        stations={id_: Station(pk=s.pk, turnback=s.turnback) for id_, s in site.stations.items()},
        line=replace(site.line, seismic=()),
        equipment={}, sumps={}, rooms={}, tyre_detectors={}, alarms={}, sequences={},
    )  # fmt: skip


def without_votes(site: Site) -> Site:
    """Each vote as one plain contact. The votes themselves are searched apart."""
    contacts = {
        id_: replace(site.points[vote.inputs[0]], id=id_, command="")
        for id_, vote in site.votes.items()
    }
    used = site.used_points | contacts.keys()
    return replace(site, votes={}, points=site.points | contacts, used_points=frozenset(used))


def traction_points(site: Site) -> list[str]:
    """Those on which an order, or a section's state, can depend."""
    points: list[str | None] = [switch.position for switch in site.switches.values()]
    points += [stop.point for stop in site.stops.values()]
    points += [substation.in_service for substation in site.substations.values()]
    for zone in site.zones.values():
        points += (zone.cz, zone.cufs, zone.loop_open, zone.test_output)
    for section in site.sections.values():
        points += (section.voltage, section.short_circuit, section.broken_guide_bar)
    return list(dict.fromkeys(filter(None, points)))
