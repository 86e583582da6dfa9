"""Protection stretches: T11, no train may bridge a live zone to a dead one."""

from collections.abc import Iterator

from logic_traccion.decisions import Causes
from logic_traccion.line import Line, joined
from logic_traccion.refusals import Reason, Refusal
from mappings.samples import CLOSED


def reasons_to_open(line: Line, switch: str) -> Causes:
    """T11: an ITP opens when a zone that it guards is cut, or a bordering section turns dead.

    T13: whatever feeds a stretch opens when voltage under the stretch's permit has cut a zone.
    """
    network = line.network
    stretches = [end for end in network.feeders[switch].between if network.is_stretch(end)]
    live = tuple(s for s in stretches if any(s in line.cut[zone] for zone in network.zones_at[s]))
    if switch not in network.borders:
        return live
    cuts = joined(line.cut[zone] for zone in network.guards[switch])
    return cuts or live or tuple(s for s in _dead_borders(line, switch) if line.had_power[s])


def reasons_not_to_close(line: Line, itp: str) -> Iterator[Refusal]:
    """T11: an ITP may close only when the sections that border its stretch are live."""
    for section in line.network.borders.get(itp, ()):
        if line.power[section] != "live":
            yield Refusal("T11", Reason.NOT_LIVE, section)
    for zone in line.network.guards.get(itp, ()):
        if line.cut[zone]:
            yield Refusal("T11", Reason.CUT, zone)


def warn_of_bridging(line: Line, itp: str) -> None:
    """T11: found closed beside a section that was dead from the start, it only raises an alarm."""
    dead = _dead_borders(line, itp)
    found = bool(dead) and line.position(itp) == CLOSED and not line.must_open[itp]
    line.alarm(itp, "bridging", found, dead)


def _dead_borders(line: Line, itp: str) -> Causes:
    return tuple(section for section in line.network.borders[itp] if line.seems_dead(section))
