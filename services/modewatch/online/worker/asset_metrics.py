"""The metrics that describe machines, as totals over all assets."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import get_args

from prometheus_client.core import GaugeMetricFamily, Metric

from modewatch.config.fleet_file import LoadedFleet
from modewatch.online.worker.processing.asset import Asset
from modewatch_schemas.alarm import Severity
from modewatch_schemas.event import OpinionSource, UnwatchedCause


def model_modes(fleet: LoadedFleet) -> list[tuple[str, str]]:
    return list({(w.model.name, mode): 0 for w in fleet.watches for mode in w.mode_names.values() if mode})


def fleet_metrics(assets: Iterable[Asset], fleet: LoadedFleet) -> Iterator[Metric]:
    modes = Counter(dict.fromkeys(model_modes(fleet), 0))
    alarms = Counter(dict.fromkeys(get_args(Severity), 0))
    causes = Counter({cause: 0 for cause in get_args(UnwatchedCause) if cause != "no_data"})
    models = Counter({(watch.model.name, watch.model_id): 0 for watch in fleet.watches})
    dissent = Counter(dict.fromkeys(get_args(OpinionSource), 0))
    for asset in assets:
        monitor = asset.monitor
        models[monitor.watch.model.name, monitor.watch.model_id] += 1
        for source, comparison in monitor.comparisons.items():
            dissent[source] += comparison.is_told
        if monitor.blind_cause:
            causes[monitor.blind_cause] += 1
        if monitor.mode is not None:
            modes[monitor.watch.model.name, monitor.mode] += 1
        for alarm in monitor.active_alarms():
            alarms[alarm.severity] += 1
    in_mode = _gauge("assets_in_mode", "Assets in each mode.", "model", "mode")
    for labels, count in modes.items():
        in_mode.add_metric(labels, count)
    active = _gauge("active_alarms", "Alarms that are raised and not yet cleared.", "severity")
    for severity, count in alarms.items():
        active.add_metric([severity], count)
    blind = _gauge("blind_assets", "Assets that send data which cannot be judged.", "cause")
    for cause, count in causes.items():
        blind.add_metric([cause], count)
    by_model = _gauge("assets_by_model", "Assets under each version of a model.", "model", "fingerprint")
    for labels, count in models.items():
        by_model.add_metric(labels, count)
    disagreeing = _gauge("disagreeing_assets", "Assets whose candidate or status disagrees now.", "source")
    for source, count in dissent.items():
        disagreeing.add_metric([source], count)
    yield from (in_mode, active, blind, by_model, disagreeing)


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"modewatch_{name}", meaning, labels=labels)
