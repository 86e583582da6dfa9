"""One train, and how it is driven."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import pasarela_bus as bus
from simulator.behaviours import Stock
from simulator.signals import Signals, Span

SOUND_BAR, LOW_TYRE = 9.0, 3  # the number of the tyre that can be deflated
EMERGENCY = 1.4  # times the service braking
PLANNED = 0.85  # of it, so that there is some in hand
COASTING = 0.05  # m/s²
SHORT_OF_M, BEHIND_M = 2.0, 30.0


@dataclass
class Train:
    """`x` is the PK of its front, times its heading, so that it always rises."""

    number: int
    stock: Stock
    heading: int  # 1 on track 1, and -1 on track 2
    x: float
    stop: int  # its next station, or the one where it stands, counted along its way
    speed: float = 0  # m/s
    at: str | None = None  # the station where it stands with its doors open
    dwell_s: float = 0  # that is left
    effort: float = 0  # from -1, regenerating in full, to 1
    bar: float = SOUND_BAR
    rogue: bool = False
    news: list[dict[str, Any]] = field(default_factory=list)  # for the CBTC to report

    @property
    def pk(self) -> float:
        return self.heading * self.x

    @property
    def track(self) -> int:
        return 1 if self.heading == 1 else 2

    def along(self, span: Span) -> Span:
        return span if self.heading == 1 else (-span[1], -span[0])

    def is_on(self, spans: Iterable[Span]) -> bool:
        along = map(self.along, spans)
        return any(start <= self.x and self.x - self.stock.length_m <= end for start, end in along)

    def drive(
        self,
        seconds: float,
        way: Sequence[tuple[str, float]],  # each station, and where the front stops at it
        tail_ahead: float,
        signals: Signals,
        orders: bus.Train,
    ) -> None:
        stock, before = self.stock, self.speed
        if self.stop < len(way) - 1 and self.x > way[self.stop][1] + SHORT_OF_M:
            self.stop += 1  # it has run through
        fastest = min(stock.kmh, stock.kmh if orders.kmh is None else orders.kmh) / 3.6
        planned = PLANNED * stock.braking
        for x, speed in ((tail_ahead - BEHIND_M, 0.0), *self._limits(way, signals)):
            # The speed from which, after this step, it can still brake to that one in time.
            room = (planned * seconds) ** 2 + speed**2 + 2 * planned * max(0, x - self.x)
            fastest = min(fastest, max(speed, math.sqrt(room) - planned * seconds))
        push = stock.acceleration / (2 if self.is_on(signals.reduced) else 1)
        push = -COASTING if self.is_on(signals.no_traction) else push
        self.speed = max(0, before - stock.braking * seconds, min(fastest, before + push * seconds))
        platforms = ((id_, x) for id_, x in way if abs(self.x - x) < stock.length_m)
        if any(signals.stations[id_].emergency_brake for id_, _ in platforms):
            self.speed = max(0, before - EMERGENCY * stock.braking * seconds)
        self.x += self.speed * seconds

        change = (self.speed - before) / seconds / stock.acceleration
        self.effort = max(-1, min(1, (change + 0.15 * (push > 0)) * min(1, self.speed / 10)))
        if self.effort < 0 and (change > -0.2 or self.is_on(signals.no_regeneration)):
            self.effort = 0
        id_, x = way[self.stop]
        if self.x >= x - 0.5 and self.speed < 1 and not signals.stations[id_].skip:
            self.at, self.dwell_s, self.speed, self.effort = id_, stock.dwell_s, 0, 0

    def _limits(
        self, way: Sequence[tuple[str, float]], signals: Signals
    ) -> Iterator[tuple[float, float]]:
        """Each place ahead, with the speed that it may have there."""
        length = self.stock.length_m
        for start, _ in map(self.along, signals.forbidden.values()):
            if start >= self.x:
                yield start - SHORT_OF_M, 0
        for restriction in signals.restrictions:
            start, end = self.along(restriction.pk)
            if end >= self.x - length:
                yield start - SHORT_OF_M, restriction.kmh / 3.6
        for id_, x in way[self.stop :]:
            station, last = signals.stations[id_], id_ == way[-1][0]
            # With a fire and a hold it can neither stop there nor pass, so it waits outside.
            barred = station.entry == "forbidden" or (station.skip and (station.hold or last))
            if barred and x - length >= self.x:
                yield x - length - SHORT_OF_M, 0
            if barred or not station.skip:
                yield x, 0
                return
