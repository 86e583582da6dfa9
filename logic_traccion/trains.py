"""What the CBTC reports of a train: where it is (T14), and an unauthorised movement (T5)."""

import re

import msgspec

from logic_traccion.cuts import cut_zones, effects_of_cut
from logic_traccion.line import Line, joined
from logic_traccion.plans import Command, Does, Effect, Job, Plan
from logic_traccion.refusals import Reason, Refusal

_FORM = '{"pk": 1200 | null, "unauthorised": true | false}'


class _Report(msgspec.Struct):
    pk: float | msgspec.UnsetType | None = msgspec.UNSET  # None: it has left the line
    section: str | None = None  # in place of the PK, off the main line
    unauthorised: bool = False


def report(line: Line, command: Command) -> Plan:
    if not re.fullmatch(r"[0-9]{1,3}", command.target):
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
    if said.section is not None:
        sections = [said.section] if said.section in line.site.sections else []
    else:
        sections = line.site.sections_at(said.pk) if isinstance(said.pk, float) else []
    zones = list(joined(line.network.zones_at[section] for section in sections))
    if said.section is None and said.pk is msgspec.UNSET:
        zones = [zone for zone in line.site.zones if train in line.trains[zone]]
    if not zones and (said.unauthorised or said.section is not None or said.pk is not None):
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
