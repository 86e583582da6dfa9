"""Sumps, fire, rooms, weather, indicators and votes."""

import pytest

from logic_traccion.decisions import Condition, SumpState
from tests.support.rig import Rig
from tests.support.sites import example_with, load

GAUGE = {"level": "L", "high_at": 1.5, "overflow_at": 2.5, "hysteresis": 0.1, "level_range": [0, 4]}


def rig_with(folder, *points, **tables):
    return Rig(load(example_with(folder, points, **tables)))


def test_s1_high_slows_overflow_holds_and_each_latches_until_its_own_cause_is_gone():
    rig = Rig().set("C1.high", True)
    assert (rig.alarms, rig.speeds, rig.held) == ({"C1.sump_high"}, {"C1": 20}, set())
    assert rig.set("C1.overflow", True).held == {"EST", "CEN"}
    assert rig.station("EST").causes == ("C1",)
    assert rig.give("reset", "C1") == {"G3 active C1.high", "G3 active C1.overflow"}
    assert rig.give("restriction.lift", "C1.sump_high") == {"G3 active C1.sump_high"}
    rig.do("station.release", "EST").set("C1.overflow", False).restart()
    assert rig.held == {"EST", "CEN"}
    rig.do("reset", "C1")
    assert (rig.effects("keep_high"), rig.held, rig.speeds) == (["C1"], set(), {"C1": 20})
    assert rig.set("C1.high", False).spoil("C1.high").give("reset", "C1") == {
        "G3 unreadable C1.high"
    }
    rig.mend("C1.high").do("reset", "C1")
    assert (rig.alarms, rig.speeds, rig.orders) == (set(), {}, [])


def test_s1_contradictory_contacts_count_as_the_worse_level_with_a_fault():
    rig = Rig().set("C1.overflow", True)
    assert rig.alarms == {"C1.sump_high", "C1.sump_overflow", "C1.sensor_fault"}
    assert (rig.speeds, rig.held) == ({"C1": 20}, {"EST", "CEN"})
    rig = Rig("linea1").set("C01.empty", True).set("C01.high", True)
    assert rig.alarms == {"C01.sump_high", "C01.sensor_fault"}


def test_s1_a_measured_level_has_marks_hysteresis_and_a_range(tmp_path):
    rig = rig_with(
        tmp_path, "L float32", sumps={"C2": {"pk": [2300, 2900], "empty_at": 0.1} | GAUGE}
    )
    levels = [
        rig.set("L", m).states[SumpState, "C2"].level for m in (0.1, 1.49, 1.5, 1.41, 1.39, 2.5)
    ]
    assert levels == ["empty", "normal", "high", "high", "normal", "overflow"]
    assert rig.held == {"CEN", "PON"}
    assert "C2.sensor_fault" in rig.set("L", -3.0).alarms  # a broken loop is not an empty sump
    assert rig.give("reset", "C2") == {"G3 unreadable L"}
    assert rig.set("L", 0.5).do("reset", "C2").alarms == set()
    assert rig.set("L", 99.0).alarms == {"C2.sump_high", "C2.sump_overflow", "C2.sensor_fault"}


def test_s1_a_lost_sump_changes_nothing_and_a_new_flood_voids_a_reset():
    rig = Rig().lose("io").run(10_000)
    assert (rig.alarms, rig.speeds, rig.states[SumpState, "C1"].level) == (set(), {}, "unknown")
    rig.regain("io").set("C1.high", True).set("C1.high", False)
    rig.give("reset", "C1", role="viewer")
    basis = rig.plan.basis
    rig.set("C1.high", True).set("C1.high", False)
    assert rig.give("reset", "C1", basis=basis) == {"G4 overtaken C1"}


def test_s2_a_sumps_restriction_and_a_controllers_never_touch():
    rig = Rig().do("restriction.set", "R", pk=[0, 900], kmh=35).set("C1.high", True)
    assert rig.do("restriction.lift", "R").speeds == {"C1": 20}
    assert rig.give("restriction.set", "C1.sump_high", pk=[0, 9], kmh=80)


