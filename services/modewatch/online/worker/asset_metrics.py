"""The metrics that describe machines, as totals over all assets."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, get_args

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from modewatch.config.fleet_file import LoadedFleet
from modewatch.online.worker.processing.asset import Asset
from modewatch_schemas.alarm import Severity
from modewatch_schemas.event import OpinionSource, UnwatchedCause


def model_modes(fleet: LoadedFleet) -> list[tuple[str, str]]:
    return list({(w.model.name, mode): 0 for w in fleet.watches for mode in w.mode_names.values() if mode})


class FleetTotals(Collector):
    def __init__(self, fleet: LoadedFleet) -> None:
        self._modes = Counter(dict.fromkeys(model_modes(fleet), 0))
        self._alarms = Counter(dict.fromkeys(get_args(Severity), 0))
        self._causes = Counter({cause: 0 for cause in get_args(UnwatchedCause) if cause != "no_data"})
        self._models = Counter({(watch.model.name, watch.model_id): 0 for watch in fleet.watches})
        self._dissent = Counter(dict.fromkeys(get_args(OpinionSource), 0))

    def add(self, assets: Iterable[Asset]) -> None:
        for asset in assets:
            monitor = asset.monitor
            self._models[monitor.watch.model.name, monitor.watch.model_id] += 1
            for source, comparison in monitor.comparisons.items():
                self._dissent[source] += comparison.is_told
            if monitor.blind_cause:
                self._causes[monitor.blind_cause] += 1
            if monitor.mode is not None:
                self._modes[monitor.watch.model.name, monitor.mode] += 1
            for alarm in monitor.active_alarms():
                self._alarms[alarm.severity] += 1

    def collect(self) -> Iterator[Metric]:
        yield _gauge("assets_in_mode", "Assets in each mode.", self._modes, "model", "mode")
        yield _gauge("active_alarms", "Alarms that are raised and not yet cleared.", self._alarms, "severity")
        yield _gauge("blind_assets", "Assets that send data which cannot be judged.", self._causes, "cause")
        yield _gauge(
            "assets_by_model", "Assets under each version of a model.", self._models, "model", "fingerprint"
        )
        yield _gauge(
            "disagreeing_assets", "Assets whose candidate or status disagrees now.", self._dissent, "source"
        )


def _gauge(name: str, meaning: str, counts: Counter[Any], *labels: str) -> Metric:
    family = GaugeMetricFamily(f"modewatch_{name}", meaning, labels=labels)
    for key, count in counts.items():
        family.add_metric(key if len(labels) > 1 else [key], count)
    return family
