"""Which switches may close, and which may open: T10."""

from collections.abc import Collection, Iterator

from logic_traccion import stretches
from logic_traccion.line import Line
from logic_traccion.orders import ask_for, keep_open, reasons_not_to_order
from logic_traccion.plans import Command, Does, Job, Plan, Want, effects
from logic_traccion.refusals import Reason, Refusal
from logic_traccion.sections import is_fed, is_isolated
from logic_traccion.zones import has_cz
from mappings.fields import EARTH
from mappings.samples import CLOSED, OPEN


def could_energise(line: Line, switch: str, also_closed: Collection[str] = ()) -> list[str]:
    """The nodes that closing a switch could energise, through switches not known to be open."""

    def conducts(other: str) -> bool:
        return other != switch and (other in also_closed or not line.open_now(other))

    one, other = (
        line.network.reach(end, conducts).nodes for end in line.site.switches[switch].between
    )
    fed_from_one, fed_from_other = line.network.has_source(one), line.network.has_source(other)
    if fed_from_one != fed_from_other:
        return other if fed_from_one else one
    # With no source on either side it still takes away a point of isolation, so both count.
    return list(dict.fromkeys(one + other))


def reasons_not_to_close(
    line: Line, switch: str, also_closed: Collection[str] = ()
) -> Iterator[Refusal]:
    """T10: a switch may close only if its position is known, and all that it reaches is clear."""
    position = line.site.switches[switch].position
    if line.good(position) not in (OPEN, CLOSED):
        yield Refusal("T10", Reason.POSITION_UNKNOWN, switch)
    yield from reasons_not_to_order(line, switch, position)
    if line.site.switches[switch].kind == "CC":
        yield from _reasons_not_to_earth(line, line.site.switches[switch].beyond(EARTH))
        return
    if line.must_open[switch]:
        yield Refusal(
            "T11" if switch in line.network.borders else "T7", Reason.MUST_STAY_OPEN, switch
        )
    for node in could_energise(line, switch, also_closed):
        yield from _reasons_not_to_energise(line, node)
    yield from stretches.reasons_not_to_close(line, switch)


def _reasons_not_to_energise(line: Line, node: str) -> Iterator[Refusal]:
    """T10: it has CZ (a stretch needs none), and is free of earth, permit and short circuit."""
    if zone := line.network.zone_of.get(node):
        if line.cut[zone]:
            yield Refusal("T10", Reason.CUT, zone)
        if not has_cz(line, zone):
            yield Refusal("T10", Reason.NO_CZ, zone)
        elif (read_back := line.site.zones[zone].cz) and line.good(read_back) is None:
            yield Refusal("T10", Reason.UNREADABLE, read_back)
    for cc in line.network.earths[node]:
        if not line.open_now(cc):
            yield Refusal("T10", Reason.EARTHED, cc)
    if node in line.site.sections:
        if line.permits[node]:
            yield Refusal("T10", Reason.PERMIT, node)
        if line.shorted[node]:
            yield Refusal("T10", Reason.SHORT_CIRCUIT, node)
        elif line.doubted(short := line.site.sections[node].short_circuit):
            yield Refusal("T10", Reason.UNREADABLE, str(short))


def _reasons_not_to_earth(line: Line, node: str) -> Iterator[Refusal]:
    """T10: a CC may close only on a dead section."""
    dead = line.power[node] == "dead" if node in line.site.sections else is_isolated(line, node)
    if not dead:
        yield Refusal("T10", Reason.NOT_DEAD, node)


def close_switch(line: Line, command: Command) -> Plan:
    id_, switch = command.target, line.site.switches[command.target]
    does = effects(Does.CLOSE, [id_])
    if switch.kind == "CC":
        does += effects(Does.EARTH, [switch.beyond(EARTH)])
    else:
        does += effects(Does.ENERGISE, would_gain_power(line, [id_]))
    want = Want(id_, switch.position, CLOSED)

    def act() -> Job:
        line.restrict(*[id_] * (switch.kind == "CC"))
        return Job((ask_for(line, want, "T10", command.user, once=True),))

    return Plan(reasons_not_to_close(line, id_), does, act)


def open_by_command(line: Line, command: Command) -> Plan:
    """G4: no interlock refuses an opening. T10: but a CC's is permissive, and a permit does."""
    id_, switch = command.target, line.site.switches[command.target]
    want, is_cc = Want(id_, switch.position, OPEN), switch.kind == "CC"
    refusals: list[Refusal] = []
    does = effects(Does.OPEN, [id_])
    if is_cc:
        refusals += reasons_not_to_order(line, id_, switch.position)
        earthed = line.network.reach(switch.beyond(EARTH), lambda s: not line.open_now(s)).nodes
        refusals += [Refusal("T10", Reason.PERMIT, node) for node in earthed if line.permits[node]]
        does += effects(Does.UNEARTH, [switch.beyond(EARTH)])
    else:
        if not line.site.points[switch.position].orderable:
            refusals.append(Refusal("G5", Reason.NOT_ORDERABLE, id_))
        does += effects(Does.DE_ENERGISE, would_lose_power(line, [id_]))

    def act() -> Job:
        keep_open(line, [id_], id_)
        return Job((ask_for(line, want, "G4", command.user, once=is_cc),))

    return Plan(refusals, does, act)


def would_gain_power(line: Line, closed: Collection[str]) -> list[str]:
    points = {line.site.switches[switch].position for switch in closed}
    return [
        section
        for section in line.site.sections
        if not line.fed[section]
        and is_fed(line, section, lambda p, v: p in points or line.good(p) == v)
    ]


def would_lose_power(line: Line, opened: Collection[str]) -> list[str]:
    """The sections that are fed now and would not be, once T11 has opened its ITPs too."""
    switches = set(opened)
    while True:
        lost = [
            section
            for section in line.site.sections
            if line.fed[section]
            and not is_fed(line, section, lambda p, v: line.good(p) == v, switches.__contains__)
        ]
        itps = {itp for itp, borders in line.network.borders.items() if set(borders) & set(lost)}
        if itps <= switches:
            return lost
        switches |= itps
