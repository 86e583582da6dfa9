"""Random events on every test site, judged by the simulator's own electrical model."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from logic_traccion.decisions import SectionState
from simulator import grid
from tests.support.rig import Rig
from tests.support.sites import load

SITES = {name: load(name) for name in ("example", "ring")}


def events(site):
    positions = st.sampled_from([switch.position for switch in site.switches.values()])
    inputs = st.sampled_from([id_ for id_, p in site.points.items() if p.class_ == "safety"])
    sources = st.sampled_from([sr.in_service for sr in site.substations.values()])
    return st.lists(
        st.one_of(
            st.tuples(st.just("set"), positions, st.sampled_from(["open", "closed"])),
            st.tuples(st.just("set"), sources, st.booleans()),
            st.tuples(st.sampled_from(["press", "release"]), st.sampled_from(list(site.stops))),
            st.tuples(st.sampled_from(["spoil", "mend"]), inputs),
            st.tuples(st.sampled_from(["lose", "regain"]), st.sampled_from(list(site.devices))),
            st.tuples(st.just("run"), st.sampled_from([30, 500, 4000])),
            st.just(("restart",)),
        ),
        max_size=25,
    )


def play(rig, event):
    if event[0] == "mend" and rig.site.points[event[1]].device in rig.down:
        return
    getattr(rig, event[0])(*event[1:])


@pytest.mark.parametrize("site", SITES.values(), ids=SITES)
@given(data=st.data())
def test_t2_dead_is_never_said_of_a_section_that_could_be_fed(site, data):
    rig = Rig(site)
    for event in data.draw(events(site)):
        play(rig, event)
        could_be_fed = grid.solve(site, rig.plant.closed, set(site.substations), {}).volts
        for id_ in site.sections:
            said = rig.states[SectionState, id_]
            assert not (said.state == "dead" and id_ in could_be_fed)
            assert said.regeneration == "inhibited" or id_ in could_be_fed
        assert all(order.value in ("open", False) for order in rig.orders)


@pytest.mark.parametrize("site", SITES.values(), ids=SITES)
@given(data=st.data())
def test_t5_whatever_came_before_a_stop_leaves_its_zone_dead(site, data):
    rig = Rig(site)
    for event in data.draw(events(site)):
        play(rig, event)
    rig.invalid.clear()
    for device in site.devices:
        rig.regain(device)
    stop = data.draw(st.sampled_from(list(site.stops)))
    rig.press(stop).run(8000)
    (section,) = site.sections_at(site.stations[site.stops[stop].station].pk)
    zone = site.sections[section].zone
    assert {rig.section(id_).state for id_, s in site.sections.items() if s.zone == zone} == {
        "dead"
    }


@pytest.mark.parametrize("site", SITES.values(), ids=SITES)
@settings(max_examples=50)
@given(data=st.data())
def test_the_same_events_give_the_same_decisions(site, data):
    script, rigs = data.draw(events(site)), [Rig(site), Rig(site)]
    for rig in rigs:
        for event in script:
            play(rig, event)
    assert rigs[0].said == rigs[1].said
