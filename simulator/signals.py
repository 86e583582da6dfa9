"""What the bus tells trains at one moment, asked through the public subscriber alone."""

import itertools
from typing import NamedTuple, TypeAlias

import pasarela_bus as bus
from mappings.site import Site

Span: TypeAlias = tuple[float, float]


class Signals(NamedTuple):
    forbidden: dict[str, Span]  # by section
    no_traction: list[Span]
    reduced: list[Span]
    no_regeneration: list[Span]
    restrictions: tuple[bus.Restriction, ...]
    stations: dict[str, bus.Station]


def read_signals(site: Site, main_line: list[str], subscriber: bus.Subscriber) -> Signals:
    spans = {id_: site.sections[id_].pk for id_ in main_line}
    sections = {id_: subscriber.section(id_) for id_ in main_line}
    parts: list[tuple[Span, bus.Section | bus.Gap]] = [(spans[s], sections[s]) for s in spans]
    for lower, upper in itertools.pairwise(main_line):
        parts.append(((spans[lower][1], spans[upper][0]), subscriber.gap(lower, upper)))
    return Signals(
        {id_: spans[id_] for id_ in spans if sections[id_].entry == "forbidden"},
        [span for span, it in parts if it.traction == "inhibited"],
        [span for span, it in parts if it.traction == "reduced"],
        [span for span, it in parts if it.regeneration == "inhibited"],
        subscriber.restrictions(),
        {id_: subscriber.station(id_) for id_ in site.stations},
    )


def all_clear(site: Site) -> Signals:
    """What a rogue train believes."""
    free = bus.Station(hold=False, skip=False, emergency_brake=False, entry="allowed", causes=())
    return Signals({}, [], [], [], (), dict.fromkeys(site.stations, free))