def test_s3_a_fire_skips_its_station_holds_nothing_and_proposes_the_rest():
    rig = Rig().set("CEN.fire", True)
    assert (rig.station("CEN").skip, rig.held, rig.orders) == (True, set(), [])
    assert rig.details("CEN.fire") == {"place": "Incendio en Centro"}
    assert rig.proposals == {"station.hold EST", "station.hold PON"}
    assert rig.do("line.hold", "example").proposals == {"station.release CEN"}
    assert rig.station("CEN").hold  # only proposed
    assert rig.give("reset", "CEN") == {"G3 active CEN.fire"}
    rig.set("CEN.fire", False).restart()
    assert rig.lose("building").give("reset", "CEN") == {"G3 unreadable CEN.fire"}
    state = rig.regain("building").do("reset", "CEN").station("CEN")
    assert (state.skip, state.hold, rig.proposals, rig.alarms) == (False, True, set(), set())


def test_s3_a_false_detector_is_taken_out_of_service():
    rig = Rig().set("CEN.fire", True).do("input.inhibit", "CEN.fire").do("reset", "CEN")
    assert (rig.station("CEN").skip, rig.alarms) == (False, {"CEN.fire.out_of_service"})
    assert rig.do("input.restore", "CEN.fire").station("CEN").skip


@pytest.mark.parametrize(("out", "band", "back"), [(27.1, 26.5, 26.0), (17.9, 18.5, 19.0)])
def test_s8_a_room_alarms_after_a_delay_and_clears_past_the_hysteresis(out, band, back):
    rig, alarm = Rig(), {"LT_CEN.temperature"}
    assert rig.set("LT_CEN.temp", out).run(4000).set("LT_CEN.temp", band).run(9000).alarms == set()
    assert rig.set("LT_CEN.temp", out).run(5001).alarms == alarm
    assert rig.set("LT_CEN.temp", band).details("LT_CEN.temperature") == {"value": out}
    rig.restart()
    assert rig.lose("building").run(9000).regain("building").alarms == alarm
    assert rig.set("LT_CEN.temp", back).alarms == set()


def test_s8_failed_cooling_and_a_wild_thermometer_have_alarms_of_their_own():
    rig = Rig("linea1").set("LT_PAN.ac_fault", True).set("LT_OBS.temp", 850.0).run(5001)
    assert rig.alarms == {"LT_PAN.cooling_failed", "LT_OBS.temperature", "LT_OBS.sensor_fault"}


def test_s9_a_short_seismic_alarm_proposes_dbo_until_one_command_sets_it():
    rig = Rig("linea1").set("SEISMIC", True).set("SEISMIC", False).run(5000)
    assert (rig.alarms, rig.proposals, rig.held) == (
        {"linea1.earthquake"},
        {"line.hold linea1"},
        set(),
    )
    rig.do("line.hold", "linea1", role="controller")
    assert (len(rig.held), rig.proposals, rig.alarms) == (20, set(), set())


def test_s9_water_on_the_track_proposes_rain_mode():
    rig = Rig("linea1").set("MOC.track_water", True)
    assert (rig.alarms, rig.speeds) == ({"MOC.track_water"}, {})
    (proposal,) = next(s for s in reversed(rig.said) if hasattr(s, "items")).items
    rig.do(proposal.action, proposal.target, role="controller", **dict(proposal.args))
    assert (rig.speeds, rig.proposals) == ({"u": 50}, set())


