"""Takes events and the time, runs the rules that they touch, and gives out the decisions."""

import functools
from collections.abc import Callable, Iterable, Mapping

from logic_traccion import cuts, orders, sections, stretches, traction, zones
from logic_traccion.decisions import Decision, Keep
from logic_traccion.facts import Agenda
from logic_traccion.line import Line, Reading
from mappings.samples import BUFFERED, Sample
from mappings.site import Site


class Engine:
    """`now` is in milliseconds, on any clock that is never stepped. Time tags decide nothing."""

    def __init__(self, site: Site, kept: Mapping[str, object] | None = None) -> None:
        """`kept` holds the last value of each `Keep` of earlier runs, as JSON gives it back."""
        self.agenda = Agenda()
        self.line = line = Line(site, self.agenda)
        for key, value in (kept or {}).items():
            table, _, id_ = key.partition("/")
            if table in line.kept:
                line.kept[table][id_] = _frozen(value)
                line.kept[table].take_changes()
        line.restored = frozenset(cause for causes in line.cut.values.values() for cause in causes)

        def each(rule: Callable[..., None], subjects: Iterable[str | tuple[str, ...]]) -> None:
            for subject in subjects:
                arguments = (subject,) if isinstance(subject, str) else subject
                self.agenda.add(functools.partial(rule, line, *arguments))

        # From cause to effect, so that a rule seldom runs twice for one event.
        each(zones.take_read_back, site.zones)
        each(cuts.cut_on_stop, site.stops)
        each(cuts.cut_on_open_loop, site.zones)
        each(sections.read_voltage, site.sections)
        each(sections.judge_power, site.sections)
        each(orders.follow_order, ((id_, s.position) for id_, s in site.switches.items()))
        each(orders.follow_order, ((id_, z.cz) for id_, z in site.zones.items() if z.cz))
        each(cuts.open_switch, line.network.feeders)
        each(cuts.withdraw_cz, site.zones)
        each(zones.report_zone, site.zones)
        each(traction.permit_in_section, site.sections)
        each(traction.permit_in_gap, line.network.gaps)
        each(cuts.hold_trains, site.stations)
        each(sections.watch_discrepancy, site.sections)
        each(stretches.warn_of_bridging, line.network.borders)

        self._tripping = {stop.point for stop in site.stops.values()}
        self._tripping |= {zone.loop_open for zone in site.zones.values() if zone.loop_open}
        self.inputs = frozenset(
            id_ for id_, point in site.points.items() if point.class_ == "safety"
        )

    def orphans(self) -> list[str]:
        """The restored latches of things that the site does not have."""
        return [
            f"a cut of zone {id_}"
            for id_ in self.line.cut.values
            if id_ not in self.line.site.zones
        ]

    @property
    def deadline(self) -> float | None:
        """When `tick` is next needed."""
        return min(self.line.deadlines.values(), default=None)

    def tick(self, now: float) -> list[Decision]:
        """Let time pass. The first call gives every state."""
        self.line.now = now
        for timer in [timer for timer, due in self.line.deadlines.items() if due <= now]:
            del self.line.deadlines[timer]
            self.line.expired[timer] = True
        return self._settle()

    def read(self, samples: Iterable[Sample], now: float) -> list[Decision]:
        """Samples that came together count as one change, unless a point comes twice."""
        self.line.now = now
        decisions: list[Decision] = []
        together: set[str] = set()
        for sample in samples:
            if sample.point not in self.inputs:
                continue
            for reading in self._readings(sample):
                if sample.point in together:  # a stop pressed and released at once must still cut
                    decisions += self._settle()
                    together.clear()
                together.add(sample.point)
                self.line.readings[sample.point] = reading
        return decisions + self._settle()

    def link(self, device: str, connected: bool, now: float) -> list[Decision]:
        self.line.now = now
        self.line.connected[device] = connected
        return self._settle()

    def _readings(self, sample: Sample) -> list[Reading]:
        if sample.quality == "good":
            return [Reading(sample.value, good=True, reported=True)]
        doubtful = Reading(self.line.readings[sample.point].value, good=False, reported=True)
        if sample.value and BUFFERED in sample.flags and sample.point in self._tripping:
            # Old or not, someone pressed it: a stop always cuts.
            return [Reading(True, good=True, reported=True), doubtful]
        return [doubtful]

    def _settle(self) -> list[Decision]:
        self.agenda.settle()
        decisions, self.line.acts = self.line.acts, []
        for name, table in self.line.kept.items():
            decisions += [Keep(f"{name}/{id_}", value) for id_, value in table.take_changes()]
        return decisions + [state for _, state in self.line.states.take_changes() if state]


def _frozen(value: object) -> object:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
