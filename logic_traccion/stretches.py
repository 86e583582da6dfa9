"""Protection stretches: T11, no train may bridge a live zone to a dead one."""

from logic_traccion.decisions import Causes
from logic_traccion.line import Line, joined
from mappings.samples import CLOSED


def reasons_to_open(line: Line, switch: str) -> Causes:
    """T11: an ITP opens when a zone that it guards is cut, or a bordering section turns dead."""
    if switch not in line.network.borders:
        return ()
    cuts = joined(line.cut[zone] for zone in line.network.guards[switch])
    return cuts or tuple(s for s in _dead_borders(line, switch) if line.had_power[s])


def warn_of_bridging(line: Line, itp: str) -> None:
    """T11: found closed beside a section that was dead from the start, it only raises an alarm."""
    dead = _dead_borders(line, itp)
    found = bool(dead) and line.position(itp) == CLOSED and not line.must_open[itp]
    line.alarm(itp, "bridging", found, dead)


def _dead_borders(line: Line, itp: str) -> Causes:
    return tuple(section for section in line.network.borders[itp] if line.power[section] == "dead")
