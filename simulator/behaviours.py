"""`simulation.toml`: how the points that the line layout does not explain should behave."""

import fnmatch
from collections.abc import Iterator
from typing import Annotated, NamedTuple

from msgspec import Meta

from mappings.fields import Measure, point
from mappings.files import read_toml
from mappings.points import NUMBERS
from mappings.problems import Place, Problem, Unusable
from mappings.schema import Scope, Table, read_table
from mappings.site import Site

FILE = "simulation.toml"


class Behaviour(Table, frozen=True, kw_only=True):
    value: bool | float | str | None = None  # where it starts
    wander: Annotated[float, Meta(ge=0)] = 0  # how far it drifts from there
    sums: tuple[Measure, ...] = ()  # it is their sum, times `times`
    counts: Measure | None = None  # it grows by that point's value an hour, times `times`
    times: float = 1
    needs: tuple[Annotated[str, point("bool", "position")], ...] = ()  # true or closed, else 0


class Stock(Table, frozen=True, kw_only=True):
    """The `[trains]` table. The defaults are those of Line 1's trains."""

    count: Annotated[int, Meta(ge=0, le=500)] = 0
    length_m: Annotated[float, Meta(ge=10, le=500)] = 150.9
    kmh: Annotated[float, Meta(ge=5, le=200)] = 80
    acceleration: Annotated[float, Meta(ge=0.1, le=3)] = 1.4  # m/s²
    braking: Annotated[float, Meta(ge=0.1, le=3)] = 1.8
    dwell_s: Annotated[float, Meta(ge=0, le=600)] = 25
    amps: Annotated[float, Meta(ge=0, le=20_000)] = 3000  # at full power


class Simulation(NamedTuple):
    behaviours: dict[str, Behaviour]  # by point
    stock: Stock
    problems: list[Problem]


def read_simulation(site: Site) -> Simulation:
    """Each key but `trains` is a pattern, and a later one replaces an earlier one."""
    place, scope = Place(FILE), Scope(site.folder, points=dict(site.points))
    try:
        document = read_toml(site.folder / FILE) if (site.folder / FILE).exists() else {}
    except Unusable as error:
        return Simulation({}, Stock(), [error.at(place)])
    table = document.pop("trains", {}) if "trains" not in site.points else {}
    stock, _ = read_table(Stock, table, place.under("trains"), scope)
    found: dict[str, Behaviour] = {}
    for pattern, table in document.items():
        behaviour, _ = read_table(Behaviour, table, place.under(pattern), scope)
        ids = fnmatch.filter(site.points, pattern)
        found |= dict.fromkeys(ids, behaviour)
        scope.findings.problems += [
            f.at(place.under(pattern)) for f in _faults(site, behaviour, ids)
        ]
    return Simulation(found, stock, scope.findings.problems)


def _faults(site: Site, behaviour: Behaviour, ids: list[str]) -> Iterator[Unusable]:
    if not ids:
        yield Unusable("No point matches this.", 'Write an id or a pattern in quotes: ["*.temp"].')
    for id_ in ids:
        try:
            if behaviour.value is not None:
                site.points[id_].to_raw(behaviour.value)
            if site.points[id_].type not in NUMBERS and (
                behaviour.wander or behaviour.sums or behaviour.counts
            ):
                raise ValueError(f"{id_} is not a number")
        except ValueError as error:
            yield Unusable(f"{error}.", "Mend the value, or narrow the pattern.")
            return
