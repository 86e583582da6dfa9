"""`verify` can fail: each fault is planted in the logic, one at a time."""

import importlib
import inspect

import pytest

from gateway.verify.search import verify
from tests.support.sites import load

# The file, its text, what replaces that, and the invariant that must catch it.
FAULTS = {
    "dead by voltage alone": ("sections", "_low_and_cut_off(line, section) if", "(True, ()) if", "unbidden"),
    "dead by switches alone": ("sections", "if band == LOW else (False", "if line.site.sections[section].voltage else (False", "dead"),
    "an old open is believed": ("line", "self.good(point) == OPEN and", "self.last_good(point) == OPEN and", "dead"),
    "a closing in flight is forgotten": ("line", " and not self.closing[point]", "", "dead"),
    "a stop does not cut": ("cuts", "latch_cut(line, line.network.zone_of[stop], stop)", "pass", "latches"),
    "a pulse is missed": ("engine", "if sample.point in together:", "if False:", "latches"),
    "the loop is always ignored": ("cuts", "if not loop_is_bypassed(line, zone):\n            latch", "if False:\n            latch", "latches"),
    "a cut keeps CZ": ("cuts", "    line.cz[zone] = False\n", "", "latches"),
    "an unreadable stop cuts": ("cuts", "if line.good(point):\n        latch", "if line.good(point) or line.readings[point][1:] == (False, True):\n        latch", "unbidden"),
    "a cut misses its feeders": ("cuts", "_to_carry_out(line, zone) for zone in bounds", "() for zone in bounds", "stops"),
    "no backup opens": ("cuts", "tuple(line.network.cut_off(inside, stays_closed))", "()", "stops"),
    "a reset abandons the cut": ("jobs", "if is_carried_out(line, job.then_reset):", "if True:", "stops"),
    "a plain write reaches a breaker": ("single_points", "if point.id in line.network.reserved:", "if False:", "unbidden"),
    "a restart forgets the cut": ("line", 'kept("cut", ())', "facts(())", "latches"),
    "a restart forgets permits": ("line", 'kept("permits", ())', "facts(())", "latches"),
    "a restart forgets a short circuit": ("line", 'kept("short_circuit", False)', "facts(False)", "energising"),
    "a start opens an ITP": ("stretches", " if line.had_power[s])", ")", "unbidden"),
    "an ITP closes beside a dead section": ("closing", "    yield from stretches.reasons_not_to_close(line, switch)\n", "", "trains"),
    "closing ignores CZ": ("closing", "if not has_cz(line, zone):", "if False:", "energising"),
    "closing ignores earths": ("closing", "if not line.open_now(cc):", "if False:", "energising"),
    "closing ignores permits": ("closing", "        if line.permits[node]:\n", "        if False:\n", "energising"),
    "closing ignores short circuits": ("closing", "if line.shorted[node]:", "if False:", "energising"),
    "closing stops at an unknown switch": ("closing", "or not line.open_now(other))", "or line.position(other) == CLOSED)", "energising"),
    "a live section is earthed": ("closing", "    if not dead:", "    if False:", "dead"),
    "a permit on a live section": ("permits", '    if line.power[section] != "dead":\n        yield', "    if False:\n        yield", "dead"),
    "anyone ends a permit": ("permits", "elif holder != command.user and", "elif False and", "latches"),
    "voltage under a permit cuts nothing": ("permits", "if holders and has_voltage(line, section):", "if False:", "latches"),
    "CZ under a latched cut": ("zones", "    if line.cut[zone]:\n        yield", "    if False:\n        yield", "latches"),
    "CUFS with a blind stop": ("zones", "list(reasons_it_could_not_cut(line, command.target))", "[]", "stops"),
    "regeneration is always allowed": ("traction", 'regeneration="allowed" if sound else', 'regeneration="allowed" if True else', "trains"),
    "done without feedback": ("jobs", "if not holds(line, want.point, want.value)", "if False", "honesty"),
    "a restart forgets a flood": ("line", 'kept("flooded", None)', "facts(None)", "hazards"),
    "an overflow holds one side only": ("network", "if low <= pks[id_] <= high", "if low <= pks[id_] <= end", "hazards"),
    "an unreadable cause is gone": ("plant_faults", "elif latched and line.doubted(contact):", "elif False:", "hazards"),
    "a fire holds its trains": ("stations", "hold=bool(holds)", "hold=bool(holds or line.fire[station])", "hazards"),
    "a nonsense tyre runs on": ("train_faults", "return -1 if", "return 9 if", "hazards"),
}  # fmt: skip


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_caught_with_a_counter_example(fault, monkeypatch):
    module, old, new, invariant = FAULTS[fault]
    module = importlib.import_module(f"logic_traccion.{module}")
    source = inspect.getsource(module)
    assert source.count(old) == 1
    faulty = dict(vars(module))
    exec(compile(source.replace(old, new), module.__file__, "exec"), faulty)
    # Others hold these functions by name, so it is their code that is swapped.
    for name, function in functions(vars(module), module):
        monkeypatch.setattr(function, "__code__", dict(functions(faulty, module))[name].__code__)
    failure = verify(load("example"), effort=0.1).failure
    assert failure and failure.invariant == invariant
    assert len(failure.steps) <= 6


def functions(names, module):
    for name, it in names.items():
        if getattr(it, "__module__", None) == module.__name__:
            members = vars(it).items() if inspect.isclass(it) else [("", it)]
            for member, function in members:
                if (
                    inspect.isfunction(function)
                    and function.__code__.co_filename == module.__file__
                ):
                    yield (name, member), function
