"""A worker's metrics, gathered when Prometheus asks so that a window pays nothing for them."""

import heapq
import math
import time
from collections.abc import Callable, Iterator, Mapping
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from modewatch.online.alertmanager.sender import AlertSender
from modewatch.online.worker.asset_metrics import FleetTotals, model_modes
from modewatch.online.worker.asset_series import AssetSeries
from modewatch.online.worker.health import Health
from modewatch.online.worker.processing.pipeline import Pipeline
from modewatch.online.worker.processing.rejections import Cause
from modewatch_schemas.alarm import Severity
from modewatch_schemas.event import EVENT_TYPES

_IRREGULAR = ("repeated", "overlapping", "late", "backfill", "jittered", "reordered")
_COUNTED_AT_ONCE, _WRITTEN_AT_ONCE = 1000, 200
_MOST_SLICES = 20
"""A worker that is behind takes a whole turn after each, and Prometheus waits only a few seconds."""


def metrics_page(pipeline: Pipeline, health: Health, sender: AlertSender) -> Callable[[], Iterator[bytes]]:
    """A function that gives the text of /metrics, in pieces that each take little time."""
    registry = CollectorRegistry()
    registry.register(pipeline.counters.detection_delay)
    registry.register(pipeline.counters.pipeline_latency)
    registry.register(_WorkerCollector(pipeline, health, sender))
    ProcessCollector(registry=registry)

    def page() -> Iterator[bytes]:
        yield generate_latest(registry)
        assets = {name: asset for shard in pipeline.shards.values() for name, asset in shard.assets.items()}
        totals, series = FleetTotals(pipeline.fleet), AssetSeries()
        for names in _slices(list(assets), _COUNTED_AT_ONCE):
            totals.add(assets[name] for name in names)
            yield b""
        for names in _slices(heapq.nsmallest(pipeline.settings.metric_assets, assets), _WRITTEN_AT_ONCE):
            series.add({name: assets[name] for name in names}, time.monotonic())
            yield b""
        yield generate_latest(totals)
        yield series.text().encode()

    return page


def _slices(names: list[str], least: int) -> Iterator[list[str]]:
    size = max(least, math.ceil(len(names) / _MOST_SLICES))
    return (names[start : start + size] for start in range(0, len(names), size))


class _WorkerCollector(Collector):
    def __init__(self, pipeline: Pipeline, health: Health, sender: AlertSender) -> None:
        self._pipeline = pipeline
        self._health = health
        self._sender = sender

    def collect(self) -> Iterator[Metric]:
        now = time.monotonic()
        yield from self._counters()
        yield from self._service(now)

    def _counters(self) -> Iterator[Metric]:
        counters, counts = self._pipeline.counters, self._pipeline.counters.counts
        failures = self._sender.failures
        for name, meaning, value in [
            ("messages", "Messages read from the windows topic.", counters.messages),
            ("windows", "Windows that were applied.", counts.applied),
            ("samples", "Samples that were applied.", counts.samples),
            ("judged_samples", "Samples that were really judged.", counts.judged),
            ("missing_values", "Values that were null.", counts.missing_values),
            ("gaps", "Gaps between windows.", counts.gaps),
            ("forwarded", "Windows that were sent on to their asset's partition.", counters.forwarded),
            ("lost_messages", "Messages that Kafka deleted before they were read.", counters.lost_messages),
            ("actions", "Operators' actions that were applied.", counters.actions),
            ("alertmanager_failures", "Posts to Alertmanager that failed.", failures),
            (
                "candidate_skips",
                "Windows that a candidate model got no time for.",
                self._pipeline.ration.refusals,
            ),
            ("switches", "Changes from one mode to another.", counters.switches),
            ("checkpoint_bytes", "Bytes written to the changelog.", counters.checkpoint_bytes),
        ]:
            yield CounterMetricFamily(f"modewatch_{name}", meaning, value=value)
        irregular = {kind: getattr(counts, kind) for kind in _IRREGULAR}
        yield _counter(
            "irregular_windows", "Windows that did not follow on the one before.", "kind", irregular
        )
        yield _counter("events", "Events published.", "type", {t: counters.events[t] for t in EVENT_TYPES})
        raised = {severity: counters.alarms_raised[severity] for severity in get_args(Severity)}
        yield _counter("alarms_raised", "Alarms raised.", "severity", raised)
        rejections = {cause: counters.rejections[cause] for cause in get_args(Cause)}
        yield _counter("rejections", "Messages sent to the rejected topic.", "cause", rejections)

        departures = {cause: counters.departures[cause] for cause in ("retired", "expired")}
        yield _counter("retired_assets", "Assets that are no longer watched.", "cause", departures)
        in_mode = CounterMetricFamily(
            "modewatch_mode_seconds", "Sample time in each mode.", labels=["model", "mode"]
        )
        for labels in model_modes(self._pipeline.fleet):
            in_mode.add_metric(labels, counters.mode_seconds.get(labels, 0.0))
        yield in_mode

    def _service(self, now: float) -> Iterator[Metric]:
        pipeline, health = self._pipeline, self._health
        hidden = max(0, pipeline.roster.asset_count - pipeline.settings.metric_assets)
        for name, meaning, value in [
            ("healthy", "1 while /health passes.", float(health.problem(now) is None)),
            (
                "fleet_file_in_force",
                "0 while a changed fleet file is refused.",
                float(not pipeline.counters.fleet_file_problem),
            ),
            ("partitions", "Partitions that this worker owns.", len(pipeline.shards)),
            ("assets", "Assets that this worker watches.", pipeline.roster.asset_count),
            ("assets_without_series", "Assets past the cap.", hidden),
            ("checkpoint_age_seconds", "Time since the last checkpoint.", health.checkpoint_age(now)),
        ]:
            yield GaugeMetricFamily(f"modewatch_{name}", meaning, value=value)
        lag = GaugeMetricFamily(
            "modewatch_consumer_lag", "Messages not yet dealt with.", labels=["partition"]
        )
        for shard in pipeline.shards.values():
            if shard.lag is not None:
                lag.add_metric([str(shard.partition)], shard.lag)
        yield lag


def _counter(name: str, meaning: str, label: str, values: Mapping[str, int]) -> Metric:
    family = CounterMetricFamily(f"modewatch_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
