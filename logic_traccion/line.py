"""How the line stands: every fact that the rules read and set."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

from logic_traccion.decisions import Causes, Condition, Decision, Power, State
from logic_traccion.facts import Agenda, Facts
from logic_traccion.network import Network
from mappings.samples import Value
from mappings.site import Site

V = TypeVar("V")
S = TypeVar("S", bound=State)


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
        self.tables: list[Facts[Any]] = []

        def facts(default: V) -> Facts[V]:
            self.tables.append(table := Facts(agenda, default))
            return table

        # What the field says.
        self.readings: Facts[Reading] = facts(Reading())  # by point
        self.connected: Facts[bool] = facts(False)  # by device
        self.expired: Facts[bool] = facts(False)  # by timer

        # What outlives a restart (G3), by zone. CZ and CUFS are None until first taken.
        self.cut: Facts[Causes] = facts(())
        self.cz: Facts[bool | None] = facts(None)
        self.cufs: Facts[bool | None] = facts(None)
        self.kept: dict[str, Facts[Any]] = {"cut": self.cut, "cz": self.cz, "cufs": self.cufs}
        self.restored: frozenset[str] = frozenset()  # the causes that came from before the start

        # What the rules have worked out.
        self.loop_opened: Facts[bool] = facts(False)  # by zone
        self.voltage: Facts[Reading] = facts(Reading())  # by section: "high", "low" or "between"
        self.power: Facts[Power] = facts("unknown")  # by section
        self.fed: Facts[bool] = facts(False)  # by section
        self.had_power: Facts[bool] = facts(False)  # by section, since the start
        self.must_open: Facts[Causes] = facts(())  # by switch
        self.states: Facts[State | None] = facts(None)

        # Orders, by point.
        self.ordered_for: Facts[Causes] = facts(())
        self.served: Facts[Causes] = facts(())
        self.awaited: Facts[Value | None] = facts(None)
        self.failed: Facts[Value | None] = facts(None)

    def good(self, point: str | None) -> Value | None:
        """A point's value, or None if its quality is not good (G1)."""
        return reading.value if point and (reading := self.readings[point]).good else None

    def last_good(self, point: str | None) -> Value | None:
        return self.readings[point].value if point else None

    def position(self, switch: str) -> Value | None:
        return self.good(self.site.switches[switch].position)

    def unheard(self, point: str) -> bool:
        """Whether a point says nothing because its device is lost, or has not been read yet."""
        reading = self.readings[point]
        return not reading.good and not (reading.reported and self.linked(point))

    def linked(self, point: str) -> bool:
        return self.connected[self.site.points[point].device]

    def blame(self, point: str, owner: str) -> str:
        """The cause to name when a point does not say what it should."""
        return self.site.points[point].device if self.unheard(point) else owner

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
    return tuple(dict.fromkeys(cause for group in groups for cause in group))
