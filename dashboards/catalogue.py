"""Which dashboards a site gets, and what they all share."""

import json
from collections.abc import Callable
from typing import Any

from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.runtime import UnknownDataquery
from grafana_foundation_sdk.models import dashboard as sdk

from dashboards import alarms, energy, facilities, health, looks, points, queries, traction
from dashboards.board import Board, Text, data_source, uid
from mappings.site import Site

# By name: its title, what fills it, and what a site must have to get it.
BOARDS: dict[str, tuple[Text, Callable[[Board], None], Callable[[Site], object]]] = {
    "line": (("Línea", "Line"), traction.line, lambda site: site.sections),
    "energy": (
        ("Alta tensión y energía", "High voltage and energy"),
        energy.energy,
        energy.has_energy,
    ),
    "zone": (("Zona", "Zone"), traction.zone, lambda site: site.zones),
    "substation": (("Subestación", "Substation"), traction.substation, lambda s: s.substations),
    "alarms": (("Alarmas y eventos", "Alarms and events"), alarms.alarms, lambda site: True),
    "sumps": (("Cárcamos", "Sumps"), facilities.sumps, lambda site: site.sumps),
    "fire": (
        ("Incendio", "Fire"),
        facilities.fire,
        lambda s: any(it.fire for it in s.stations.values()),
    ),
    "tyres": (("Neumáticos", "Tyres"), facilities.tyres, facilities.has_tyres),
    "rooms": (("Locales técnicos", "Technical rooms"), facilities.rooms, lambda site: site.rooms),
    "points": (("Puntos", "Points"), points.points, lambda site: site.points),
    "health": (("Salud de la pasarela", "Gateway health"), health.health, lambda site: True),
}


def build(site: Site) -> dict[str, dict[str, Any]]:
    """Each dashboard's JSON, by name."""
    boards = [Board(site, name, title) for name, (title, _, has) in BOARDS.items() if has(site)]
    links = [
        sdk.DashboardLink(
            board.title,
            sdk.DashboardLinkType.LINK,
            icon="dashboard",
            url=f"/d/{uid(site, board.name)}",
            keep_time=True,
        )
        for board in boards
    ]
    for board in boards:
        health.strip(board)
        BOARDS[board.name][1](board)
    return {it.name: json.loads(JSONEncoder().encode(_dashboard(it, links))) for it in boards}


def _dashboard(board: Board, links: list[sdk.DashboardLink]) -> sdk.Dashboard:
    site = board.site
    marks = [
        _annotation(board, "cut", ("Cortes", "Cuts"), looks.RED),
        _annotation(board, "command", ("Mandos", "Commands"), looks.BLUE),
    ]
    return sdk.Dashboard(
        uid=uid(site, board.name),
        title=" · ".join(filter(None, [board.title, board.subtitle[:120]])),
        tags=["pasarela", uid(site)],
        timezone=site.about.timezone,
        editable=False,
        graph_tooltip=sdk.DashboardCursorSync.CROSSHAIR,
        time=sdk.DashboardDashboardTime(board.period, "now"),
        # A slower one would keep a state on the screen long after the gateway had gone.
        timepicker=sdk.TimePickerConfig(refresh_intervals=["5s", "10s"]),
        refresh="5s",
        panels=[*board.panels],
        templating=sdk.DashboardDashboardTemplating(board.variables),
        annotations=sdk.AnnotationContainer(marks),
        links=links,
    )


def _annotation(board: Board, kind: str, name: Text, colour: str) -> sdk.AnnotationQuery:
    # Grafana takes the other column for the title, and with none would take the time.
    query = queries.latest(board.site, "events", ["text", "kind"], f"\"kind\" = '{kind}'").text
    target = {"refId": "Anno", "query": query, "rawQuery": True}
    return sdk.AnnotationQuery(
        board.say(name),
        data_source(board.site),
        icon_color=colour,
        target=UnknownDataquery(target | {"fromAnnotations": True, "textColumn": "text"}),
    )
