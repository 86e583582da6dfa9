"""Whether a section is live, dead or unknown: T2."""

from collections.abc import Callable

from logic_traccion.decisions import Causes
from logic_traccion.line import Line, Reading, joined
from mappings.samples import CLOSED, Value

HIGH, BETWEEN, LOW = "high", "between", "low"


def read_voltage(line: Line, section: str) -> None:
    """T2's two thresholds. Other rules read the band, so a wavering voltage runs this one alone."""
    if point := line.site.sections[section].voltage:
        volts, good, reported = line.readings[point]
        band = None
        if isinstance(volts, int | float):
            # A large negative reading is a sensor wired backwards on a live bar, not a dead one.
            low = abs(volts) < line.limits.dead_volts
            band = HIGH if volts >= line.limits.live_volts else LOW if low else BETWEEN
        line.voltage[section] = Reading(band, good, reported)
    else:
        line.voltage[section] = Reading()  # it may have had a point before a reload


def is_fed(
    line: Line,
    section: str,
    says: Callable[[str, Value], bool],
    without: Callable[[str], object] = lambda switch: False,
) -> bool:
    """Whether closed switches join it to an SR in service, going by what `says` believes."""
    switches, substations = line.site.switches, line.site.substations
    reach = line.network.reach(
        section, lambda s: says(switches[s].position, CLOSED) and not without(s)
    )
    return any(says(substations[n].in_service, True) for n in reach.nodes if n in substations)


def is_isolated(line: Line, section: str) -> bool:
    """Whether every path to an SR, in service or not, has a switch known to be open, just now."""
    reach = line.network.reach(section, lambda switch: not line.open_now(switch))
    return not line.network.has_source(reach.nodes)


def _low_and_cut_off(line: Line, section: str) -> tuple[bool, Causes]:
    """For a section that reads low: whether it is dead; or, if it only seems so, who lags."""
    reach = line.network.reach(section, lambda switch: not line.known_open(switch))
    if line.network.has_source(reach.nodes):
        return False, ()
    voltmeter = line.late([str(line.site.sections[section].voltage)])
    late = line.late(line.site.switches[switch].position for switch in reach.blocked_by)
    if late and is_isolated(line, section):  # by switches further off
        late = ()
    return not (voltmeter or late), joined([voltmeter, late])


def judge_power(line: Line, section: str) -> None:
    """T2: live on a good high reading; dead on a good low one if isolated; otherwise unknown."""
    band = voltage.value if (voltage := line.voltage[section]).good else None
    line.fed[section] = is_fed(line, section, lambda point, value: line.good(point) == value)
    dead, line.unproven[section] = _low_and_cut_off(line, section) if band == LOW else (False, ())
    line.power[section] = "live" if band == HIGH else "dead" if dead else "unknown"
    # T11 tells "turns dead" from "dead since the start", and lost data is no sign of either.
    if band in (HIGH, BETWEEN) or _is_joined_to_a_source(line, section):
        line.had_power[section] = True


def watch_discrepancy(line: Line, section: str) -> None:
    """T2: live but not fed, or fed but not live, for 2 s. A lost device has its own alarm."""
    point = line.site.sections[section].voltage
    if line.power[section] == "live":
        odd = not is_fed(line, section, lambda p, value: line.good(p) == value or line.unheard(p))
    else:
        odd = (
            line.fed[section]
            and point is not None
            and not (line.unheard(point) or line.out_of_service[point])
        )
    lasting = line.has_lasted(f"discrepancy {section}", odd, line.limits.discrepancy_ms)
    line.alarm(section, "discrepancy", lasting)


def _is_joined_to_a_source(line: Line, section: str) -> bool:
    reach = line.network.reach(section, lambda switch: line.position(switch) == CLOSED)
    return line.network.has_source(reach.nodes)


def has_voltage(line: Line, section: str) -> bool:
    """Whether a good reading is too high for a dead section."""
    return (voltage := line.voltage[section]).good and voltage.value != LOW
