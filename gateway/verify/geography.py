"""A site's layout, worked out again so that a mistake in the logic's own cannot hide itself."""

from collections import defaultdict
from collections.abc import Container, Iterable

from mappings.fields import EARTH
from mappings.site import Site


class Geography:
    def __init__(self, site: Site) -> None:
        self.site = site
        self.zone = {id_: section.zone for id_, section in site.sections.items()}
        self.wires: defaultdict[str, list[tuple[str, str]]] = defaultdict(list)
        self.earthing: dict[str, str] = {}  # by CC: what it earths
        for id_, switch in site.switches.items():
            one, other = switch.between
            if EARTH in switch.between:
                self.earthing[id_] = other if one == EARTH else one
            else:
                self.wires[one].append((id_, other))
                self.wires[other].append((id_, one))
        self.feeders = [id_ for id_ in site.switches if id_ not in self.earthing]
        self.sections = {z: [s for s in site.sections if self.zone[s] == z] for z in site.zones}
        self.boundary = {
            zone: [
                s
                for s in self.feeders
                if sum(end in inside for end in site.switches[s].between) == 1
            ]
            for zone, inside in self.sections.items()
        }
        self.stop_zone = {
            id_: str(self.zone[site.sections_at(site.stations[stop.station].pk)[0]])
            for id_, stop in site.stops.items()
        }
        self.stops = {z: [s for s in site.stops if self.stop_zone[s] == z] for z in site.zones}
        main = site.main_line()
        self.next_to = {
            id_: {other for _, other in self.wires[id_] if other in site.sections}
            | (
                {*main[max(0, main.index(id_) - 1) : main.index(id_) + 2]} - {id_}
                if id_ in main
                else set()
            )
            for id_ in site.sections
        }
        self.beside_itp = {
            s: self._beside(s) for s in self.feeders if site.switches[s].kind == "ITP"
        }
        self.guarded = {
            itp: set(site.switches[itp].guards) or {z for s in beside if (z := self.zone[s])}
            for itp, beside in self.beside_itp.items()
        }

    def joined(self, starts: Iterable[str], conducting: Container[str]) -> set[str]:
        found = set(queue := list(starts))
        for node in queue:
            for switch, other in self.wires[node]:
                if other not in found and switch in conducting:
                    found.add(other)
                    queue.append(other)
        return found

    def zones_around(self, section: str) -> set[str]:
        near = [section] if self.zone[section] else self.next_to[section]
        return {zone for other in near if (zone := self.zone[other])}

    def islands(self) -> list[list[str]]:
        """The feeders, in groups that no closing can join."""
        groups: list[list[str]] = []
        for switch in self.feeders:
            if not any(switch in group for group in groups):
                nodes = self.joined(self.site.switches[switch].between, self.feeders)
                groups.append(
                    [s for s in self.feeders if self.site.switches[s].between[0] in nodes]
                )
        return groups

    def neighbourhood(self, zone: str) -> tuple[list[str], list[str]]:
        """A zone's sections with those next to them, and the switches that bear on the zone."""
        inside = self.sections[zone]
        stretches = [s for id_ in inside for s in self.next_to[id_] if not self.zone[s]]
        foreign = {s for s in self.site.sections if self.zone[s] not in (None, zone)}
        homely = {
            s for s in self.feeders if not foreign.intersection(self.site.switches[s].between)
        }
        core = self.joined([*inside, *stretches], homely)
        near = {other for node in core for _, other in self.wires[node]}
        near |= {other for node in (*inside, *stretches) for other in self.next_to[node]}
        switches = [
            id_ for id_, s in self.site.switches.items() if (core | near).intersection(s.between)
        ]
        return [s for s in self.site.sections if s in core | near], switches

    def _beside(self, itp: str) -> set[str]:
        ends = {end for end in self.site.switches[itp].between if end in self.site.sections}
        stretch = {end for end in ends if not self.zone[end]}
        return (ends | {other for end in stretch for other in self.next_to[end]}) - stretch
