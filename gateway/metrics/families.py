"""A snapshot as Prometheus metrics."""

import itertools
from collections.abc import Iterator, Mapping

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)

from gateway.audit.histogram import BUCKETS_MS, Histogram
from gateway.metrics.snapshot import Snapshot

_BOUNDS = [*(str(ms / 1000) for ms in BUCKETS_MS), "+Inf"]


def families(it: Snapshot | None, age_s: float, fresh: bool, feed: int | None) -> Iterator[Metric]:
    """What an old snapshot says of links and queues is left out: it may no longer be so."""
    yield _gauge("up", "Whether the gateway's loop is running.", fresh)
    yield _gauge(
        "ready", "Whether it is, and has read every device.", bool(fresh and it and it.ready)
    )
    yield _gauge("snapshot_age_seconds", "Since the loop last spoke.", age_s)
    if feed is not None:
        yield _gauge("influxdb_backlog_records", "Records that InfluxDB does not have yet.", feed)
    if not it:
        return
    overruns = {device: count for device, (_, count) in it.links.items()}
    yield _histogram("loop_lag_seconds", "How late a 100 ms timer ran.", {"": it.lag})
    yield _histogram("stage_seconds", "From an input's receipt to a stage.", it.stages, "stage")
    yield _counter("budget_violations", "Cases over their time budget.", it.violations, "budget")
    yield _counter("poll_overruns", "Polls that missed their period.", overruns, "device")
    yield _counter("journal_dropped_records", "Records that were never stored.", {"": it.dropped})
    if not fresh:
        return
    links = {device: up for device, (up, _) in it.links.items()}
    lanes = {lane: up for lane, (up, _) in it.lanes.items()}
    backlogs = {lane: count for lane, (_, count) in it.lanes.items()}
    yield _gauge("mode", "The gateway's mode.", {it.mode: 1}, "mode")
    yield _gauge("link_up", "Whether a device is connected.", links, "device")
    yield _gauge("bus_up", "Whether a connection to the broker is open.", lanes, "lane")
    yield _gauge("bus_backlog_messages", "Messages that the broker lacks.", backlogs, "lane")
    yield _gauge("journal_queue_records", "Records that wait for the disk.", it.journal_queue)


def _gauge(name: str, help_: str, values: float | Mapping[str, float], *label: str) -> Metric:
    family = GaugeMetricFamily(f"pasarela_{name}", help_, labels=label)
    for key, value in (values if isinstance(values, Mapping) else {"": values}).items():
        family.add_metric([key], value)
    return family


def _counter(name: str, help_: str, values: Mapping[str, int], *label: str) -> Metric:
    family = CounterMetricFamily(f"pasarela_{name}", help_, labels=label)
    for key, value in values.items():
        family.add_metric([key], value)
    return family


def _histogram(name: str, help_: str, values: Mapping[str, Histogram], *label: str) -> Metric:
    family = HistogramMetricFamily(f"pasarela_{name}", help_, labels=label)
    for key, it in values.items():
        buckets = zip(_BOUNDS, itertools.accumulate(it.counts), strict=True)
        family.add_metric([key] * len(label), [*buckets], it.sum_ms / 1000)
    return family
