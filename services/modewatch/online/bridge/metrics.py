"""A bridge's /metrics and /health."""

import time
from collections.abc import Iterator, Mapping
from typing import Any, get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from modewatch.online.bridge.assembler import Assembler
from modewatch.online.bridge.refusals import Cause
from modewatch.online.bridge.relay import Relay
from modewatch.online.bridge.sender import Sender
from modewatch.online.bridge.subscriber import Subscriber

_STALL_SECONDS = 10.0
_IRREGULAR = (
    "repeated",
    "late",
    "crowded",
    "sparse",
    "ahead",
    "unusable",
    "retained",
    "historical",
    "unwanted",
)


class Status(Collector):
    def __init__(self, assembler: Assembler, subscriber: Subscriber, sender: Sender, relay: Relay) -> None:
        self._assembler, self._subscriber, self._sender, self._relay = assembler, subscriber, sender, relay
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def page(self) -> bytes:
        return generate_latest(self._registry)

    def problem(self) -> str | None:
        since = self._sender.waiting_since
        if since is not None and (waited := time.monotonic() - since) > _STALL_SECONDS:
            return f"Kafka has not taken a write for {waited:.0f} s"
        return self._subscriber.problem and f"the MQTT broker {self._subscriber.problem}"

    def collect(self) -> Iterator[Metric]:
        subscriber, relay, sources = self._subscriber, self._relay, self._assembler.sources
        for name, meaning, value in [
            ("messages", "Messages received from MQTT.", subscriber.messages),
            ("connections", "Connections made to the MQTT broker.", subscriber.connections),
            ("windows", "Windows that Kafka has taken.", relay.windows),
            ("samples", "Samples in those windows.", relay.samples),
            ("journal_bytes", "Bytes written to the journal.", relay.journal_bytes),
            ("sequence_gaps", "Gaps in a Sparkplug node's sequence.", sources.irregular["sequence_gap"]),
        ]:
            yield CounterMetricFamily(f"modewatch_bridge_{name}", meaning, value=value)
        for name, meaning, value in [
            ("healthy", "1 while /health passes.", self.problem() is None),
            ("assets", "Assets that the bridge has heard of.", len(sources.by_asset)),
        ]:
            yield GaugeMetricFamily(f"modewatch_bridge_{name}", meaning, value=float(value))
        yield _split("irregular", "Values not used as they came.", "kind", _IRREGULAR, sources.irregular)
        yield _split("rejections", "Messages rejected.", "cause", get_args(Cause), self._assembler.rejections)


def _split(name: str, meaning: str, label: str, keys: tuple[str, ...], counts: Mapping[Any, int]) -> Metric:
    family = CounterMetricFamily(f"modewatch_bridge_{name}", meaning, labels=[label])
    for key in keys:
        family.add_metric([key], counts[key])
    return family
