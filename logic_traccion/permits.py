"""Track-access permits: T13."""

from collections.abc import Iterator

from logic_traccion.cuts import latch_cut
from logic_traccion.decisions import PermitState
from logic_traccion.line import Line
from logic_traccion.plans import Command, Does, Effect, Plan
from logic_traccion.refusals import Reason, Refusal
from logic_traccion.sections import has_voltage


def reasons_not_to_issue(line: Line, section: str, holder: str) -> Iterator[Refusal]:
    """T13: only in control mode, on a dead section, with the ITP of any stretch beside it open."""
    if line.site.about.mode != "control":
        yield Refusal("T13", Reason.MODE, line.site.about.mode)
    if line.power[section] != "dead":
        yield Refusal("T13", Reason.NOT_DEAD, section)
    for itp in _itps_beside(line, section):
        if not line.open_now(itp):
            yield Refusal("T13", Reason.NOT_OPEN, itp)
    if holder in line.permits[section]:
        yield Refusal("T13", Reason.HOLDS_PERMIT, section)


def issue(line: Line, command: Command) -> Plan:
    section = command.target

    def act() -> None:
        line.permits[section] += (command.user,)
        line.restrict(f"{section} {command.user}")

    return Plan(
        reasons_not_to_issue(line, section, command.user), [Effect(Does.ISSUE_PERMIT, section)], act
    )


def release(line: Line, command: Command) -> Plan:
    """T13: only its holder can hand one back; a supervisor's override needs a recorded reason."""
    section, holders = command.target, line.permits[command.target]
    may_override = command.role == "supervisor"
    sole = holders[0] if may_override and len(holders) == 1 else command.user
    holder, reason = str(command.args.get("holder", sole)), command.args.get("reason")
    refusals = []
    if holder not in holders or (holder != command.user and not may_override):
        refusals.append(Refusal("T13", Reason.NOT_HOLDER, section))
    elif holder != command.user and not (isinstance(reason, str) and reason.strip()):
        refusals.append(Refusal("T13", Reason.NEEDS_REASON, holder))

    def act() -> None:
        line.permits[section] = tuple(other for other in holders if other != holder)

    return Plan(
        refusals, [Effect(Does.END_PERMIT, f"{holder}, {section}")], act, [f"{section} {holder}"]
    )


def guard_permit(line: Line, section: str) -> None:
    """T13: voltage under a permit cuts the zone, or for a protection stretch both zones."""
    holders = line.permits[section]
    line.say(PermitState(section, holders))
    if holders and has_voltage(line, section):
        for zone in line.network.zones_at[section]:
            latch_cut(line, zone, section)
    safe = not holders or (
        line.power[section] == "dead" and all(map(line.open_now, _itps_beside(line, section)))
    )
    # Not at the very start, when nothing has been read; but at once on voltage.
    late = line.has_lasted(f"permit {section}", not safe, line.limits.discrepancy_ms)
    line.alarm(
        section, "permit_at_risk", not safe and (late or has_voltage(line, section)), holders
    )


def _itps_beside(line: Line, section: str) -> list[str]:
    return [itp for itp, borders in line.network.borders.items() if section in borders]
