"""The line, a zone and a substation."""

from collections.abc import Callable, Iterable

from dashboards import alarms, signals
from dashboards.board import Board
from dashboards.canvas import add_diagram
from dashboards.signals import Signal, labelled, point, points, state
from mappings.site import Site

VOLTAGES, CURRENTS = ("Tensiones", "Voltages"), ("Corrientes", "Currents")
SWITCHES = ("Interruptores", "Switches")


def line(board: Board) -> None:
    _zones(board)
    add_diagram(board)
    alarms.standing(board)
    board.timeline(("Secciones", "Sections"), [state("power", id_) for id_ in board.site.sections])


def zone(board: Board) -> None:
    site = board.site
    board.choice("zone", ("Zona", "Zone"), site.zones)

    def each(find: Callable[[list[str], list[str]], Iterable[Signal]]) -> list[Signal]:
        found = []
        for id_ in site.zones:
            own = {name for name, it in site.sections.items() if it.zone == id_}
            near = [n for n, it in site.switches.items() if own & {*it.between} or id_ in it.guards]
            ends = own.union(*(site.switches[name].between for name in near))
            # With the protection stretches at its ends, and no other zone's sections.
            inside = [n for n, it in site.sections.items() if n in ends and it.zone in (id_, None)]
            found += signals.under("zone", id_, find(inside, near))
        return found

    power = each(lambda sections, _: (state("power", id_) for id_ in sections))
    switches = each(lambda _, near: _positions(site, near))
    _zones(board)
    board.tiles(("Secciones", "Sections"), power)
    board.tiles(SWITCHES, switches)
    volts = each(lambda own, _: labelled(site, ((n, site.sections[n].voltage) for n in own)))
    board.trend(VOLTAGES, volts, 12)
    currents = each(
        lambda own, near: (
            labelled(site, ((n, site.switches[n].current) for n in near))
            + labelled(site, ((n, site.sections[n].return_current) for n in own))
        )
    )
    board.trend(CURRENTS, currents, 12)
    board.timeline(("Secciones", "Sections"), power)
    board.timeline(SWITCHES, switches)
    alarms.changes(board, ("Maniobras", "Switching"), switches)


def substation(board: Board) -> None:
    site = board.site
    board.choice("substation", ("Subestación", "Substation"), site.substations)
    status, switches, volts, currents, power = (list[Signal]() for _ in range(5))
    for id_, it in site.substations.items():
        own = _switches_from(site, id_)
        troubles = [*it.alarms, *(alarm for name in own for alarm in site.switches[name].alarms)]
        ends = dict.fromkeys(end for name in own for end in site.switches[name].between)
        fed = [site.sections[end].voltage for end in ends if end in site.sections]
        for found, more in (
            (
                status,
                [*points(site, [it.in_service], "service"), *points(site, troubles, "trouble")],
            ),
            (switches, _positions(site, own)),
            (volts, points(site, [it.voltage, *fed])),
            (currents, points(site, [it.current, *(site.switches[n].current for n in own)])),
            (power, points(site, [it.power])),
        ):
            found += signals.under("substation", id_, more)
    board.tiles(("Estado", "State"), status)
    board.tiles(SWITCHES, switches)
    board.trend(VOLTAGES, volts, 8)
    board.trend(CURRENTS, currents, 8)
    board.trend(("Potencia", "Power"), power, 8)
    board.timeline(SWITCHES, switches)
    alarms.changes(board, ("Maniobras", "Switching"), switches)


def _zones(board: Board) -> None:
    """The gateway keeps its last word on a zone whose contact is lost. A tile must not."""
    site = board.site
    for kind, title, key in (
        ("cut", ("Corte", "Cut"), "loop_open"),
        ("cz", ("CZ", "CZ"), "cz"),
        ("cufs", ("CUFS", "CUFS"), "cufs"),
    ):
        groups = (
            [state(kind, id_, it.name), *points(site, [getattr(it, key)])]
            + [state("alarm", f"{id_}.{kind}")] * (kind != "cz")
            for id_, it in site.zones.items()
        )
        board.gravest(title, groups, 8)


def _positions(site: Site, switches: Iterable[str]) -> list[Signal]:
    return [
        point(site, it.position, id_, "earthing" if it.kind == "CC" else "position")
        for id_, it in ((id_, site.switches[id_]) for id_ in switches)
    ]


def _switches_from(site: Site, substation: str) -> list[str]:
    """Its own, and those of the busbars that it reaches."""
    nodes, found = [substation], dict[str, None]()
    for node in nodes:
        for id_, switch in site.switches.items():
            if node in switch.between:
                found[id_] = None
                if (end := switch.beyond(node)) in site.line.busbars and end not in nodes:
                    nodes.append(end)
    return list(found)
