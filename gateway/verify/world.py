"""The real engine, with a field that obeys it and an event that can be tried from any state."""

import json
from collections.abc import Iterable
from typing import NamedTuple

from gateway.verify.geography import Geography
from gateway.verify.invariants import Invariants
from gateway.verify.parts import traction_points
from gateway.verify.truth import Truth
from logic_traccion import decisions as d
from logic_traccion.engine import Engine, Snapshot
from logic_traccion.plans import Command
from mappings.samples import CLOSED, FAULT, OPEN, Sample, Value
from mappings.site import Site

_TOLD = {
    "hand_open": "{} is opened by hand",
    "hand_close": "{} is closed by hand",
    "stick": "{} becomes stuck",
    "slow": "{} becomes slow: it obeys only when time passes",
    "midway": "{} reports a fault position",
    "on": "{} turns true",
    "off": "{} turns false",
    "pulse": "{} turns true and false again in one report",
    "stray": "a train holds {} at voltage",
    "unreadable": "{} becomes unreadable",
    "mend": "{} is mended",
    "down": "the link to {} is lost",
    "up": "the link to {} returns",
    "restart": "the gateway is killed, and starts again",
    "wait": "the time for feedback passes",
    "settle": "much time passes",
}


class Event(NamedTuple):
    """A change in the field, or a command as it is confirmed."""

    what: str
    target: str = ""
    user: str = "A"
    args: tuple[tuple[str, object], ...] = ()

    def __str__(self) -> str:
        if self.what in _TOLD:
            return _TOLD[self.what].format(self.target)
        args = f" {json.dumps(dict(self.args))}" if self.args else ""
        return f"user {self.user} commands {self.what} {self.target}{args}"


