"""The high-voltage side, power and energy."""

from collections.abc import Sequence

from grafana_foundation_sdk.models import dashboard as sdk

from dashboards import queries
from dashboards.board import WIDTH, Board, Text
from dashboards.fields import dress
from dashboards.queries import PERIOD, Query
from dashboards.signals import Signal, labelled, points
from dashboards.signals import point as signal
from mappings.points import NUMBERS
from mappings.site import Site

POWER_UNITS, ENERGY_UNITS = ("W", "kW", "MW"), ("Wh", "kWh", "MWh")
WEEK = "now-6d/d"  # whole days, whatever the dashboard's range
BY_POINT = "point:$tag_point"


def has_energy(site: Site) -> bool:
    return bool(site.equipment or _meters(site) or any(s.power for s in site.substations.values()))


def energy(board: Board) -> None:
    site, named = board.site, [(it.name or id_, it) for id_, it in board.site.equipment.items()]
    positions = labelled(site, ((name, it.position) for name, it in named))
    troubles = [
        [found._replace(label=name) for found in points(site, it.alarms, "trouble")]
        for name, it in named
    ]
    own = [*positions, *(found for group in troubles for found in group)]
    devices = {site.points[found.id].device for found in own}
    if len(devices) == 1:
        board.subtitle = site.devices[min(devices)].description
    # The layout names no measurement of this side: they are the rest of its devices' numbers.
    measured = [
        signal(site, id_)
        for id_, it in site.points.items()
        if it.device in devices and it.type in NUMBERS and id_ not in site.used_points
    ]
    board.tiles(("Interruptores", "Switches"), positions)
    board.gravest(("Protecciones", "Protections"), troubles)
    board.tiles(("Tensiones", "Voltages"), [it for it in measured if it.unit in ("kV", "Hz")])
    for unit in dict.fromkeys(it.unit for it in measured if it.unit and it.unit[-1] != "h"):
        title = (f"Alta tensión ({unit})", f"High voltage ({unit})")
        board.trend(title, [it for it in measured if it.unit == unit], 12)
    power = labelled(site, ((it.name or id_, it.power) for id_, it in site.substations.items()))
    board.trend(("Potencia por subestación", "Power by substation"), power)
    for unit in POWER_UNITS:
        _integrated(board, [it._replace(unit=f"{unit}h") for it in power if it.unit == unit])
    for unit in ENERGY_UNITS:
        _metered(board, [it for it in _meters(site) if it.unit == unit])
    board.timeline(("Interruptores", "Switches"), positions)


def _meters(site: Site) -> list[Signal]:
    return points(site, (id_ for id_, it in site.points.items() if it.unit in ENERGY_UNITS))


def _integrated(board: Board, power: Sequence[Signal]) -> None:
    if not power:
        return
    unit = power[0].unit
    rows = queries.source(board.site, "minutes", queries.chosen(power, False), PERIOD)
    total = Query(f'SELECT sum("hours") {rows} GROUP BY "point"', BY_POINT)
    title = (f"Energía de 7 días por subestación ({unit})", f"7 days by substation ({unit})")
    height = 1 + 2 * -(-len(power) // 8)
    board.add("stat", title, [total], (WIDTH, height), power).time_from = WEEK
    title = (f"Energía por día y subestación ({unit})", f"Energy by day and substation ({unit})")
    _by_day(board, title, f'SELECT sum("hours") {rows}', power)


def _metered(board: Board, meters: Sequence[Signal]) -> None:
    if not meters:
        return
    unit = meters[0].unit
    rows = queries.source(board.site, "minutes", queries.chosen(meters, False), PERIOD)
    # A meter that is reset, or wraps, loses one minute and not its whole count.
    rises = f'SELECT non_negative_difference("last") AS "rise" {rows} GROUP BY "point"'
    title = (f"Energía por día y medidor ({unit})", f"Energy by day and meter ({unit})")
    _by_day(board, title, f'SELECT sum("rise") FROM ({rises}) WHERE {PERIOD}', meters)


def _by_day(board: Board, title: Text, select: str, signals: Sequence[Signal]) -> None:
    days = f"GROUP BY time(1d), \"point\" fill(null) tz('{board.site.about.timezone}')"
    panel = board.add(
        "barchart", title, [Query(f"{select} {days}", BY_POINT)], (WIDTH, 10), signals
    )
    panel.time_from = WEEK
    join = {"byField": "Time", "mode": "outer"}
    panel.transformations = [sdk.DataTransformerConfig("joinByField", options=join)]
    dress(panel, "Time", unit="time:YYYY-MM-DD")
