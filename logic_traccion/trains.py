"""What the CBTC reports of a train: where it is (T14), and an unauthorised movement (T5)."""

import re

import msgspec

from logic_traccion.cuts import cut_zones, effects_of_cut
from logic_traccion.line import Line, joined
from logic_traccion.plans import Command, Does, Effect, Job, Plan
from logic_traccion.refusals import Reason, Refusal

OVERRUN_M = 1000
_FORM = '{"pk": 1200 | null, "unauthorised": true | false}'


class _Report(msgspec.Struct):
    pk: float | msgspec.UnsetType | None = msgspec.UNSET  # None: it has left the line
    section: str | None = None  # in place of the PK, off the main line
    unauthorised: bool = False


def report(line: Line, command: Command) -> Plan:
    if not re.fullmatch(r"[0-9]{1,6}", command.target):
        return Plan([Refusal("T5", Reason.UNKNOWN_TARGET, command.target)])
    train = str(int(command.target))
    args = {
        name.replace("unauthorized", "unauthorised"): value for name, value in command.args.items()
    }
    try:
        said = msgspec.convert(args, _Report)
    except (msgspec.ValidationError, OverflowError):
        return Plan([Refusal("T5", Reason.MALFORMED, _FORM)])
    # A misspelt report must not pass for a harmless one, and no stray field may block a cut.
    if not said.unauthorised and args.keys() - set(_Report.__struct_fields__):
        return Plan([Refusal("T5", Reason.MALFORMED, _FORM)])
    zones = _where(line, said)
    left_the_line = said.section is None and said.pk is None
    if not zones and (said.unauthorised or (said.section is None and said.pk is msgspec.UNSET)):
        zones = [zone for zone in line.site.zones if train in line.trains[zone]]
    if not zones and (said.unauthorised or not left_the_line):
        return Plan([Refusal("T5", Reason.MALFORMED, _FORM)])

    def act() -> Job | None:
        for zone in line.site.zones:
            others = tuple(other for other in line.trains[zone] if other != train)
            line.trains[zone] = tuple(sorted((*others, train))) if zone in zones else others
        # T5: an unauthorised movement cuts the zone.
        return cut_zones(line, zones, command.user) if said.unauthorised else None

    return Plan(
        (), [Effect(Does.LOCATE, train), *(effects_of_cut(line, zones) * said.unauthorised)], act
    )


def _where(line: Line, said: _Report) -> list[str]:
    if said.section is not None:
        return line.network.zones_at.get(said.section, [])
    if not isinstance(pk := said.pk, float):
        return []
    spans = {id_: line.site.sections[id_].pk for id_ in line.network.main_line}
    beyond = {id_: max(start - pk, pk - end, 0) for id_, (start, end) in spans.items()}
    # A train that overruns the end of the line is still in its last zone.
    least = min(beyond.values(), default=0)
    nearest = (id_ for id_ in beyond if beyond[id_] == least <= OVERRUN_M)
    return list(joined(line.network.zones_at[id_] for id_ in nearest))