class World:
    """It starts in service: feeders closed, substations working, and CZ wherever it is read."""

    def __init__(self, site: Site) -> None:
        self.site, self.map = site, Geography(site)
        self.invariants, self.engine = Invariants(self.map), Engine(site)
        self.steps = 0
        self.without_backup: set[tuple[str, str]] = set()  # zone, switch
        self.orders: list[d.Order] = []  # of the last event
        self._switch_at = {switch.position: id_ for id_, switch in site.switches.items()}
        self._section_at = {s.voltage: id_ for id_, s in site.sections.items() if s.voltage}
        self.points = {id_: site.points[id_].device for id_ in traction_points(site)}
        self._zones_cut_by: dict[str, set[str]] = {}
        for id_, stop in site.stops.items():
            self._zones_cut_by.setdefault(stop.point, set()).add(self.map.stop_zone[id_])
        self._command: Command | None = None
        self._to_do: list[d.Order] = []
        self._live: set[str] = set()

        self.truth = truth = Truth(closed=set(self.map.feeders))
        truth.contacts = {sr.in_service for sr in site.substations.values()}
        truth.contacts |= {zone.cz for zone in site.zones.values() if zone.cz}
        truth.cz = {id_ for id_, zone in site.zones.items() if zone.cz}
        truth.troubled = {
            s for s in self.map.feeders if not site.points[site.switches[s].position].orderable
        }
        self._restart()

    def save(self) -> tuple[Truth, Snapshot]:
        return self.truth.copy(), self.engine.snapshot()

    def load(self, saved: tuple[Truth, Snapshot]) -> None:
        self.truth, self._to_do = saved[0].copy(), []
        self.engine.restore(saved[1])

    def apply(self, event: Event) -> bool:
        """False if it changes nothing, such as a command that is refused. Raises `Broken`."""
        self.steps += 1
        self.orders, was_cut = [], set(self.truth.cut)
        if not (self._change(event) if event.what in _TOLD else self._give(event)):
            return False
        self._follow_orders()
        self.invariants.at_rest(self.truth)
        for zone in sorted(self.truth.cut - was_cut):
            if event.what != "zone.test_cu":
                self.invariants.on_new_cut(self.truth, zone)
        if event.what == "settle":
            self.without_backup.update(self.invariants.when_settled(self.truth))
        return True

    def _change(self, event: Event) -> bool:
        truth, (what, target, _, _) = self.truth, event
        point = self.site.switches[target].position if target in self.site.switches else target
        if what in ("hand_open", "hand_close"):
            immobile = target in truth.stuck or truth.slow.get(target)
            if immobile or (target in truth.closed) == (what == "hand_close"):
                return False
            truth.troubled |= {"hand"} if what == "hand_close" else set()
            self._move(target, CLOSED if what == "hand_close" else OPEN)
        elif what in ("on", "off"):
            if (point in truth.contacts) == (what == "on"):
                return False
            truth.contacts ^= {point}
            self._report([point])
        elif what == "pulse":
            if truth.told[point] is not False:
                return False
            truth.told[point] = True
            self._draw_conclusions()
            self._tell([(point, True), (point, False)])
        elif what == "restart":
            self._restart()
        elif what in ("wait", "settle"):
            for _ in range(1 if what == "wait" else 2 + len(truth.troubled) + len(truth.down)):
                self._wait()
        elif what == "up":
            return self._link_returns(target)
        elif what == "mend":
            faulty = target in truth.stuck | truth.midway | truth.stray or point in truth.unreadable
            for faults in (truth.stuck, truth.midway, truth.stray):
                faults.discard(target)
            truth.unreadable.discard(point)
            self._report([point] if point in self.points else [])
            return faulty
        else:
            return self._fail(what, target, point)
        return True

    def _fail(self, what: str, target: str, point: str) -> bool:
        truth = self.truth
        if what == "slow":
            if target in truth.slow:
                return False
            truth.slow[target] = ()
        else:
            faults, member = getattr(truth, "stuck" if what == "stick" else what), target
            if (member := point if what == "unreadable" else member) in faults:
                return False
            faults.add(member)
        truth.troubled.add(target)
        if what == "down":
            self._take(self.engine.link(target, False, self.engine.line.now), check=False)
        self._report(self.points if what == "down" else [point] if point in self.points else [])
        return True

    def _link_returns(self, device: str) -> bool:
        truth = self.truth
        if device not in truth.down:
            return False
        truth.down.remove(device)
        self._to_do += [
            truth.retrying.pop(p) for p in list(truth.retrying) if self.points[p] == device
        ]
        self._take(self.engine.link(device, True, self.engine.line.now))
        self._report(self.points)
        return True

    def _give(self, event: Event) -> bool:
        truth, (action, target, user, args) = self.truth, event
        id_ = next(name for n in range(99) if (name := str(n)) not in truth.running)
        command = Command(id_, user, "supervisor", action, target, dict(args))
        plan, decisions = self.engine.execute(command, self.engine.line.now)
        if plan.refusals:
            return False
        self.invariants.on_accepted(truth, command)
        truth.running[id_] = command
        if action in ("zone.cut", "zone.test_cu", "line.cut", "train.report"):
            section = str(command.args.get("section"))
            zones = self.map.zones_around(section) if action == "train.report" else {target}
            truth.cut |= set(self.site.zones) if action == "line.cut" else zones
        elif action == "reset":
            truth.shorted.discard(target)
        elif action == "zone.authorize":
            truth.cz.add(target)
        elif action in ("zone.cufs_on", "zone.cufs_off"):
            (truth.cufs.add if action.endswith("on") else truth.cufs.discard)(target)
        elif action == "permit.issue":
            truth.permits.add((target, user))
        elif action == "permit.release":
            holders = sorted(holder for section, holder in truth.permits if section == target)
            truth.permits.discard((target, user if user in holders else holders[0]))
        elif action in ("input.inhibit", "input.restore"):
            (truth.inhibited.add if action.endswith("inhibit") else truth.inhibited.discard)(target)
            truth.troubled.add(self._switch_at.get(target, target))
        self._draw_conclusions()
        self._command = command
        try:
            self._take(decisions)
        finally:
            self._command = None
        return True

    def _restart(self) -> None:
        truth, engine = self.truth, self.engine
        for switch in list(truth.slow):  # no restart is quicker than a breaker
            self._catch_up(switch)
        for volatile in (
            truth.told,
            truth.last_good,
            truth.running,
            truth.retrying,
            truth.had_power,
        ):
            volatile.clear()
        truth.seen_live.clear()
        self._to_do = []
        engine.start(json.loads(json.dumps(truth.kept)))
        self._take(engine.tick(engine.line.now))
        for device in dict.fromkeys(self.points.values()):
            self._take(engine.link(device, device not in truth.down, engine.line.now))
        self._report(self.points, first=True)

    def _wait(self) -> None:
        for switch in list(self.truth.slow):
            self._catch_up(switch)
        self.truth.retrying.clear()
        end = self.engine.line.now + self.site.rules.feedback_ms
        while (deadline := self.engine.deadline) is not None and deadline <= end:
            self._take(self.engine.tick(deadline))
            self._follow_orders()
        self._take(self.engine.tick(end))

    def _catch_up(self, switch: str) -> None:
        while owed := self.truth.slow.get(switch):
            self._obey(switch, owed[0], owed[1:])
        self.truth.slow.pop(switch, None)
        self._follow_orders()

    def _follow_orders(self) -> None:
        truth = self.truth
        while self._to_do:
            order = self._to_do.pop(0)
            if order.point not in self.points:
                continue
            truth.retrying.pop(order.point, None)
            if self.points[order.point] in truth.down:
                if not order.once:
                    truth.retrying[order.point] = order
            elif order.point not in self._switch_at:
                (truth.contacts.add if order.value else truth.contacts.discard)(order.point)
                self._report([order.point])
            elif order.subject in truth.slow:
                truth.slow[order.subject] += (order.value,)
            else:
                self._obey(order.subject, order.value)

    def _obey(
        self, switch: str, position: Value, still_owed: tuple[Value, ...] | None = None
    ) -> None:
        if still_owed is not None:
            self.truth.slow[switch] = still_owed
        if switch not in self.truth.stuck:
            if position == CLOSED:
                self.invariants.on_arrival(self.truth, switch)
            self._move(switch, position)

    def _move(self, switch: str, position: Value) -> None:
        truth, point = self.truth, self.site.switches[switch].position
        (truth.closed.add if position == CLOSED else truth.closed.discard)(switch)
        if truth.heard(point) is None:
            truth.hidden.add(switch)
        self._report([point])

    def _report(self, points: Iterable[str], first: bool = False) -> None:
        """Tell the gateway what has changed: the voltages a moment after the rest."""
        truth, site = self.truth, self.site
        working = (id_ for id_, sr in site.substations.items() if sr.in_service in truth.contacts)
        self._live = self.map.joined([*working, *truth.stray], truth.closed)
        truth.had_power |= self._live
        truth.had_power |= self.map.joined(site.substations, truth.closed)
        for batch in ([p for p in points if p not in self._section_at], self._section_at):
            values = ((point, self._value(point)) for point in batch)
            if news := [(p, value) for p, value in values if first or truth.told[p] != value]:
                self._tell(news)

    def _value(self, point: str) -> Value | None:
        truth = self.truth
        if point in truth.unreadable or self.points[point] in truth.down:
            return None
        if switch := self._switch_at.get(point):
            return FAULT if switch in truth.midway else CLOSED if switch in truth.closed else OPEN
        if section := self._section_at.get(point):
            return 1.5 * self.site.rules.live_volts * (section in self._live)
        return point in truth.contacts

    def _tell(self, news: list[tuple[str, Value | None]]) -> None:
        truth = self.truth
        for point, value in news:
            truth.told[point] = value
            if value is not None:
                truth.last_good[point] = value
                if point in self._section_at and truth.heard(point):
                    truth.seen_live.add(self._section_at[point])
                if value != FAULT and point not in truth.inhibited:
                    truth.hidden.discard(self._switch_at.get(point, ""))
        self._draw_conclusions()
        samples = [
            Sample(p, value, "stale" if value is None else "good", 0, 0) for p, value in news
        ]
        self._take(self.engine.read(samples, self.engine.line.now))

    def _draw_conclusions(self) -> None:
        """What the rule book says must now stand, given what the gateway has been told."""
        truth, site = self.truth, self.site
        for point in self._zones_cut_by:
            if truth.told.get(point) and point not in truth.inhibited:
                truth.cut |= self._zones_cut_by[point]
        for id_, zone in site.zones.items():
            bypassed = id_ in truth.cufs and truth.last_good.get(zone.cufs or "") is not False
            if truth.heard(zone.loop_open) and not bypassed:
                truth.cut.add(id_)
        for section, _ in truth.permits:
            if truth.heard(site.sections[section].voltage):
                truth.cut |= self.map.zones_around(section)
        truth.shorted.update(
            id_ for id_, s in site.sections.items() if truth.heard(s.short_circuit)
        )
        truth.cz -= truth.cut

    def _take(self, decisions: list[d.Decision], check: bool = True) -> None:
        truth = self.truth
        for decision in decisions:
            if isinstance(decision, d.State):
                truth.said[type(decision), decision.id] = decision
            elif isinstance(decision, d.Keep):
                truth.kept[decision.key] = decision.value
        for decision in decisions:
            if isinstance(decision, d.Order):
                self.invariants.on_order(truth, decision, self._command)
                self.orders.append(decision)
                self._to_do.append(decision)
            elif isinstance(decision, d.Result):
                command = truth.running.pop(decision.command)
                if not decision.reasons:
                    self.invariants.on_done(truth, command)
                    if command.action == "reset":
                        truth.cut.discard(command.target)
                        self._draw_conclusions()
                elif command.action == "zone.cufs_on":
                    truth.cufs.discard(command.target)
                    self._draw_conclusions()
        if check:
            self.invariants.on_states(truth)
