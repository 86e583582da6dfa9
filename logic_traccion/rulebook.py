"""Which rule applies to what. They run from cause to effect, so one seldom runs twice an event."""

import functools
from collections.abc import Callable, Iterable, Iterator

from logic_traccion import (
    cuts,
    isolation,
    jobs,
    loop_test,
    orders,
    permits,
    plant_faults,
    restrictions,
    sections,
    services,
    single_points,
    stations,
    stretches,
    traction,
    zones,
)
from logic_traccion.line import Line


def rules(line: Line) -> Iterator[Callable[[], None]]:
    site, network = line.site, line.network
    watched = site.substations | site.switches | site.equipment
    positions = [
        (id_, it.position) for id_, it in (site.switches | site.equipment).items() if it.position
    ]
    lamps = [
        (network.zone_of[id_], lamp)
        for id_, station in site.stations.items()
        for lamp in station.cufs_lamps
        if id_ in network.zone_of
    ]
    # An order is followed under the name of its switch or zone, or else of its own point.
    owners = {switch.position: id_ for id_, switch in site.switches.items()}
    owners |= {zone.cz: id_ for id_, zone in site.zones.items() if zone.cz}
    ordered = [(subject, point, "command_failed") for point, subject in owners.items()]
    ordered += [
        (id_, id_, "write_failed")
        for id_, p in site.points.items()
        if p.orderable and id_ not in owners
    ]

    book: list[tuple[Callable[..., None], Iterable[str | tuple[str, ...]]]] = [
        (zones.take_read_back, site.zones),
        (cuts.cut_on_stop, site.stops),
        (cuts.cut_on_open_loop, site.zones),
        (orders.follow_order, ordered),
        (sections.read_voltage, site.sections),
        (sections.judge_power, site.sections),
        (permits.guard_permit, site.sections),
        (plant_faults.latch_section_faults, site.sections),
        (loop_test.follow_test, site.zones),
        (cuts.choose_backups, site.zones),
        (cuts.open_switch, network.feeders),
        (cuts.withdraw_cz, site.zones),
        (zones.watch_protection, site.zones),
        (jobs.follow_jobs, [()]),
        (isolation.forget_what_is_closed, site.sections),
        (zones.report_zone, site.zones),
        (traction.permit_in_section, site.sections),
        (traction.permit_in_gap, network.gaps),
        (stations.hold_trains, site.stations),
        (restrictions.list_restrictions, [()]),
        (services.propose_services, [()]),
        (zones.light_cufs_lamp, lamps),
        (sections.watch_discrepancy, site.sections),
        (stretches.warn_of_bridging, network.borders),
        (plant_faults.watch_substation, site.substations),
        (plant_faults.watch_position, positions),
        (
            plant_faults.watch_alarm_contacts,
            [(id_, *it.alarms) for id_, it in watched.items() if it.alarms],
        ),
        (single_points.watch_input, sorted(site.used_points)),
    ]
    for rule, subjects in book:
        for subject in subjects:
            yield functools.partial(
                rule, line, *((subject,) if isinstance(subject, str) else subject)
            )
