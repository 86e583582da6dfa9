from gateway.commissioning.diagnosis import Finding, agrees, are_apart
from gateway.commissioning.differences import differences
from gateway.commissioning.hands import Robot
from gateway.commissioning.logbook import Logbook
from mappings.points import Point
from tests.support.sites import example_with, load


def test_a_failure_outlives_a_refused_retry_and_an_output_falls_with_its_input(tmp_path):
    def book():
        return Logbook(load("example"), tmp_path / "log.jsonl", "tester")

    for side, cause in (("input", "pass"), ("output", "no action"), ("output", "barred")):
        book().note("DV1.pos", side, Finding(cause), [])
    assert book().result("DV1.pos", "output").verdict == "fail"
    book().note("DV1.pos", "output", Finding(), [])
    assert book().result("DV1.pos", "output").verdict == "pass"
    book().note("DV1.pos", "input", Finding("crossed"), [])
    assert book().result("DV1.pos", "output").verdict == "untested"


def test_a_pass_lapses_when_the_layout_gives_its_point_another_use(tmp_path):
    old, log = load("example"), tmp_path / "log.jsonl"
    (a, first), (b, second) = old.stops.items()
    points = [first.point, second.point, "S1.volts"]
    for point in points:
        Logbook(old, log, "tester").note(point, "input", Finding(), [])
    swapped = {a: {"point": second.point}, b: {"point": first.point}}
    new = load(example_with(tmp_path / "new", stops=swapped))
    verdicts = [it.verdict for it in Logbook(new, log, "tester").results(points)]
    assert verdicts == ["untested", "untested", "pass"]
    assert Logbook(new, log, "tester", points).result("S1.volts", "input").verdict == "untested"


def test_the_points_of_a_changed_alarm_are_tested_again(tmp_path):
    def site(equals):
        alarm = {"points": ["spare"], "equals": equals, "text": "x"}
        return load(example_with(tmp_path / str(equals), ["spare"], alarms={"door": alarm}))

    assert differences(site(True), site(False)).retest == {"spare": "alarms.door: equals"}


def test_a_test_value_must_be_able_to_show_a_fault():
    volts = Point("v", "d", "hr:0", "uint16")
    assert [are_apart(volts, *it, 0.01) for it in ((750, 756), (0, 0.5), (700, 750))] == [0, 0, 1]
    assert not agrees(Point("v", "d", "hr:0", "uint16", scale=0.001, offset=750), 751, 751.1, 0.01)
    assert Robot(None, None).setting(volts, Robot(None, None).setting(volts, 0)) == 46
