"""Rank a fleet's assets by how much each needs a look, and say why."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from modewatch.core.lookalikes import Sightings, mode_levels
from modewatch.core.wording import counted, drift_words, duration, number, percent
from modewatch.offline.backtest.backtest import Figures
from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.event import CALIBRATION_TROUBLE
from modewatch_schemas.fields import UNKNOWN_MODE

_FEWEST_PEERS = 5
_FAR = 6.0
"""Robust standard deviations from the fleet's median."""
_BRIEF_SAMPLES = 10
_STANDING_TROUBLE = 8.0
"""The weight of some 30,000 samples of `unknown`."""
_FEWEST_FOR_A_LEVEL = 30


class Remark(NamedTuple):
    """A weight grows with the logarithm of its cause, so that no one kind drowns the others."""

    weight: float
    text: str


def remarks_on(
    fleet: Sequence[Figures], sightings: Sequence[Sightings], outputs: Sequence[str]
) -> list[list[Remark]]:
    """For each asset, the weightiest first."""
    remarks = [list(_on_its_own(figures)) for figures in fleet]
    for position, remark in [*_lost_data(fleet), *_odd_usage(fleet), *_odd_levels(fleet, sightings, outputs)]:
        remarks[position].append(remark)
    return [sorted(each, key=lambda remark: -remark.weight) for each in remarks]


def _on_its_own(figures: Figures) -> Iterator[Remark]:
    summary = figures.summary
    if seconds := summary.usage[UNKNOWN_MODE].seconds:
        yield Remark(_weight_of(seconds / summary.period), f"unknown for {duration(seconds)}")
    for severity, factor in (("critical", 3), ("warning", 1)):
        if raised := sum(
            rule.raised for rule in figures.alarms.rules().values() if rule.severity == severity
        ):
            noun = "critical alarm" if severity == "critical" else "warning"
            yield Remark(factor * math.log1p(raised), counted(raised, noun))
    if figures.calibration_state in CALIBRATION_TROUBLE:
        yield Remark(_STANDING_TROUBLE, str(figures.calibration_words()))
    standing = [drift for drift in summary.drifts.values() if not drift.ended]
    if standing:
        more = f", and {counted(len(standing) - 1, 'more drift')}" if len(standing) > 1 else ""
        yield Remark(_STANDING_TROUBLE / 2 + math.log(len(standing)), drift_words(standing[0]) + more)
    elif summary.drifts:
        yield Remark(1.0, "drifted, and came back")
    for noun in ("sensor fault", "out-of-bounds finding", "disagreement"):
        if count := summary.findings[noun]:
            yield Remark(1 + math.log1p(count), counted(count, noun))


def _lost_data(fleet: Sequence[Figures]) -> Iterator[tuple[int, Remark]]:
    """A quiet asset that was hardly watched must not pass for a healthy one."""
    start, end, watched = np.median([(f.summary.start, f.summary.end, f.watched) for f in fleet], axis=0)
    for position, figures in enumerate(fleet):
        summary = figures.summary
        if figures.watched < max(watched - 0.02, 0.5):
            weight = 8 * (1 - figures.watched) + 1
            yield position, Remark(weight, f"watched for only {percent(figures.watched)} of its time")
        if start < summary.end < end - 0.05 * (end - start):
            weight = 8 * (end - summary.end) / (end - start) + 1
            yield position, Remark(weight, f"its data ends {duration(end - summary.end)} before the fleet's")


def _odd_usage(fleet: Sequence[Figures]) -> Iterator[tuple[int, Remark]]:
    """A mode that most assets never enter is likely a fault that the model knows."""
    for mode in fleet[0].summary.modes:
        shares = np.array([figures.summary.share(mode) for figures in fleet])
        usual = float(np.median(shares))
        if len(fleet) > 2 and not usual:
            for position in np.flatnonzero(shares).tolist():
                summary = fleet[position].summary
                seconds = summary.usage[mode].seconds
                text = f"{mode} for {duration(seconds)}, which most assets never are"
                yield position, Remark(_weight_of(seconds / summary.period), text)
        else:
            for position, _, distance in _outliers(shares, 0.03):
                text = f"{mode} for {percent(shares[position])} of the time, against {percent(usual)}"
                yield position, Remark(math.log(distance) / 2, text)


def _odd_levels(
    fleet: Sequence[Figures], sightings: Sequence[Sightings], outputs: Sequence[str]
) -> Iterator[tuple[int, Remark]]:
    """A fault that was there from the first sample shows only against the other assets."""
    worst: dict[int, Remark] = {}
    for index, mode in enumerate(fleet[0].summary.modes):
        levels, spreads = np.swapaxes(
            [mode_levels(each.known, index, _FEWEST_FOR_A_LEVEL) for each in sightings], 0, 1
        )
        for name, column, spread in zip(outputs, levels.T, spreads.T, strict=True):
            if np.isfinite(spread).any():
                for position, usual, distance in _outliers(column, float(np.nanmedian(spread)) / 2):
                    text = (
                        f"{name} is {number(column[position])} in {mode}, against the fleet's {number(usual)}"
                    )
                    remark = Remark(1 + math.log(distance), text)
                    worst[position] = max(worst.get(position, remark), remark)
    yield from worst.items()


def _outliers(values: Floats, least_spread: float) -> Iterator[tuple[int, float, float]]:
    """The position of each, the median, and its distance from that."""
    present = values[np.isfinite(values)]
    if len(present) < _FEWEST_PEERS:
        return
    usual = float(np.median(present))
    spread = max(1.4826 * float(np.median(np.abs(present - usual))), least_spread, abs(usual) / 200, 1e-12)
    distances = np.abs(values - usual) / spread
    for position in np.flatnonzero(distances > _FAR).tolist():
        yield position, usual, float(distances[position])


def _weight_of(samples: float) -> float:
    return math.log1p(samples / _BRIEF_SAMPLES)
