"""Faults of a line that show only when its parts are put together."""

import itertools
from collections.abc import Set

from mappings.problems import Findings, Place
from mappings.site import Site


def check_layout(site: Site, broken: Set[str], file: Place, found: Findings) -> None:
    """`site` lacks the things of the tables in `broken` that could not be read."""
    _shared_points(site, file, found)
    _contacts_with_two_jobs(site, file, found)
    _switches(site, file, found)
    _lamps(site, file, found)
    _units(site, file, found)
    if "sections" not in broken:
        _stations(site, file, found)
        _sections(site, broken.isdisjoint({"switches", "substations"}), file, found)


def _shared_points(site: Site, file: Place, found: Findings) -> None:
    """A line copied and not edited makes one thing stand for another: a wrong "dead"."""
    for table, key in (("switches", "position"), ("sections", "voltage"), ("stops", "point")):
        owners: dict[str, str] = {}
        for id_, thing in getattr(site, table).items():
            point = getattr(thing, key)
            if point and owners.setdefault(point, id_) != id_:
                # One contact may well carry several stops in series.
                report = found.warning if table == "stops" else found.problem
                report(
                    file.under(f"{table}.{id_}.{key}"),
                    f'"{point}" is also the {key} of "{owners[point]}".',
                    "Give each its own point.",
                )


def _contacts_with_two_jobs(site: Site, file: Place, found: Findings) -> None:
    jobs: dict[str, str] = {}
    for table, keys in (
        ("substations", ("in_service",)),
        ("zones", ("cz", "cufs", "test_output")),
        ("sections", ("short_circuit", "broken_guide_bar")),
        ("stops", ("point",)),
        ("zones", ("loop_open",)),
        ("sumps", ("empty", "high", "overflow")),
        ("tyre_detectors", ("counter", "train", "side", "tyre", "pressure", "lamp")),
    ):
        for (id_, thing), key in itertools.product(getattr(site, table).items(), keys):
            if (point := getattr(thing, key)) and jobs.setdefault(point, key) != key:
                message = f'"{point}" is also used as "{jobs[point]}".'
                found.warning(
                    file.under(f"{table}.{id_}.{key}"), message, "Give each its own point."
                )


def _switches(site: Site, file: Place, found: Findings) -> None:
    for id_, switch in site.switches.items():
        zones = {
            site.sections[end].zone if end in site.sections else None for end in switch.between
        }
        point = site.points.get(switch.position)
        needed = switch.kind == "ITP" or (switch.kind != "CC" and len(zones) == 2)
        if needed and point and not point.orderable and site.about.mode != "monitor":
            found.warning(
                file.under(f"switches.{id_}"),
                f'A cut must open "{id_}", which cannot be ordered.',
                f'Give point "{point.id}" a command address.',
            )


def _lamps(site: Site, file: Place, found: Findings) -> None:
    """Two rules would order a shared one in turn, for ever."""
    taken = {p for zone in site.zones.values() for p in (zone.cz, zone.cufs, zone.test_output)}
    lamps = [(f"tyre_detectors.{id_}.lamp", it.lamp) for id_, it in site.tyre_detectors.items()]
    lamps += [
        (f"stations.{id_}.{key}", lamp)
        for id_, station in site.stations.items()
        for key in ("cufs_lamps", "dbo_lamps")
        for lamp in getattr(station, key)
    ]
    for key, lamp in lamps:
        if lamp and lamp in taken:
            found.problem(
                file.under(key), f'"{lamp}" is ordered for something else too.', "Name it once."
            )
        taken.add(lamp)


def _units(site: Site, file: Place, found: Findings) -> None:
    for id_, detector in site.tyre_detectors.items():
        if (point := site.points.get(detector.pressure)) and point.unit[:3].lower() not in "bar":
            found.problem(
                file.under(f"tyre_detectors.{id_}.pressure"),
                f'Point "{point.id}" is in {point.unit}, and tyres are judged in bar.',
                "Name the right point, or scale it to bar.",
            )
    for id_, sump in site.sumps.items():
        if not (sump.high or sump.overflow or sump.level):
            remedy = 'Add "high" and "overflow", or "level".'
            found.warning(file.under(f"sumps.{id_}"), "Nothing says when it floods.", remedy)


def _stations(site: Site, file: Place, found: Findings) -> None:
    with_stops = {stop.station for stop in site.stops.values()}
    limits = {
        section.pk[1]: section.zone
        for section in map(site.sections.get, site.main_line())
        if section
    }
    for id_, station in site.stations.items():
        place = file.under(f"stations.{id_}.pk")
        where = f'Station "{id_}", at PK {station.pk:g},'
        sections = site.sections_at(station.pk)
        if not sections:
            found.problem(
                place, f"{where} is outside every section.", "Mend its pk, or a section's."
            )
        elif len(sections) > 1:
            found.problem(
                place,
                f"{where} is in both {' and '.join(sections)}.",
                'Mend their limits, or set "track" on the one that is off the main line.',
            )
        elif (zone := site.sections[sections[0]].zone) is None:
            if id_ in with_stops:
                found.problem(
                    place,
                    f'{where} is in "{sections[0]}", which has no zone for its stops to cut.',
                    "Mend its pk, or give the section a zone.",
                )
        elif limits.get(station.pk) not in (None, zone):
            found.warning(
                place,
                f'{where} is on the limit of two zones, and counts as in "{zone}".',
                "Write the PK of the middle of its platform.",
            )


def _sections(site: Site, switches_whole: bool, file: Place, found: Findings) -> None:
    for lower, upper in itertools.pairwise(site.main_line()):
        if site.sections[upper].pk[0] < site.sections[lower].pk[1]:
            found.warning(
                file.under(f"sections.{upper}.pk"),
                f'It overlaps "{lower}".',
                'Mend the limits, or set "track" on the one that is off the main line.',
            )
    feeders = [set(s.between) for s in site.switches.values() if s.kind != "CC"]
    joined = set(site.substations)
    while more := set().union(*(ends for ends in feeders if ends & joined)) - joined:
        joined |= more
    for id_, section in site.sections.items():
        place = file.under(f"sections.{id_}")
        if section.voltage is None:
            found.warning(place, "With no voltage it is never live or dead.", 'Add "voltage".')
        elif (point := site.points.get(section.voltage)) and point.unit[:1].lower() not in "v":
            found.problem(
                place.under("voltage"),
                f'Point "{point.id}" is in {point.unit}, and live and dead are judged in V.',
                "Name the right point, or scale it to volts.",
            )
        if switches_whole and id_ not in joined:
            found.warning(
                place,
                "No switches join it to a substation, so a low voltage alone would make it dead.",
                "Add its feeders to [switches].",
            )
    for id_ in site.zones.keys() - {section.zone for section in site.sections.values()}:
        found.warning(file.under(f"zones.{id_}"), "It has no section.", "Name it in a section.")
