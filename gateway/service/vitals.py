"""How the gateway itself is doing."""

from collections.abc import Mapping

from gateway.bus.publisher import Publisher
from gateway.journal.writer import Journal
from protocols.link import Link


class Vitals:
    def __init__(self, journal: Journal, publisher: Publisher, links: Mapping[str, Link]) -> None:
        self._journal, self._publisher, self._links = journal, publisher, links
        self._worst_lag_ms = 0.0

    def on_pulse(self, lag_ms: float) -> None:
        self._worst_lag_ms = max(self._worst_lag_ms, lag_ms)

    def for_history(self) -> dict[str, float]:
        """The loop's lag is the worst since this was last asked."""
        lag_ms, self._worst_lag_ms = self._worst_lag_ms, 0
        return {
            "loop_lag_ms": round(lag_ms, 1),
            "bus_backlog": sum(lane.waiting for lane in self._publisher.lanes.values()),
            "journal_queue": self._journal.queued,
        }
