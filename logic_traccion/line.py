"""How the line stands: every fact that the rules read and set."""

import itertools
from collections import Counter
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

from logic_traccion.decisions import Causes, Condition, Decision, Power, State
from logic_traccion.facts import Agenda, Facts
from logic_traccion.network import Network
from logic_traccion.plans import Job, LoopTest
from mappings.samples import OPEN, Value
from mappings.site import Site

V = TypeVar("V")
S = TypeVar("S", bound=State)
ALL = "all"
SetRestriction: TypeAlias = tuple[str, float, float, int, str]  # id, from, to, km/h, user


class Reading(NamedTuple):
    value: Value | None = None  # the last good one
    good: bool = False
    reported: bool = False  # since the start, with any quality


class Line:
    def __init__(self, site: Site, agenda: Agenda) -> None:
        self.site, self.network, self.limits = site, Network(site), site.rules
        self.now = 0.0  # milliseconds, on a clock that is never stepped
        self.deadlines: dict[str, float] = {}
        self.acts: list[Decision] = []  # what is given out each time, not only when it changes
        self.restrictive_acts: Counter[str] = Counter()  # by subject; no rule reads it
        self.tables: list[Facts[Any]] = []

        def facts(default: V) -> Facts[V]:
            self.tables.append(table := Facts(agenda, default))
            return table

        # What the field says.
        self.readings: Facts[Reading] = facts(Reading())  # by point
        self.connected: Facts[bool] = facts(False)  # by device
        self.expired: Facts[bool] = facts(False)  # by timer

        self.set_aside: Facts[Reading] = facts(Reading())  # by point, while it is out of service

        # What outlives a restart (G3).
        self.kept: dict[str, Facts[Any]] = {}

        def kept(name: str, default: V) -> Facts[V]:
            self.kept[name] = table = facts(default)
            return table

        self.cut: Facts[Causes] = kept("cut", ())  # by zone
        self.cz: Facts[bool | None] = kept("cz", None)  # by zone; None until first taken
        self.cufs: Facts[bool | None] = kept("cufs", None)  # the same
        self.shorted: Facts[bool] = kept("short_circuit", False)  # by section
        self.bar_broken: Facts[bool] = kept("broken_guide_bar", False)  # by section
        self.permits: Facts[Causes] = kept("permits", ())  # by section: the holders
        self.isolation: Facts[Causes | None] = kept("isolation", None)  # by section: what it opened
        self.dbo: Facts[Causes] = kept("dbo", ())  # by station
        self.out_of_service: Facts[Causes] = kept("out_of_service", ())  # by point: who said so
        self.trains: Facts[Causes] = kept("trains", ())  # by zone
        self.restrictions: Facts[tuple[SetRestriction, ...]] = kept("restrictions", ())  # at ALL
        self.restored: frozenset[str] = frozenset()  # the causes that came from before the start

        # What the rules have worked out.
        self.loop_opened: Facts[bool] = facts(False)  # by zone
        self.unprotected: Facts[Causes] = facts(())  # by zone, under CUFS
        self.backups: Facts[Causes] = facts(())  # by zone: the switches that T7 adds to its cut
        self.loop_test: Facts[LoopTest | None] = facts(None)  # by zone
        self.voltage: Facts[Reading] = facts(Reading())  # by section: "high", "low" or "between"
        self.power: Facts[Power] = facts("unknown")  # by section
        self.fed: Facts[bool] = facts(False)  # by section
        self.had_power: Facts[bool] = facts(False)  # by section, since the start
        self.faulted: Facts[bool] = facts(False)  # by section: it lost power, and not by our order
        self.must_open: Facts[Causes] = facts(())  # by switch
        self.states: Facts[State | None] = facts(None)

        # Orders, by point.
        self.ordered_for: Facts[Causes] = facts(())
        self.served: Facts[Causes] = facts(())
        self.awaited: Facts[Value | None] = facts(None)
        self.failed: Facts[Value | None] = facts(None)
        self.given_up: Facts[Literal["stuck", "unreachable"] | None] = facts(None)
        self.closing: Facts[bool] = facts(False)  # ordered closed, and it may yet get there
        self.jobs: Facts[tuple[Job, ...]] = facts(())  # at ALL

    def good(self, point: str | None) -> Value | None:
        """A point's value, or None if its quality is not good (G1)."""
        return reading.value if point and (reading := self.readings[point]).good else None

    def last_good(self, point: str | None) -> Value | None:
        return self.readings[point].value if point else None

    def position(self, switch: str) -> Value | None:
        return self.good(self.site.switches[switch].position)

    def known_open(self, switch: str) -> bool:
        point = self.site.switches[switch].position
        return self.good(point) == OPEN and not self.closing[point]

    def opening(self, switch: str) -> bool:
        """Whether it has been decided to open a switch."""
        point = self.site.switches[switch].position
        return bool(self.must_open[switch]) or self.awaited[point] == OPEN

    def can_order(self, switch: str) -> bool:
        point = self.site.switches[switch].position
        return self.site.points[point].orderable and self.linked(point)

    def doubted(self, point: str | None) -> bool:
        """G1: a protective input that cannot be read forbids, until it is taken out of service."""
        return bool(point and self.good(point) is None and not self.out_of_service[point])

    def unheard(self, point: str) -> bool:
        """Whether a point says nothing because its device is lost, or has not been read yet."""
        reading = self.readings[point]
        return not reading.good and not (reading.reported and self.linked(point))

    def linked(self, point: str) -> bool:
        return self.connected[self.site.points[point].device]

    def blame(self, point: str, owner: str) -> str:
        """The cause to name when a point does not say what it should."""
        return self.site.points[point].device if self.unheard(point) else owner

    def restrict(self, *subjects: str) -> None:
        """G4: a restrictive act voids any permissive command on its subject that came before it."""
        self.restrictive_acts.update(subjects)

    def start_timer(self, timer: str, ms: float) -> None:
        self.deadlines[timer] = self.now + ms
        self.expired[timer] = False

    def stop_timer(self, timer: str) -> None:
        self.deadlines.pop(timer, None)
        self.expired[timer] = False

    def has_lasted(self, timer: str, condition: bool, ms: float) -> bool:
        if not condition:
            self.stop_timer(timer)
        elif not self.expired[timer] and timer not in self.deadlines:
            self.start_timer(timer, ms)
        return condition and self.expired[timer]

    def say(self, state: State) -> None:
        self.states[f"{type(state).__name__} {state.id}"] = state

    def said(self, kind: type[S], id_: str) -> S | None:
        state = self.states[f"{kind.__name__} {id_}"]
        return state if isinstance(state, kind) else None

    def alarm(self, subject: str, kind: str, active: bool, causes: Causes = ()) -> None:
        self.say(Condition(f"{subject}.{kind}", active, causes if active else ()))


def joined(groups: Iterable[Iterable[str]]) -> Causes:
    """Each cause once, in the order in which they come."""
    return tuple(dict.fromkeys(itertools.chain.from_iterable(groups)))
