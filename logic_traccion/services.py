"""Provisional services: T17."""

from collections.abc import Mapping

from logic_traccion.decisions import Services
from logic_traccion.line import Line
from mappings.layout import Station


def provisional_services(
    stations: Mapping[str, Station], start: float, end: float
) -> tuple[tuple[str, str], ...]:
    """T17: from each terminal to the last turnback station before the blockage."""
    by_pk = sorted(stations, key=lambda id_: stations[id_].pk)
    below = [id_ for id_ in by_pk if stations[id_].pk < start]
    above = [id_ for id_ in reversed(by_pk) if stations[id_].pk > end]
    services = []
    for side in (below, above):  # each from its terminal
        if turnbacks := [id_ for id_ in side[1:] if stations[id_].turnback]:
            services.append((side[0], turnbacks[-1]))
    return tuple(services)


def propose_services(line: Line) -> None:
    """A main-line section is blocked if it is cut, dead, faulted, or under a permit."""
    sections = line.site.sections
    blocked = tuple(
        id_
        for id_ in line.network.main_line
        if ((zone := sections[id_].zone) and line.cut[zone])
        or line.seems_dead(id_)
        or line.faulted[id_]
        or line.permits[id_]
    )
    if not blocked:
        line.say(Services("", None, (), ()))
        return
    span = (sections[blocked[0]].pk[0], max(sections[id_].pk[1] for id_ in blocked))
    line.say(Services("", span, provisional_services(line.site.stations, *span), blocked))
