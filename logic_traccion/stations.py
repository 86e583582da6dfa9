"""What trains must do at a station: T5, T6, T8, T15, S1 and S3."""

from logic_traccion.decisions import Causes, SectionState, StationState
from logic_traccion.line import Line, joined
from logic_traccion.plans import Command, Does, Effect, Plan


def hold_trains(line: Line, station: str) -> None:
    zone = line.network.zone_of.get(station)
    cut, unprotected = (line.cut[zone], line.unprotected[zone]) if zone else ((), ())
    stops = line.site.stops
    # T5: at a stop's own station, trains brake and none may enter. At the others they are held.
    here = any(cause in stops and stops[cause].station == station for cause in cut)
    holds = joined(
        [cut, line.dbo[station], unprotected, _faults_ahead(line, station), floods(line, station)]
    )
    line.say(
        StationState(
            station,
            hold=bool(holds),
            skip=bool(line.fire[station]),  # S3: a fire holds no train
            emergency_brake=here,
            entry="forbidden" if here or unprotected else "allowed",  # T6
            causes=joined([holds, [station] * bool(line.fire[station]), line.fire[station]]),
            doors_open=bool(line.dbo[station]),  # T8
        )
    )


def floods(line: Line, station: str) -> Causes:
    """S1: an overflow holds departures at the stations on either side."""
    return tuple(s for s in line.network.sumps_by[station] if line.flooded[s] == "overflow")


def _faults_ahead(line: Line, station: str) -> Causes:
    """T15: power lost through a fault brakes no train. Those outside are held before it."""
    own, ahead = line.network.approaches[station]
    faults = tuple(section for section in ahead if line.faulted[section])
    inside = (
        bool(faults) and (said := line.said(SectionState, own)) and said.traction == "inhibited"
    )
    return () if inside else faults


def set_dbo(line: Line, command: Command) -> Plan:
    """T8: DBO stays until it is released by a command of its own."""
    scope, _, verb = command.action.partition(".")
    stations = list(line.site.stations) if scope == "line" else [command.target]

    def act() -> None:
        line.restrict(*stations * (verb == "hold"))
        for station in stations:
            line.dbo[station] = (
                joined([line.dbo[station], [command.user]]) if verb == "hold" else ()
            )

    return Plan(
        (), [Effect(Does.HOLD if verb == "hold" else Does.RELEASE, command.target)], act, stations
    )
