"""The trains of a line: they run, draw current, pass the detectors, and report as a CBTC would."""

import bisect
import math
from typing import Any

import pasarela_bus as bus
from mappings.points import INTEGERS
from mappings.problems import Unusable
from simulator.behaviours import Stock
from simulator.plant import Plant
from simulator.referee import Referee, Sighting
from simulator.signals import Signals, all_clear, read_signals
from simulator.train import BEHIND_M, LOW_TYRE, Train

STEP_S = 0.25
REPORT_STEPS = 20
IDLE_AMPS = 80.0
_FREE = bus.Train(hold=False, withdraw=False, kmh=None, causes=())


class Fleet:
    """It has no clock: each `step` is STEP_S. All that it knows of the gateway is on the bus."""

    def __init__(self, plant: Plant, stock: Stock, subscriber: bus.Subscriber) -> None:
        self._plant, self._stock, self._bus = plant, stock, subscriber
        self._site = site = plant.site
        self._main_line, self._clear, self._steps = site.main_line(), all_clear(site), 0
        self._starts = [site.sections[id_].pk[0] for id_ in self._main_line]
        self._ways = {
            heading: sorted(
                ((id_, heading * it.pk + stock.length_m / 2) for id_, it in site.stations.items()),
                key=lambda stop: stop[1],
            )
            for heading in (1, -1)
        }
        self.referee = Referee(site, stock)
        self.trains = {train.number: train for train in self._spread()}

    def _spread(self) -> list[Train]:
        stock, way = self._stock, self._ways[1]
        length = way[-1][1] - way[0][1] if way else 0
        if stock.count > (room := int(length / (stock.length_m + BEHIND_M))):
            raise Unusable(
                f"There is room for {room} trains between the stations of {self._site.id}.",
                "Simulate fewer.",
            )
        trains = []
        for index in range(stock.count):
            lap, along = divmod((index + 0.5) * 2 * length / stock.count, length)
            heading = -1 if lap else 1
            x = self._ways[heading][0][1] + along
            stop = next(n for n, (_, at) in enumerate(self._ways[heading]) if at >= x)
            trains.append(Train(index + 1, stock, heading, x, stop))
        return trains

    def step(self) -> list[tuple[int, dict[str, Any]]]:
        """Returns the `train.report`s that are due."""
        self._steps += 1
        signals = read_signals(self._site, self._main_line, self._bus)
        orders = {number: self._bus.train(number) for number in self.trains}
        reports: list[tuple[int, dict[str, Any]]] = []
        tails = {1: math.inf, -1: math.inf}
        for train in sorted(self.trains.values(), key=lambda train: -train.x):
            seen, own = (self._clear, _FREE) if train.rogue else (signals, orders[train.number])
            heading, before = train.heading, train.x
            if not train.at:
                train.drive(STEP_S, self._ways[heading], tails[heading], seen, own)
                self._pass_detectors(train, before)
            elif self._stand(train, seen, own):
                del self.trains[train.number]
                reports.append((train.number, {"pk": None}))
            tails[heading] = before - self._stock.length_m
        self._draw_current()
        sightings = {
            number: Sighting(
                it.pk, it.pk - it.heading * self._stock.length_m, it.speed, it.at, it.effort < 0
            )
            for number, it in self.trains.items()
        }
        self.referee.watch(self._steps * STEP_S, sightings, signals, orders)
        for number, train in self.trains.items() if self._bus.trusted else ():
            if train.news or (self._steps + number) % REPORT_STEPS == 0:
                news = train.news.pop(0) if train.news else {}
                reports.append((number, {"pk": round(train.pk), "track": train.track} | news))
        return reports

    def _stand(self, train: Train, signals: Signals, orders: bus.Train) -> bool:
        """Whether it leaves the line."""
        station, length = signals.stations[str(train.at)], self._stock.length_m
        train.dwell_s -= STEP_S
        if (
            (train.dwell_s > 0 and not station.skip)
            or station.hold
            or orders.hold
            or orders.kmh == 0
        ):
            return False
        if train.stop < len(self._ways[1]) - 1:
            train.at, train.stop = None, train.stop + 1
        elif orders.withdraw:
            return True
        else:  # it turns back, once the other platform is clear
            x = length - train.x
            others = (it for it in self.trains.values() if it.heading != train.heading)
            if all(other.x - length > x + BEHIND_M for other in others):
                train.heading, train.x, train.stop = -train.heading, x, 0
        return False

    def _pass_detectors(self, train: Train, before: float) -> None:
        plant = self._plant
        for detector in self._site.tyre_detectors.values():
            if before < train.heading * detector.pk <= train.x:
                fields = (train.number, 1, LOW_TYRE, train.bar)
                for point, value in zip(detector.fields, fields, strict=True):
                    plant.put(point, value)
                span = INTEGERS.get(self._site.points[detector.counter].type, range(2**24))
                plant.put(detector.counter, (int(plant.values[detector.counter]) + 1) % span.stop)

    def _draw_current(self) -> None:
        amps, regenerating = dict.fromkeys(self._site.sections, 0.0), set()
        for train in self.trains.values():
            section = self._main_line[max(0, bisect.bisect(self._starts, train.pk) - 1)]
            amps[section] += IDLE_AMPS + train.effort * self._stock.amps / (1 + (train.effort < 0))
            if train.effort < 0:
                regenerating.add(section)
        # What the other trains of its section do not take of a train's braking is lost.
        self._plant.traffic = {id_: max(0, each) for id_, each in amps.items()}
        self._plant.regenerate(regenerating)
