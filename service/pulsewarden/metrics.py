"""Prometheus metrics. No label holds a bed, a patient or anything else that a caller can choose.

Each process counts its own work, so `sum()` gives the service's. The gauges of `StoreMetrics`
describe the shared store and are the same in every API process, so they take `max()`.
"""

import collections
from collections.abc import Iterable, Mapping

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
    start_http_server,
)

from pulsewarden.alarm_events import ALARM_TYPES
from pulsewarden.errors import PulsewardenError
from pulsewarden.gateways.measurements import Skip
from pulsewarden.verdicts import KINDS, Alarm, ArterialBeat, Item, Verdict

INGEST_ROUTES = ("http", "fhir", "mllp")
INGEST_OUTCOMES = ("accepted", "duplicate", "invalid", "conflict", "unavailable")
WORKER_OUTCOMES = (
    "scored",
    "backfilled",
    "late",
    "conflict",
    "unjudged",
    "duplicate",
    "dead_letter",
)
DROP_REASONS = ("slow", "revoked", "unavailable", "archive")
ALARM_FINDINGS = ("supported", "contradicted", "uncertain")
LINE_FAULTS = ("flush", "zeroing", "damped", "other")
SCORE_BANDS = tuple(f"0.{tenth}" for tenth in range(10))

# From a quick request up to a takeover of a dead worker's shards, with an edge at the 0.5 s goal.
_LATENCY_BUCKETS_S = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60)

disable_created_metrics()  # type: ignore[no-untyped-call]


class _Metrics:
    def __init__(self) -> None:
        self._registry = CollectorRegistry()

    def render(self) -> bytes:
        """The current values, in Prometheus's text format."""
        return generate_latest(self._registry)

    def _counter(self, name: str, summary: str, *labels: str) -> Counter:
        return Counter(name, summary, labels, "pulsewarden", registry=self._registry)

    def _gauge(self, name: str, summary: str, *labels: str) -> Gauge:
        return Gauge(name, summary, labels, "pulsewarden", registry=self._registry)

    def _histogram(self, name: str, summary: str, *labels: str) -> Histogram:
        return Histogram(
            name,
            summary,
            labels,
            "pulsewarden",
            registry=self._registry,
            buckets=_LATENCY_BUCKETS_S,
        )


class ApiMetrics(_Metrics):
    """What one API process counts."""

    def __init__(self) -> None:
        super().__init__()
        ProcessCollector(namespace="pulsewarden_api", registry=self._registry)
        self.packets = self._counter("packets", "Packets sent to the API.", "via", "outcome")
        self.skipped = self._counter("skipped", "Acknowledged, and not stored.", "via", "reason")
        self.requests = self._counter("http_requests", "HTTP requests.", "route", "status")
        self.request_seconds = self._histogram("http_request_seconds", "Time to answer.", "route")
        self.stream_clients = self._gauge("stream_clients", "Open WebSockets.")
        self.stream_drops = self._counter("stream_drops", "WebSockets closed by us.", "reason")
        # A series that first appears at 1 hides that first event from rate() and increase().
        for via in INGEST_ROUTES:
            for outcome in INGEST_OUTCOMES:
                self.packets.labels(via, outcome)
        for via in ("fhir", "mllp"):
            for skip in Skip:
                self.skipped.labels(via, skip)
        for reason in DROP_REASONS:
            self.stream_drops.labels(reason)


class StoreMetrics(_Metrics):
    """One reading of the store, made afresh for each scrape so that no old value lingers."""

    def set(self, name: str, summary: str, value: float) -> None:
        self._gauge(name, summary).set(value)

    def set_total(self, name: str, summary: str, count: int) -> None:
        self._counter(name, summary).inc(count)

    def set_each(self, name: str, summary: str, label: str, values: Mapping[str, float]) -> None:
        gauge = self._gauge(name, summary, label)
        for key, value in values.items():
            gauge.labels(key).set(value)

    def set_beds(self, *, live: int, stale: int) -> None:
        states = {"live": live, "stale": stale}
        self.set_each("beds", "Beds, by whether packets still arrive.", "state", states)


class WorkerMetrics(_Metrics):
    """What one worker counts."""

    def __init__(self) -> None:
        super().__init__()
        ProcessCollector(namespace="pulsewarden_worker", registry=self._registry)
        self.shards_owned = self._gauge("worker_shards", "Shards that this worker holds.")
        self._packets = self._counter("worker_packets", "Packets taken off the queue.", "outcome")
        self._verdicts = self._counter("verdicts", "Items published.", "kind", "verdict")
        self._scores = self._counter("scores", "Items by tenth of p_artifact.", "kind", "band")
        self._alarms = self._counter("alarms", "Monitor alarms judged.", "type", "finding")
        self._line_faults = self._counter(
            "arterial_artifact_seconds", "Time of arterial beats that are artifact.", "reason"
        )
        self._latency = self._histogram(
            "verdict_latency_seconds", "From a packet's arrival to the commit of its verdicts."
        )
        self._models = self._gauge("model_info", "1 for each model in use.", "kind", "model")
        for outcome in WORKER_OUTCOMES:
            self._packets.labels(outcome)
        for kind in KINDS:
            for verdict in Verdict:
                self._verdicts.labels(kind, verdict.value)
            for band in SCORE_BANDS:
                self._scores.labels(kind, band)
        for alarm_type in ALARM_TYPES:
            for finding in ALARM_FINDINGS:
                self._alarms.labels(alarm_type, finding)
        for reason in LINE_FAULTS:
            self._line_faults.labels(reason)

    def committed(self, items: Iterable[Item], waits_s: Iterable[float]) -> None:
        """Count a commit's items, and how long each of its packets had waited."""
        items = list(items)
        tally = collections.Counter(
            (
                item.kind,
                item.verdict,
                None if item.p_artifact is None else int(item.p_artifact * 10),
            )
            for item in items
        )
        for (kind, verdict, tenth), count in tally.items():
            self._verdicts.labels(kind, verdict.value).inc(count)
            if tenth is not None:
                self._scores.labels(kind, SCORE_BANDS[min(tenth, 9)]).inc(count)
        for item in items:
            if isinstance(item, Alarm):
                self._alarms.labels(item.type, item.finding).inc()
            elif isinstance(item, ArterialBeat) and item.verdict is Verdict.ARTIFACT:
                reason = item.reason if item.reason in LINE_FAULTS else "other"
                self._line_faults.labels(reason).inc(item.end_s - item.start_s)
        for wait_s in waits_s:
            self._latency.observe(max(wait_s, 0.0))

    def count_packets(self, outcome: str, count: int) -> None:
        if count:
            self._packets.labels(outcome).inc(count)

    def use_models(self, names: Mapping[str, str]) -> None:
        """Name the model of each kind, in place of those named before."""
        self._models.clear()
        for kind, name in names.items():
            self._models.labels(kind, name).set(1)

    def listen(self, host: str, port: int) -> None:
        """Serve the metrics from a background thread, for a worker that runs on its own."""
        try:
            start_http_server(port, host, self._registry)
        except OSError as error:
            raise PulsewardenError(
                f"cannot serve metrics on {host}:{port}: {error.strerror}. "
                "Choose another --metrics-port"
            ) from error
