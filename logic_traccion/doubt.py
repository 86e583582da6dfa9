"""After a loss of the record, until a supervisor says which permits stand: G1 and T13."""

from logic_traccion.line import ALL, Line, joined
from logic_traccion.plans import Command, Does, Effect, Plan
from logic_traccion.refusals import Reason, Refusal

FORM = 'permits=["SECTION:HOLDER", …] | permits=[]'


def warn_of_doubt(line: Line) -> None:
    line.alarm(line.site.id, "unconfirmed", line.unconfirmed[ALL])


def confirm(line: Line, command: Command) -> Plan:
    """It adds to the permits on record. One that no longer stands is released as any other."""
    listed = command.args.get("permits")
    if not isinstance(listed, list | tuple) or not all(":" in str(it) for it in listed):
        return Plan([Refusal("G4", Reason.MALFORMED, FORM)])
    permits = [
        (section, holder) for section, _, holder in (str(it).partition(":") for it in listed)
    ]
    refusals = [Refusal("T13", Reason.NOT_IN_DOUBT, line.site.id)] * (not line.unconfirmed[ALL])
    for section, holder in permits:
        if section not in line.site.sections:
            refusals.append(Refusal("G4", Reason.NO_SUCH_SECTION, section))
        if holder not in line.site.users:
            refusals.append(Refusal("G4", Reason.NO_SUCH_HOLDER, holder))
    recorded = [(id_, holder) for id_, some in line.permits.values.items() for holder in some]
    does = [Effect(Does.KEEP_PERMIT, f"{who}, {id_}") for id_, who in (*recorded, *permits)]

    def act() -> None:
        for section, holder in permits:
            line.permits[section] = joined([line.permits[section], [holder]])
            line.restrict(f"{section} {holder}")
        line.unconfirmed[ALL] = False

    return Plan(refusals, [*does, Effect(Does.END_DOUBT, line.site.id)], act)
