"""Sumps, fire, tyres and technical rooms."""

from collections.abc import Iterable

from grafana_foundation_sdk.models import dashboard as sdk

from dashboards import alarms, looks, options, queries
from dashboards.board import WIDTH, Board, data_source
from dashboards.fields import defaults, dress
from dashboards.queries import PERIOD, Query
from dashboards.signals import Signal, labelled, point, points, state
from mappings.site import Site

FAULTS = ("Fallas", "Faults")


def has_tyres(site: Site) -> bool:
    """Trains also report their own, through a `cbtc` user."""
    return bool(site.tyre_detectors) or any(it.role == "cbtc" for it in site.users.values())


def sumps(board: Board) -> None:
    site = board.site
    named = [(id_, it.name or id_, it) for id_, it in site.sumps.items()]
    levels = [state("level", id_, name) for id_, name, _ in named]
    gauges = labelled(site, ((name, it.level) for _, name, it in named))
    pumps = points(site, (pump for it in site.sumps.values() for pump in it.pumps), "running")
    board.tiles(("Nivel", "Level"), levels)
    board.tiles(("Medidores de nivel", "Gauges"), gauges)
    board.gravest(FAULTS, (_group(site, name, it.alarms) for _, name, it in named))
    alarms.standing(board, "sump_high", "sump_overflow", "track_water")
    board.trend(("Nivel", "Level"), gauges)
    board.timeline(("Nivel", "Level"), levels)
    board.timeline(("Bombas", "Pumps"), pumps)


def fire(board: Board) -> None:
    site = board.site
    stations = sorted(site.stations.items(), key=lambda item: item[1].pk)
    # With its alarm, which stays latched when the detector has gone quiet.
    latches = [Signal("alarm", f"{id_}.fire", it.name or id_, "fire") for id_, it in stations]
    groups = [
        [*_group(site, latch.label, it.fire, "fire"), latch]
        for latch, (_, it) in zip(latches, stations, strict=True)
        if it.fire
    ]
    board.gravest(("Estaciones", "Stations"), groups)
    alarms.standing(board, "fire", "train_fire")
    board.gravest(FAULTS, (_group(site, it.name or id_, it.alarms) for id_, it in stations))
    if groups:
        board.choice("station", ("Estación", "Station"), (id_ for id_, it in stations if it.fire))
    detectors = [
        found._replace(when=("station", id_))
        for id_, it in stations
        for found in points(site, it.fire, "fire")
    ]
    board.tiles(("Detectores", "Detectors"), detectors)
    board.timeline(("Detectores", "Detectors"), detectors)


def tyres(board: Board) -> None:
    site, rules = board.site, board.site.rules
    board.period = "now-24h"
    trains = sdk.VariableModel(sdk.VariableType.QUERY, "train", board.say(("Tren", "Train")))
    trains.query = f'SHOW TAG VALUES FROM "tyres" WITH KEY = "train" WHERE "site" = \'{site.id}\''
    trains.datasource, trains.current = data_source(site), sdk.VariableOption(True, "All", "$__all")
    trains.refresh, trains.sort = sdk.VariableRefresh.ON_DASHBOARD_LOAD, sdk.VariableSort(3)
    trains.include_all, trains.all_value, trains.allow_custom_value = True, ".*", False
    board.variables.append(trains)
    train = '"train" =~ /^${train:regex}$/'
    rows = queries.source(site, "tyres", train, PERIOD)

    named = [(id_, it.name or id_, it) for id_, it in site.tyre_detectors.items()]
    counters = labelled(site, ((name, it.counter) for _, name, it in named))
    board.tiles(("Pasos contados", "Passages counted"), counters)
    faults = (
        [*_group(site, name, it.alarms), state("alarm", f"{id_}.sensor_fault")]
        for id_, name, it in named
        if it.alarms
    )
    board.gravest(FAULTS, faults)
    alarms.standing(board, "low_tyre", "train_tyre")
    title = ("Presión mínima del periodo, por tren", "Lowest pressure in the period, by train")
    lowest = Query(f'SELECT min("bar") {rows} GROUP BY "train"', "$tag_train")
    tiles = defaults(board.add("stat", title, [lowest], (WIDTH, 8), absent=looks.UNMEASURED))
    tiles.thresholds = looks.thresholds((rules.low_tyre_bar, rules.most_tyre_bar), looks.RED)
    readings = Query(f'SELECT "bar" {rows} GROUP BY "train"', "$tag_train")
    dots = defaults(board.add("timeseries", ("Presión", "Pressure"), [readings], (WIDTH, 8)))
    dots.custom, dots.unit, tiles.unit = options.DOTS, looks.unit("bar"), looks.unit("bar")
    columns = "train detector side tyre bar"
    log = alarms.log(board, ("Lecturas", "Readings"), "tyres", columns, train)
    dress(log, "bar", unit=looks.unit("bar"))


def rooms(board: Board) -> None:
    site = board.site
    named = [(it.name or id_, it) for id_, it in site.rooms.items()]
    temperatures = [
        point(site, it.temperature, name)._replace(normal=it.range or site.rules.room_range)
        for name, it in named
    ]
    board.tiles(("Temperatura", "Temperature"), temperatures)
    board.gravest(
        FAULTS, (_group(site, name, [it.cooling_fault, *it.alarms]) for name, it in named)
    )
    alarms.standing(board, "temperature", "cooling_failed")
    board.trend(("Temperatura", "Temperature"), temperatures)


def _group(
    site: Site, label: str, ids: Iterable[str | None], look: str = "trouble"
) -> list[Signal]:
    return [found._replace(label=label) for found in points(site, ids, look)]
