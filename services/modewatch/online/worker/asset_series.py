"""The series of single assets, in Prometheus's text format.

They are nearly all of a scrape, and prometheus_client takes ten times as long over them, while windows wait.
"""

import math
from collections import Counter
from collections.abc import Mapping
from itertools import chain, islice

from modewatch.online.worker.processing.asset import Asset

STATES_SHOWN = 8
RULES_SHOWN = 8
MODES_SHOWN = 8

_FAMILIES = {
    "mode": "1 for an asset's mode.",
    "state": "The estimate at the newest sample.",
    "state_lo": "The lower end of its interval.",
    "state_hi": "The upper end of its interval.",
    "alarm": "An asset's active alarms.",
    "data_age_seconds": "Time since new samples of an asset were read.",
    "watched_seconds_total": "An asset's sample time that was really judged.",
    "watched_ratio": "The share of its time that this is, since this worker took the asset.",
    "switches_total": "An asset's switches.",
    "alarms_raised_total": "An asset's alarms.",
    "mode_seconds_total": "An asset's sample time in each mode.",
    "compared_seconds_total": "An asset's sample time in which its candidate or status had a verdict.",
    "disagreed_seconds_total": "The part of that in which it disagreed with the live model.",
}


class AssetSeries:
    def __init__(self) -> None:
        self._lines: dict[str, list[str]] = {family: [] for family in _FAMILIES}

    def add(self, assets: Mapping[str, Asset], now: float) -> None:
        for name, asset in assets.items():
            _add_asset(self._lines, f'{{asset="{_escape(name)}"', asset, now)

    def text(self) -> str:
        families = self._lines.items()
        return "".join(_family(f"modewatch_asset_{key}", _FAMILIES[key], lines) for key, lines in families)


def _add_asset(series: dict[str, list[str]], opening: str, asset: Asset, now: float) -> None:
    monitor = asset.monitor
    if monitor.mode is not None:
        series["mode"].append(f'{opening},mode="{_escape(monitor.mode)}"}} 1')
    if asset.latest:
        states, numbers = monitor.watch.model.states, memoryview(asset.latest).cast("d")
        for index, state in enumerate(states[:STATES_SHOWN]):
            labels = f'{opening},state="{_escape(state)}"}}'
            for family, value in zip(
                ("state", "state_lo", "state_hi"), numbers[index :: len(states)], strict=True
            ):
                if math.isfinite(value):
                    series[family].append(f"{labels} {value}")
    if active := monitor.active_alarms():
        counts = Counter((alarm.rule, alarm.severity) for alarm in active)
        for (rule, severity), count in islice(counts.items(), RULES_SHOWN):
            series["alarm"].append(f'{opening},rule="{_escape(rule)}",severity="{severity}"}} {count}')
    series["data_age_seconds"].append(f"{opening}}} {now - asset.heard_at:.3f}")
    series["watched_seconds_total"].append(f"{opening}}} {monitor.watched_seconds}")
    series["watched_ratio"].append(f"{opening}}} {asset.watched_ratio(now):.4f}")
    series["switches_total"].append(f"{opening}}} {asset.switches}")
    series["alarms_raised_total"].append(f"{opening}}} {asset.alarms_raised}")
    for source, comparison in monitor.comparisons.items():
        labels, period = f'{opening},source="{source}"}}', monitor.watch.period
        series["compared_seconds_total"].append(f"{labels} {comparison.compared * period}")
        series["disagreed_seconds_total"].append(f"{labels} {comparison.disagreed * period}")
    for mode, seconds in islice(asset.mode_seconds.items(), MODES_SHOWN):
        series["mode_seconds_total"].append(f'{opening},mode="{_escape(mode)}"}} {seconds}')


def _family(name: str, meaning: str, lines: list[str]) -> str:
    kind = "counter" if name.endswith("_total") else "gauge"
    return f"\n{name}".join(chain([f"# HELP {name} {meaning}\n# TYPE {name} {kind}"], lines)) + "\n"


def _escape(value: str) -> str:
    return value.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
