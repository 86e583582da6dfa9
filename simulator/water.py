"""Rain, and the sumps and pumps that take it. A sump that has had no rain is left alone."""

from collections.abc import Iterator, Mapping

from mappings.samples import Value
from mappings.site import Site

# Levels are in per cent of the overflow level, and rates in that a minute.
NORMAL, HIGH, OVERFLOW, BRIM = 24.0, 60.0, 100.0, 120.0
PUMP_STARTS, PUMP_RATE = (36.0, 48.0), 20.0


class Water:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._inflow: dict[str, float] = {}
        self._level: dict[str, float] = {}
        self._running: dict[str, int] = {}  # pumps

    def rain(self, sump: str, rate: float) -> None:
        self._inflow[sump] = rate

    def normal(self, sump: str) -> float:
        return self._gauge(sump, NORMAL)

    def flow(self, seconds: float, values: Mapping[str, Value]) -> Iterator[tuple[str, Value]]:
        """What its sensors then read. While any of a sump's `alarms` is on, one pump is out."""
        for id_, inflow in self._inflow.items():
            sump, level = self._site.sumps[id_], self._level.get(id_, NORMAL)
            wanted = max(self._running.get(id_, 0), sum(level >= at for at in PUMP_STARTS))
            working = len(PUMP_STARTS) - any(values.get(point) for point in sump.alarms)
            self._running[id_] = running = min(wanted, working) * (level > NORMAL)
            level = min(BRIM, max(0, level + (inflow - running * PUMP_RATE) * seconds / 60))
            self._level[id_] = level
            readings: list[tuple[str | None, Value]] = [
                (sump.level, self._gauge(id_, level)),
                (sump.empty, level <= 0),
                (sump.high, level >= HIGH),
                (sump.overflow, level >= OVERFLOW),
                *((pump, number < running) for number, pump in enumerate(sump.pumps)),
            ]
            yield from ((point, value) for point, value in readings if point)

    def _gauge(self, id_: str, level: float) -> float:
        """In the sump's own unit, such that its marks fall where its contacts switch."""
        sump = self._site.sumps[id_]
        high = sump.high_at if sump.high_at is not None else 0.6 * (sump.overflow_at or 1)
        overflow = sump.overflow_at if sump.overflow_at is not None else high + abs(high) / 1.5
        low = sump.empty_at if sump.empty_at is not None else min(0, high - (overflow - high))
        low = max(low, sump.level_range[0]) if sump.level_range else low
        if level <= HIGH:
            return round(low + (high - low) * level / HIGH, 3)
        return round(high + (overflow - high) * (level - HIGH) / (OVERFLOW - HIGH), 3)
