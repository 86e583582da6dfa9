import pytest

from tests.support.sites import check, example_with


def steps(*texts, **more):
    return {"sequences": {"q": {"steps": texts} | more}}


def alarm(**keys):
    return {"alarms": {keys.pop("id", "k"): {"points": ["C1.level"], "above": 2} | keys}}


@pytest.mark.parametrize(
    ("tables", "key", "words"),
    [
        (steps("switch.opn DV1"), "sequences.q.steps", 'Did you mean "switch.open"'),
        (steps("wait 1", "switch.open DV11"), "sequences.q.steps", 'Step 2: "DV11" is not among the switches. Did you mean "DV1"'),
        (steps("reset A"), "sequences.q.steps", "cannot be a step"),
        (steps("wait nan"), "sequences.q.steps", "is not a wait"),
        (steps("line.hold now"), "sequences.q.steps", 'Write "line.hold"'),
        (steps("point.write DV1.pos closed"), "sequences.q.steps", "belongs to the line layout"),
        (steps("point.write a 7"), "sequences.q.steps", "does not fit"),
        (steps("point.write b true"), "sequences.q.steps", "no command address"),
        (steps(), "sequences.q.steps", "1 to 200"),
        (steps("wait 1", on=["CEN.fier"]), "sequences.q.on", 'Did you mean "CEN.fire"'),
        (steps("wait 1", at="24:00"), "sequences.q.at", "time of day"),
        (alarm(points=["C1.levl"]), "alarms.k", 'Did you mean "C1.level"'),
        (alarm(points=["C1.*"]), "alarms.k", "is not a number"),
        (alarm(equals=2), "alarms.k.equals", "when it is active"),
        (alarm(below=1.5, hysteresis=0.3), "alarms.k.above", "no room"),
        (alarm(id="a.b"), "alarms.a.b", "kind"),
        ({"votes": {"V": {"inputs": ["a", "a"], "needs": 1}}}, "votes.V.inputs", "different"),
        ({"votes": {"V": {"inputs": ["a", "b"], "needs": 3}}}, "votes.V.needs", "more inputs"),
        ({"votes": {"a": {"inputs": ["a", "b"], "needs": 1}}}, "votes.a", "A point has this id"),
        ({"votes": {"V": {"inputs": ["a", "b"], "needs": 1}}, "substations": {"SR1": {"in_service": "V"}}}, "substations.SR1.in_service", "cannot be used here"),
        ({"sumps": {"C1": {"level": "C1.level"}}}, "sumps.C1.high_at", "no marks"),
        ({"sumps": {"C1": {"level": "C1.level", "high_at": 2, "overflow_at": 1}}}, "sumps.C1.high_at", "out of order"),
        ({"tyre_detectors": {"DNB1": {"pressure": "C1.level"}}}, "tyre_detectors.DNB1.pressure", "judged in bar"),
        ({"stations": {"CEN": {"dbo_lamps": ["a"]}, "PON": {"dbo_lamps": ["a"]}}}, "stations.PON.dbo_lamps", "Name it once"),
        ({"rules": {"sump_kmh": 22}}, "rules.sump_kmh", "steps of 5"),
    ],
)  # fmt: skip
def test_one_fault_gives_one_problem_with_its_place_and_remedy(tmp_path, tables, key, words):
    (problem,) = check(example_with(tmp_path, ["a!", "b"], **tables)).problems
    assert problem.place.key == key and words in str(problem)
