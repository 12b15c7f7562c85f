"""The metrics that describe machines, as totals over all assets."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import get_args

from prometheus_client.core import GaugeMetricFamily, Metric

from modewatch.config.fleet_file import LoadedFleet
from modewatch.online.worker.processing.asset import Asset
from modewatch_schemas.alarm import Severity


def fleet_metrics(assets: Iterable[Asset], fleet: LoadedFleet) -> Iterator[Metric]:
    modes = Counter(
        {(w.model.name, mode): 0 for w in fleet.watches for mode in w.mode_names.values() if mode}
    )
    alarms = Counter(dict.fromkeys(get_args(Severity), 0))
    for asset in assets:
        monitor = asset.monitor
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
    yield from (in_mode, active)


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"modewatch_{name}", meaning, labels=labels)
