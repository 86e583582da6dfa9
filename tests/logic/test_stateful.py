"""Random layouts and random operation, judged by the simulator's electrical model."""

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from logic_traccion.decisions import Order
from simulator import grid
from tests.support.layouts import layouts
from tests.support.rig import Rig

SWITCHING = {
    "switches": ["switch.open", "switch.close", "switch.close"],
    "sections": ["section.isolate", "section.restore", "permit.issue", "permit.release", "reset"],
    "zones": [
        "zone.cut",
        "reset",
        "zone.authorize",
        "zone.cufs_on",
        "zone.cufs_off",
        "zone.test_cu",
    ],
}


class Judged(Rig):
    """Checks each closing as it is ordered, against what is true in the plant."""

    def __init__(self, site):
        self.permits, self.cut = set(), set()
        super().__init__(site)

    def reached(self, closed):
        return grid.solve(self.site, closed, set(self.site.substations), {})

    def take(self, decisions):
        for order in decisions:
            if isinstance(order, Order) and order.value == "closed":
                before, after = (
                    self.reached(self.plant.closed),
                    self.reached(self.plant.closed | {order.subject}),
                )
                assert after.shorted <= before.shorted
                for node in after.volts.keys() - before.volts.keys():
                    assert node not in self.permits
                    if (section := self.site.sections.get(node)) and section.zone:
                        assert section.zone not in self.cut and self.zone(section.zone).cz
        super().take(decisions)


class Operation(RuleBasedStateMachine):
    @initialize(site=layouts())
    def build(self, site):
        self.rig, self.site = Judged(site), site
        for zone in site.zones:
            self.rig.do("zone.authorize", zone)

    def pick(self, data, table):
        return data.draw(st.sampled_from(list(getattr(self.site, table))))

    def give(self, action, target):
        if not self.rig.give(action, target):
            ledger = self.rig.permits if action.startswith("permit") else self.rig.cut
            if action in ("permit.issue", "zone.cut", "zone.test_cu"):
                ledger.add(target)
            elif action in ("permit.release", "reset"):
                ledger.discard(target)
        self.rig.flush()

    @rule(data=st.data(), table=st.sampled_from(list(SWITCHING)), ms=st.sampled_from([0, 30, 600]))
    def command(self, data, table, ms):
        self.give(data.draw(st.sampled_from(SWITCHING[table])), self.pick(data, table))
        self.rig.run(ms)

    @rule(data=st.data())
    def hand_a_section_over(self, data):
        self.give("section.isolate", section := self.pick(data, "sections"))
        self.rig.run(1000)
        self.give("permit.issue", section)

    @rule()
    def try_to_energise_everything(self):
        for action, table in (
            ("reset", "zones"),
            ("zone.authorize", "zones"),
            ("switch.close", "switches"),
        ):
            for target in getattr(self.site, table):
                self.give(action, target)
                self.rig.run(10)

    @rule(data=st.data())
    def pull_a_stop(self, data):
        stop = self.pick(data, "stops")
        point, zone = (
            self.site.points[self.site.stops[stop].point],
            self.site.sections[stop[1:]].zone,
        )
        if point.device not in self.rig.down and point.id not in self.rig.invalid:
            self.rig.cut.add(zone)
        self.rig.press(stop).release(stop)

    @rule(data=st.data(), ms=st.sampled_from([0, 100]))
    def a_breaker_trips(self, data, ms):
        switch = self.site.switches[self.pick(data, "switches")]
        self.rig.set(switch.position, "open").run(ms)

    @rule(data=st.data())
    def a_switch_sticks(self, data):
        self.rig.plant.stuck ^= {self.pick(data, "switches")}

    @rule(data=st.data())
    def an_input_fails(self, data):
        self.rig.spoil(self.pick(data, "points"))

    @rule(device=st.sampled_from("ab"))
    def a_link_comes_or_goes(self, device):
        (self.rig.regain if device in self.rig.down else self.rig.lose)(device)

    @rule()
    def the_gateway_restarts(self):
        self.rig.run(500).restart()
        assert all(order.value in ("open", False) for order in self.rig.orders)

    @rule()
    def all_is_mended_and_every_cut_zone_ends_dead(self):
        self.rig.plant.stuck.clear()
        self.rig.invalid.clear()
        self.rig.regain("a").regain("b").run(7000)
        for id_, section in self.site.sections.items():
            assert section.zone not in self.rig.cut or self.rig.section(id_).state == "dead"

    @invariant()
    def nothing_that_could_be_fed_is_dead_or_under_a_permit(self):
        fed = self.rig.reached(self.rig.plant.closed).volts
        assert not self.rig.permits & fed.keys()
        assert not [
            id_
            for id_ in self.site.sections
            if id_ in fed and self.rig.section(id_).state == "dead"
        ]


TestOperation = Operation.TestCase
TestOperation.settings = settings(max_examples=120, stateful_step_count=30)
