"""Alarms and the sequence of events."""

from collections.abc import Sequence

from grafana_foundation_sdk.models import dashboard as sdk

from dashboards import looks, options, queries
from dashboards.board import Board, Text
from dashboards.fields import dress
from dashboards.looks import AMBER, BLUE, GREY, PURPLE, RED, Word
from dashboards.queries import PRESENT, Query
from dashboards.signals import Signal, points

# An empty table is also what a gateway that is down gives, so it claims nothing.
NO_ROWS = ("—", "—")
NONE_OR_DOWN = (
    "Ninguna, o sin datos: vea Pasarela, arriba",
    "None, or no data: see Gateway, above",
)

STATES: dict[str, Word] = {
    "unacknowledged": ("SIN RECONOCER", "UNACKNOWLEDGED", RED),
    "acknowledged": ("reconocida", "acknowledged", AMBER),
    "returned": ("normalizada, sin reconocer", "returned, unacknowledged", BLUE),
    "shelved": ("archivada", "shelved", BLUE),
    "out_of_service": ("fuera de servicio", "out of service", BLUE),
    "normal": ("normal", "normal", GREY),
}
QUALITIES: dict[str, Word] = {
    "good": ("buena", "good", GREY),
    "uncertain": ("INCIERTA", "UNCERTAIN", PURPLE),
    "bad": ("MALA", "BAD", PURPLE),
    "stale": ("CADUCA", "STALE", PURPLE),
}
_HEADINGS = {
    "alarm": ("Alarma", "Alarm"), "text": ("Texto", "Text"), "state": ("Estado", "State"),
    "priority": ("Prioridad", "Priority"), "since": ("Desde", "Since"),
    "event": ("Suceso", "Event"), "user": ("Usuario", "User"), "point": ("Punto", "Point"),
    "value": ("Valor", "Value"), "quality": ("Calidad", "Quality"), "action": ("Acción", "Action"),
    "target": ("Objeto", "Target"), "status": ("Resultado", "Result"), "rule": ("Regla", "Rule"),
    "reasons": ("Motivos", "Reasons"), "subject": ("Objeto", "Subject"),
    "stage": ("Etapa más lenta", "Slowest stage"),
    "causes": ("Causas", "Causes"), "send": ("Enviada", "Sent"), "train": ("Tren", "Train"),
    "detector": ("Detector", "Detector"), "side": ("Lado", "Side"), "tyre": ("Neumático", "Tyre"),
    "bar": ("Presión", "Pressure"), "budget": ("Límite", "Budget"), "ms": ("Duración", "Duration"),
}  # fmt: skip


def alarms(board: Board) -> None:
    site = board.site
    standing(board)
    columns = "priority alarm text event state user"
    panel = log(
        board, ("Sucesos de alarma", "Alarm events"), "alarms", columns, "event != 'restore'"
    )
    colour(board, panel, "state", STATES)
    discrete = (id_ for id_, it in site.points.items() if it.type in ("bool", "position"))
    changes(board, ("Secuencia de eventos", "Sequence of events"), points(site, discrete))
    columns = "user action target status reasons"
    routine = '"action" != \'train.report\' AND "preview" = false'
    log(board, ("Mandos", "Commands"), "commands", columns, routine)
    log(board, ("Órdenes", "Orders"), "orders", "subject value rule causes send")


def standing(board: Board, *kinds: str) -> None:
    """Every alarm that is not normal, or those of some kinds."""
    among = f'"alarm" =~ /\\.({"|".join(kinds)})$/' if kinds else ""
    rows = queries.source(board.site, "standing", among, PRESENT)
    last = f'SELECT last("state") AS "state", "priority", "text", "since" {rows} GROUP BY "alarm"'
    query = f'SELECT "priority", "text", "state", "since" FROM ({last}) WHERE "state" != \'normal\''
    columns = {name: _HEADINGS[name] for name in ("alarm", "priority", "text", "state", "since")}
    title = ("Alarmas presentes", "Standing alarms")
    panel = board.table(title, Query(f'{query} GROUP BY "alarm"'), columns, NONE_OR_DOWN, 7)
    dress(panel, "since", unit="time:YYYY-MM-DD HH:mm:ss")
    colour(board, panel, "state", STATES)
    panel.transformations = [
        sdk.DataTransformerConfig("sortBy", options={"sort": [{"field": "priority"}]}),
        sdk.DataTransformerConfig("organize", options={"excludeByName": {"Time": True}}),
    ]


def changes(board: Board, title: Text, signals: Sequence[Signal]) -> None:
    """Each sample, at the device's own time."""
    if signals:
        chosen = queries.chosen(signals, in_states=False)
        panel = log(board, title, "points", "point value text quality", chosen)
        colour(board, panel, "quality", QUALITIES)


def log(board: Board, title: Text, measurement: str, columns: str, *conditions: str) -> sdk.Panel:
    headings = {name: _HEADINGS[name] for name in columns.split()}
    query = queries.latest(board.site, measurement, headings, *conditions)
    return board.table(title, query, headings, NO_ROWS)


def colour(board: Board, panel: sdk.Panel, column: str, words: dict[str, Word]) -> None:
    found = looks.mappings(words, board.language)
    dress(panel, column, mappings=found, **{"custom.cellOptions": options.FILLED_CELL})