def test_s10_an_indicator_that_does_not_follow_its_order_raises_one_alarm_a_station(tmp_path):
    lamps = {"dbo_lamps": ["a", "b"], "cufs_lamps": ["c"]}
    rig = rig_with(tmp_path, "a!", "b!", "c!", stations={"EST": lamps})
    rig.do("station.hold", "EST").run(4000)
    assert ([rig.plant.values[lamp] for lamp in "abc"], rig.alarms) == ([True, True, False], set())
    assert rig.force("a", False).force("b", False).force("c", True).run(2900).alarms == set()
    assert rig.run(200).alarms == {"EST.indicator"}
    assert set(rig.states[Condition, "EST.indicator"].causes) == {"a", "b", "c"}
    assert rig.force("a", None).force("b", None).force("c", None).alarms == set()
    rig.give("station.release", "EST")
    rig.give("station.hold", "EST")  # before the field has answered the first
    assert rig.run(100).plant.values["a"] is True


@pytest.fixture
def voted(tmp_path):
    def make(needs, *inputs):
        votes = {"V": {"inputs": inputs, "needs": needs}}
        return rig_with(tmp_path, *inputs, votes=votes, stops={"EST_R1": {"point": "V"}})

    return make


def test_s11_two_of_three_cuts_on_two_and_alarms_on_one(voted):
    rig = voted(2, "x", "y", "z").set("x", True).run(2001)
    assert rig.alarms == {"V.disagreement"}
    assert rig.states[Condition, "V.disagreement"].causes == ("x",)
    rig.restart(read=False)  # its device reports them one by one, and the stuck one first
    rig.read(rig.sample("x", True))
    assert not rig.run(1000).regain("seat").regain("io").run(5000).zone("A").cut
    rig.read(rig.sample("y", True), rig.sample("y", False))
    assert rig.zone("A").causes == ("EST_R1",)


def test_s11_a_vote_degrades_towards_tripping_and_never_towards_permitting(voted):
    rig = voted(2, "x", "y", "z").spoil("x").run(2001)
    assert (rig.alarms, rig.zone("A").cut) == ({"V.disagreement"}, False)
    assert rig.set("y", True).zone("A").cut
    rig = voted(1, "x", "y").spoil("x")
    assert rig.give("zone.authorize", "A") == {"T9 unreadable EST_R1"}
    rig.do("input.inhibit", "x").do("zone.cufs_on", "A").do("input.inhibit", "y")
    assert "A.unprotected" in rig.alarms
    assert rig.do("input.restore", "y").set("y", True).zone("A").cut


def test_s11_a_lost_device_under_a_vote_cuts_nothing_and_is_named(voted):
    rig = voted(2, "x", "y", "z").set("x", True).lose("seat").run(9000)
    assert (rig.alarms, rig.zone("A").cut) == (set(), False)
    assert "T6 unreadable seat" in rig.give("zone.cufs_on", "A")


@pytest.mark.parametrize(("events", "cut"), [("x y -x -y", True), ("x -x y -y", False)])
def test_s11_events_kept_through_an_outage_are_voted_as_they_stood(voted, events, cut):
    rig = voted(2, "x", "y", "z").lose("seat")
    kept = [(it[-1], it[0] != "-") for it in events.split()]
    rig.read(*(rig.sample(*it, "uncertain", ("buffered",)) for it in [*kept, ("S1.short", True)]))
    assert (rig.regain("seat").zone("A").cut, "S1.short_circuit" in rig.alarms) == (cut, True)


def test_s1_with_no_range_a_wild_gauge_is_still_a_fault_and_lets_nothing_be_reset(tmp_path):
    rig = rig_with(tmp_path, "L float32", sumps={"C2": {"pk": [0, 9], "level": "L", "high_at": 2}})
    assert "C2.sensor_fault" in rig.set("L", 2.0).set("L", -9999.0).alarms
    assert rig.give("reset", "C2") == {"G3 unreadable L"}


def test_s9_an_alarm_contact_stands_through_a_restart_with_its_device_away():
    rig = Rig("linea1").set("MOC.track_water", True).set("SR_PAN.ok", False)
    rig.lose("rtu_moc").lose("seat").restart()
    assert (rig.alarms, rig.proposals) == (
        {"MOC.track_water", "SR_PAN.substation_out"},
        {"restriction.set rain"},
    )
