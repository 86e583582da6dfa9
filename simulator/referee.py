"""Notes each time that a train does what the bus forbade. It shares no rule with the driving."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import pasarela_bus as bus
from mappings.site import Site
from simulator.behaviours import Stock
from simulator.signals import Signals

REACTION_S, TOLERANCE = 1.0, 0.1  # m/s
MOST = 1000


class Sighting(NamedTuple):
    front: float  # PK
    tail: float
    speed: float
    at: str | None
    regenerating: bool


class Referee:
    """A train is excused only for as long as braking, from when it was told, could not suffice."""

    def __init__(self, site: Site, stock: Stock) -> None:
        self._site, self._stock = site, stock
        self.breaches: dict[tuple[int, str], str] = {}
        self._told: dict[Hashable, tuple[float, Mapping[int, Sighting]]] = {}
        self._before: Mapping[int, Sighting] = {}

    def watch(
        self,
        now: float,
        trains: Mapping[int, Sighting],
        signals: Signals,
        orders: Mapping[int, bus.Train],
    ) -> None:
        half, stations = self._stock.length_m / 2, self._site.stations
        closed = signals.forbidden | {
            id_: (stations[id_].pk - half, stations[id_].pk + half)
            for id_, station in signals.stations.items()
            if station.entry == "forbidden"
        }
        slowed = {number: it.kmh for number, it in orders.items() if it.kmh is not None}
        standing = (*signals.restrictions, *closed, *slowed.items())
        self._told = {key: self._told.get(key) or (now, self._before or trains) for key in standing}

        def too_fast(number: int, key: Hashable, limit: float) -> bool:
            since, then = self._told[key]
            braked = then[number].speed - self._stock.braking * (now - since - REACTION_S)
            return trains[number].speed > max(limit, braked)

        for number, train in trains.items():
            before, (low, high) = self._before.get(number, train), sorted(train[:2])
            for r in signals.restrictions:
                inside = r.pk[0] <= high and low <= r.pk[1]
                if inside and too_fast(number, r, r.kmh / 3.6 + TOLERANCE):
                    self._note(number, f"breaks the {r.kmh} km/h of {r.id}", train)
            for id_, (start, end) in closed.items():
                enters = start < train.front < end and not start < before.front < end
                if enters and too_fast(number, id_, 0):
                    self._note(number, f"enters {id_}, which is forbidden", train)
            kmh = slowed.get(number)
            if kmh is not None and too_fast(number, (number, kmh), kmh / 3.6 + TOLERANCE):
                self._note(number, f"breaks its own limit of {kmh} km/h", train)
            if train.regenerating and any(
                start <= train.front <= end for start, end in signals.no_regeneration
            ):
                self._note(number, "regenerates where that is inhibited", train)
            if (
                before.at
                and not train.at
                and (signals.stations[before.at].hold or orders[number].hold)
            ):
                self._note(number, f"leaves {before.at} under a hold", train)
            if train.at and not before.at and signals.stations[train.at].skip and before.speed:
                self._note(number, f"stops at {train.at}, which is to be skipped", train)
        self._before = trains

    def _note(self, number: int, what: str, train: Sighting) -> None:
        if len(self.breaches) < MOST:
            where = f"at PK {train.front:.0f} and {3.6 * train.speed:.0f} km/h"
            self.breaches.setdefault((number, what), f"Train {number} {what}, {where}.")
