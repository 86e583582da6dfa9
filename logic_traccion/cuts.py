"""What cuts a zone, what a cut opens, and how it is reset: T5, T7, T8 and G3."""

from collections.abc import Iterator

from logic_traccion import stretches
from logic_traccion.decisions import Causes, Result
from logic_traccion.line import ALL, Line, joined
from logic_traccion.orders import end_job, insist
from logic_traccion.plans import Command, Does, Effect, Job, Plan, Want, effects
from logic_traccion.refusals import Reason, Refusal
from logic_traccion.sections import LOW, has_voltage, is_isolated
from mappings.samples import OPEN


def latch_cut(line: Line, zone: str, cause: str) -> None:
    """T5: CZ is withdrawn, and the cut latches."""
    line.cut[zone] = joined([line.cut[zone], [cause]])
    line.cz[zone] = False
    line.restrict(zone)
    for job in line.jobs.values.get(ALL, ()):  # not as a read, or each job would wake every stop
        if job.then_reset == zone:
            end_job(line, job, Refusal("G4", Reason.OVERTAKEN, zone))


def cut_on_stop(line: Line, stop: str) -> None:
    """T5: an emergency stop cuts its station's zone. G2: one that cannot be read cuts nothing."""
    point = line.site.stops[stop].point
    if line.good(point):
        latch_cut(line, line.network.zone_of[stop], stop)
    unreadable = line.doubted(point) and not line.unheard(point)
    late = line.has_lasted(f"unreadable {stop}", unreadable, line.limits.discrepancy_ms)
    line.alarm(stop, "unreadable", late)


def loop_is_bypassed(line: Line, zone: str) -> bool:
    """T6: under CUFS the loop's contact is ignored. T9: not if the read-back says otherwise."""
    return bool(line.cufs[zone]) and line.last_good(line.site.zones[zone].cufs) is not False


def cut_on_open_loop(line: Line, zone: str) -> None:
    """T5: an opened CU loop cuts its zone."""
    points = line.site.zones[zone]
    if not points.loop_open:
        line.loop_opened[zone] = False
        return
    if line.good(points.loop_open):
        line.loop_opened[zone] = True
    # At a start the loop may be read before CUFS is. The opening is remembered until then.
    if line.cufs[zone] is not False and points.cufs and not line.readings[points.cufs].reported:
        return
    if line.loop_opened[zone]:
        if not loop_is_bypassed(line, zone):
            latch_cut(line, zone, points.loop_open)
        if not line.good(points.loop_open):
            line.loop_opened[zone] = False


def cut_by_command(line: Line, command: Command) -> Plan:
    """T8: the cut latches as in T5, and puts DBO on every station. CL does so for all zones."""
    zones = list(line.site.zones) if command.action == "line.cut" else [command.target]

    def act() -> Job:
        for station in line.site.stations:
            line.dbo[station] = joined([line.dbo[station], [command.user]])
        line.restrict(*line.site.stations)
        return cut_zones(line, zones, command.user)

    plan = Plan((), [*effects_of_cut(line, zones), Effect(Does.HOLD, line.site.id)], act)
    plan.urgent = not all(line.cut[zone] for zone in zones)
    return plan


def cut_zones(line: Line, zones: list[str], cause: str) -> Job:
    for zone in zones:
        latch_cut(line, zone, cause)
        # Even if it is the tester who cuts.
        end_loop_test(line, zone, Refusal("T14", Reason.OVERTAKEN, zone))
    switches = joined(line.network.cut_by[zone] for zone in zones)
    return Job(tuple(Want(id_, line.site.switches[id_].position, OPEN) for id_ in switches))


def effects_of_cut(line: Line, zones: list[str]) -> list[Effect]:
    switches = joined(line.network.cut_by[zone] for zone in zones)
    return effects(Does.CUT, zones) + effects(
        Does.OPEN, (s for s in switches if not line.known_open(s))
    )


