"""The metrics that describe machines, as totals over all assets."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import get_args

from prometheus_client.core import GaugeMetricFamily, Metric

from modewatch.config.fleet_file import LoadedFleet
from modewatch.online.worker.processing.asset import Asset
from modewatch_schemas.alarm import Severity
from modewatch_schemas.event import UnwatchedCause


def model_modes(fleet: LoadedFleet) -> list[tuple[str, str]]:
    return list({(w.model.name, mode): 0 for w in fleet.watches for mode in w.mode_names.values() if mode})


def fleet_metrics(assets: Iterable[Asset], fleet: LoadedFleet) -> Iterator[Metric]:
    modes = Counter(dict.fromkeys(model_modes(fleet), 0))
    alarms = Counter(dict.fromkeys(get_args(Severity), 0))
    causes = Counter({cause: 0 for cause in get_args(UnwatchedCause) if cause != "no_data"})
    for asset in assets:
        monitor = asset.monitor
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
    yield from (in_mode, active, blind)


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"modewatch_{name}", meaning, labels=labels)
