"""InfluxQL. Only ids go into a query, and an id holds no quote, slash or dollar."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dashboards.codes import FRESH_S, NO_DATA, RESTATE_S
from dashboards.signals import Signal
from mappings.site import Site

# By the server's clock and not the dashboard's range: looking back must not pass for the present.
PRESENT = f"time > now() - {FRESH_S}s AND time < now() + {RESTATE_S}s"
PERIOD = "$timeFilter"
BY_STATE = "$tag_kind:$tag_id"  # as `Signal.series`
MOST_ROWS = 500


class Query(NamedTuple):
    text: str
    alias: str = ""  # with none, the result is a table


def among(tag: str, ids: Iterable[str]) -> str:
    if len(ids := list(dict.fromkeys(ids))) == 1:  # which may be a variable
        return f"\"{tag}\" = '{ids[0]}'"
    pattern = "|".join(id_.replace(".", r"\.") for id_ in ids)
    return f'"{tag}" =~ /^({pattern})$/'


def source(site: Site, measurement: str, *conditions: str) -> str:
    where = " AND ".join([f"\"site\" = '{site.id}'", *filter(None, conditions)])
    return f'FROM "{measurement}" WHERE {where}'


def chosen(signals: Sequence[Signal], in_states: bool = True) -> str:
    """InfluxDB folds a comparison of two texts, so a variable can pick a group of signals."""
    groups = defaultdict(list)
    for signal in signals:
        groups[signal.when, signal.kind].append(signal.id)
    terms = [
        (f"'${{{when[0]}}}' = '{when[1]}' AND " if when else "")
        + (f"\"kind\" = '{kind}' AND {among('id', ids)}" if in_states else among("point", ids))
        for (when, kind), ids in groups.items()
    ]
    return "(" + " OR ".join(f"({term})" for term in terms) + ")"


def present(site: Site, signals: Sequence[Signal]) -> Query:
    rows = source(site, "states", chosen(signals), PRESENT)
    return Query(f'SELECT last("value") AS "value" {rows} GROUP BY "kind", "id"', BY_STATE)


def gravest(site: Site, signals: Sequence[Signal]) -> Query:
    """Of several, under the name of the first."""
    return Query(f'SELECT max("value") FROM ({present(site, signals).text})', signals[0].series)


def timeline(site: Site, signals: Sequence[Signal]) -> Query:
    rows = source(site, "states", chosen(signals), PERIOD)
    steps = f'GROUP BY time($__interval), "kind", "id" fill({NO_DATA})'
    return Query(f'SELECT max("value") {rows} {steps}', BY_STATE)


def trend(site: Site, signals: Sequence[Signal]) -> Query:
    rows = source(site, "states", chosen(signals), f'"value" < {NO_DATA}', PERIOD)
    steps = 'GROUP BY time($__interval), "kind", "id" fill(null)'
    return Query(f'SELECT mean("value") {rows} {steps}', BY_STATE)


def latest(site: Site, measurement: str, columns: Iterable[str], *conditions: str) -> Query:
    names = ", ".join(f'"{column}"' for column in columns)
    rows = source(site, measurement, *conditions, PERIOD)
    return Query(f"SELECT {names} {rows} ORDER BY time DESC LIMIT {MOST_ROWS}")
