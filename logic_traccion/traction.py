"""What trains may do in a section and in a gap: T3 and T4."""

from logic_traccion.decisions import Causes, GapState, SectionState, Traction
from logic_traccion.line import Line, joined
from logic_traccion.network import Reach
from logic_traccion.sections import HIGH, is_fed
from mappings.samples import CLOSED

_BY_RESTRICTION: tuple[Traction, ...] = ("allowed", "reduced", "inhibited")


def permit_in_section(line: Line, section: str) -> None:
    """T3: nothing is allowed unless a section is live and fed, nor once its cut is decided."""
    zone = line.network.zone_of.get(section)
    cut = line.cut[zone] if zone else ()
    sound = (
        not cut
        and line.power[section] == "live"
        and is_fed(line, section, lambda p, value: line.good(p) == value, line.opening)
    )
    out = _substations_out(line, section)
    traction: Traction = "reduced" if out else "allowed"
    before = line.said(SectionState, section)
    if not sound:
        # T3: where lost data is the only cause, traction stays as it was.
        keep = before and not cut and _was_sound_when_last_known(line, section)
        traction = _worst(traction, before.traction) if before and keep else "inhibited"
    _note_fault(line, section, before, traction, bool(cut))
    unprotected = line.unprotected[zone] if zone else ()  # T6
    why = out if sound else cut or _why_not(line, section)
    line.say(
        SectionState(
            section,
            state=line.power[section],
            fed=line.fed[section],
            traction=traction,
            regeneration="allowed" if sound else "inhibited",
            entry="allowed" if sound and not unprotected else "forbidden",
            causes=joined([why, unprotected, line.unproven[section]]),
        )
    )


def permit_in_gap(line: Line, lower: str, upper: str) -> None:
    """T3: what is inhibited on either side is inhibited in the gap."""
    sides = [side for id_ in (lower, upper) if (side := line.said(SectionState, id_))]
    inhibited = any(side.regeneration == "inhibited" for side in sides)
    line.say(
        GapState(
            f"{lower}/{upper}",
            traction=_worst(*(side.traction for side in sides)),
            regeneration="inhibited" if inhibited else "allowed",
            causes=joined(side.causes for side in sides),
        )
    )


def _note_fault(
    line: Line, section: str, before: SectionState | None, traction: Traction, cut: bool
) -> None:
    """For T15: power is lost through a fault if it goes with no cut and no order of ours."""
    if traction != "inhibited" or cut or line.permits[section]:
        line.faulted[section] = False
    elif before and before.traction != "inhibited":
        reach = _still_joined(line, section)
        line.faulted[section] = not any(map(line.opening, reach.blocked_by))
    line.alarm(section, "power_lost", line.faulted[section] and section in line.network.zone_of)


def _substations_out(line: Line, section: str) -> Causes:
    """T4: with an SR out of service, traction is reduced in the sections that its breakers feed."""
    own = line.network.own_substations[section]
    return tuple(sr for sr in own if not line.last_good(line.site.substations[sr].in_service))


def _was_sound_when_last_known(line: Line, section: str) -> bool:
    return line.voltage[section].value == HIGH and is_fed(
        line,
        section,
        lambda point, value: line.last_good(point) == value,
        line.opening,
    )


def _why_not(line: Line, section: str) -> Causes:
    site = line.site
    reach = _still_joined(line, section)
    sources = {n: site.substations[n].in_service for n in reach.nodes if n in site.substations}
    causes: list[Causes] = []
    if not any(line.good(point) for point in sources.values()):
        causes += [(line.blame(point, sr),) for sr, point in sources.items()]
        for switch in reach.blocked_by:
            causes.append(
                line.must_open[switch] or (line.blame(site.switches[switch].position, switch),)
            )
    point = site.sections[section].voltage
    if point and not (causes and line.voltage[section].good):
        causes.append((point if line.voltage[section].good else line.blame(point, point),))
    return joined(causes) or (section,)


def _still_joined(line: Line, section: str) -> Reach:
    """Through the switches that are closed, and that nobody has decided to open."""
    return line.network.reach(section, lambda s: line.position(s) == CLOSED and not line.opening(s))


def _worst(*states: Traction) -> Traction:
    return max(states, key=_BY_RESTRICTION.index)
