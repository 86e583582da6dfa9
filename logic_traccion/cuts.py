"""What cuts a zone, and what a cut does: T5."""

from logic_traccion import stretches
from logic_traccion.decisions import StationState
from logic_traccion.line import Line, joined
from logic_traccion.orders import insist
from mappings.samples import OPEN


def latch_cut(line: Line, zone: str, cause: str) -> None:
    """T5: CZ is withdrawn, and the cut latches."""
    line.cut[zone] = joined([line.cut[zone], [cause]])
    line.cz[zone] = False


def cut_on_stop(line: Line, stop: str) -> None:
    """T5: an emergency stop cuts its station's zone. G2: one that cannot be read cuts nothing."""
    point = line.site.stops[stop].point
    if line.good(point):
        latch_cut(line, line.network.zone_of[stop], stop)
    unreadable = line.good(point) is None and not line.unheard(point)
    late = line.has_lasted(f"unreadable {stop}", unreadable, line.limits.discrepancy_ms)
    line.alarm(stop, "unreadable", late)


def cut_on_open_loop(line: Line, zone: str) -> None:
    """T5: an opened CU loop cuts its zone. T6: under CUFS the loop's contact is ignored."""
    points = line.site.zones[zone]
    if not points.loop_open:
        return
    if line.good(points.loop_open):
        line.loop_opened[zone] = True
    # At a start the loop may be read before CUFS is. The opening is remembered until then.
    if line.cufs[zone] is not False and points.cufs and not line.readings[points.cufs].reported:
        return
    if line.loop_opened[zone]:
        bypassed = line.cufs[zone] and line.last_good(points.cufs) is not False
        if not bypassed:
            latch_cut(line, zone, points.loop_open)
        if not line.good(points.loop_open):
            line.loop_opened[zone] = False


def open_switch(line: Line, switch: str) -> None:
    """T5: every switch on a cut zone's boundary is ordered open unless known to be, never a CC."""
    cuts = joined(line.cut[zone] for zone in line.network.bounds[switch])
    line.must_open[switch] = causes = joined([cuts, stretches.reasons_to_open(line, switch)])
    insist(line, switch, line.site.switches[switch].position, OPEN, "T5" if cuts else "T11", causes)


def withdraw_cz(line: Line, zone: str) -> None:
    """T5: where the field takes an order for CZ, it is withdrawn there too."""
    if (point := line.site.zones[zone].cz) and line.site.points[point].orderable:
        insist(line, zone, point, False, "T5", line.cut[zone])


def hold_trains(line: Line, station: str) -> None:
    """T5: at a stop's own station, trains brake and none may enter. At the others they are held."""
    zone = line.network.zone_of.get(station)
    causes = line.cut[zone] if zone else ()
    stops = line.site.stops
    here = any(cause in stops and stops[cause].station == station for cause in causes)
    line.say(
        StationState(
            station,
            hold=bool(causes),
            skip=False,
            emergency_brake=here,
            entry="forbidden" if here else "allowed",
            causes=causes,
        )
    )
