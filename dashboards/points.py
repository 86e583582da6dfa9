"""Any point, whether or not the layout explains it."""

from dashboards import alarms, queries
from dashboards.board import STEP, Board
from dashboards.codes import NO_DATA
from dashboards.queries import PRESENT, Query
from dashboards.signals import point, under

MOST_TILES = 120  # a device with more shows its first; the `point` variable reaches them all


def points(board: Board) -> None:
    site = board.site
    devices = {id_: own for id_, own in site.points_by_device().items() if own}
    board.choice("device", ("Equipo", "Device"), devices)
    board.choice("point", ("Punto", "Point"), site.points)
    signals = [
        found
        for id_, own in devices.items()
        for found in under("device", id_, (point(site, it.id, it.id) for it in own[:MOST_TILES]))
    ]
    title = (f"Puntos del equipo, hasta {MOST_TILES}", f"The device's points, up to {MOST_TILES}")
    board.tiles(title, signals)

    # The variable is the id itself, and the signals only lend it their units and words.
    chosen = [point(site, id_, id_) for id_ in site.points]
    one = [chosen[0]._replace(id="${point}")]
    title = ("Punto elegido", "Chosen point")
    board.add("stat", title, [queries.present(site, one)], (6, 8), chosen)
    board.add("timeseries", title, [queries.trend(site, one)], (18, 8), chosen).interval = STEP
    alarms.changes(board, ("Muestras", "Samples"), one)

    rows = queries.source(site, "states", "\"kind\" = 'point'", PRESENT)
    last = f'SELECT last("value") AS "value" {rows} GROUP BY "id"'
    query = Query(f'SELECT "id", "value" FROM ({last}) WHERE "value" >= {NO_DATA}')
    columns = {"id": ("Punto", "Point"), "value": ("Valor", "Value")}
    panel = board.table(
        ("Puntos sin datos", "Points with no data"), query, columns, alarms.NONE_OR_DOWN
    )
    alarms.colour(board, panel, "value", {})
