"""How the gateway itself is doing."""

import time
from collections.abc import Mapping

from gateway.audit.cases import ENDS
from gateway.audit.histogram import Histogram
from gateway.audit.tracer import Tracer
from gateway.bus.publisher import Publisher
from gateway.journal.writer import Journal
from gateway.metrics.snapshot import Snapshot
from protocols.link import Link


class Vitals:
    def __init__(self, journal: Journal, publisher: Publisher, links: Mapping[str, Link]) -> None:
        self._journal, self._publisher, self._links = journal, publisher, links
        self._worst_lag_ms, self._lag = 0.0, Histogram()

    def on_pulse(self, lag_ms: float) -> None:
        self._worst_lag_ms = max(self._worst_lag_ms, lag_ms)
        self._lag.observe(lag_ms)

    def snapshot(self, tracer: Tracer) -> Snapshot:
        publisher = self._publisher
        return Snapshot(
            taken=time.monotonic(),
            mode=publisher.mode,
            ready=publisher.ready.is_set() and publisher.vouches(),
            lag=self._lag,
            links={id_: (it.connected, it.overruns) for id_, it in self._links.items()},
            lanes={id_: (it.connected, it.waiting) for id_, it in publisher.lanes.items()},
            journal_queue=self._journal.queued,
            dropped=self._journal.dropped,
            stages=tracer.histograms,
            violations={budget: tracer.violations[budget] for budget in ENDS},
        )

    def for_history(self) -> dict[str, float]:
        """The loop's lag is the worst since this was last asked."""
        lag_ms, self._worst_lag_ms = self._worst_lag_ms, 0
        return {
            "loop_lag_ms": round(lag_ms, 1),
            "bus_backlog": sum(lane.waiting for lane in self._publisher.lanes.values()),
            "journal_queue": self._journal.queued,
        }