def choose_backups(line: Line, zone: str) -> None:
    """T7: a feeder that fails to open gets the next switches towards the source opened."""

    def stays_closed(switch: str) -> bool:
        if line.known_open(switch):
            return False
        given_up = line.given_up[line.site.switches[switch].position] is not None
        return given_up or (switch not in line.network.cut_by[zone] and not line.can_order(switch))

    inside = line.network.sections_of[zone]
    line.backups[zone] = tuple(line.network.cut_off(inside, stays_closed)) if line.cut[zone] else ()


def open_switch(line: Line, switch: str) -> None:
    """T5: every switch on a cut zone's boundary is ordered open unless known to be, never a CC.

    T7: while the cut is latched, one that is seen closed is ordered open again.
    """
    bounds = line.network.bounds[switch]
    demands = {
        "T5": joined(_to_carry_out(line, zone) for zone in bounds),
        "T7": joined(
            line.cut[zone] for zone in line.network.may_feed[switch] if switch in line.backups[zone]
        ),
        "T11": stretches.reasons_to_open(line, switch),
    }
    line.must_open[switch] = causes = joined(demands.values())
    rule = next((rule for rule in demands if demands[rule]), "")
    cut = (s for zone in bounds if line.cut[zone] for s in line.network.sections_of[zone])
    suspect = line.position(switch) is None and any(has_voltage(line, section) for section in cut)
    insist(line, Want(switch, line.site.switches[switch].position, OPEN), rule, causes, suspect)


def _to_carry_out(line: Line, zone: str) -> Causes:
    """T14: while the loop is tested it opens the feeders alone, or the test would prove nothing."""
    return () if line.loop_test[zone] else line.cut[zone]


def end_loop_test(line: Line, zone: str, *reasons: Refusal) -> None:
    if test := line.loop_test[zone]:
        line.loop_test[zone] = None
        line.stop_timer(f"test {zone}")
        line.acts.append(Result(test.command, reasons))


def withdraw_cz(line: Line, zone: str) -> None:
    """T5: where the field takes an order for CZ, it is withdrawn there too."""
    if (point := line.site.zones[zone].cz) and line.site.points[point].orderable:
        insist(line, Want(zone, point, False), "T5", _to_carry_out(line, zone))


def reset_zone(line: Line, command: Command) -> Plan:
    """G3: it lifts the latch and T5's holds. It gives no CZ, and lifts no DBO."""

    zone = command.target
    return Plan(
        _causes_not_gone(line, zone), [Effect(Does.RESET, zone)], lambda: Job(then_reset=zone)
    )


def is_carried_out(line: Line, zone: str) -> bool:
    """T7 works only while the cut is latched, so a reset must not come before the power is off."""
    if not line.cut[zone] or line.site.about.mode != "control":
        return True
    return all(
        is_isolated(line, section) or _reads_low_now(line, section)
        for section in line.network.sections_of[zone]
    )


def _reads_low_now(line: Line, section: str) -> bool:
    voltmeter = line.site.sections[section].voltage
    return line.voltage[section][:2] == (LOW, True) and not line.late([str(voltmeter)])


def _causes_not_gone(line: Line, zone: str) -> Iterator[Refusal]:
    """G3: a cut stays latched until its cause is gone. G1: one that cannot be read is not gone."""
    contacts = {stop: line.site.stops[stop].point for stop in line.network.stops_of[zone]}
    if (loop := line.site.zones[zone].loop_open) and not loop_is_bypassed(line, zone):
        contacts[loop] = loop
    for cause, point in contacts.items():
        if line.good(point):
            yield Refusal("G3", Reason.ACTIVE, cause)
        elif cause in line.cut[zone] and line.doubted(point):
            yield Refusal("G3", Reason.UNREADABLE, cause)
    for cause in line.cut[zone]:
        if cause in line.site.sections and line.permits[cause] and line.power[cause] != "dead":
            yield Refusal("T13", Reason.VOLTAGE, cause)
    if line.loop_test[zone]:
        yield Refusal("T14", Reason.BUSY, zone)
