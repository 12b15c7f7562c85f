"""How the training machines differ in gain, and the levels against which an asset's gains are fitted."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from modewatch_estimators.base.arrays import Flags, Floats
from modewatch_estimators.learned.ensemble.constants import GAIN_SPREADS
from modewatch_estimators.learned.training.samples import Samples
from modewatch_schemas.learned_parts import Levels

_ODDS_ALONE = (0.6, 0.1, 0.2, 0.07, 0.03)
"""With one machine to learn from, the next recording is most likely of that machine, or else of its like."""
_WIDEST_GAIN = 0.3
_TURNS = 5
_CAUTION, _DRIFT_CAUTION = 1.25, 3.0
"""Levels vary more on other days than on the training's, and those that drift much more."""
_SPANS_IN_A_STAY = 8
_LEAST_PREVALENCE = 0.25
"""Any rarer, and a machine that has the fault from its first sample passes for one with a low gain."""


def gains_of(samples: Samples) -> Floats:
    """By recording and output, the gain that brings its modes' levels to those of the others."""
    count, p = len(samples.firsts), samples.y.shape[1]
    gains, means = np.ones((count, p)), np.zeros((count, samples.modes, p))
    precision = np.zeros_like(means)
    for i, rows in enumerate(samples.recordings if max(samples.machines) else []):
        y, labels = samples.y[rows], samples.labels[rows]
        for j in np.unique(labels[labels >= 0]):
            own = np.ma.masked_invalid(y[labels == j])
            means[i, j] = own.mean(0).filled(0)
            precision[i, j] = (1 / (own.var(0) + (0.01 * means[i, j]) ** 2)).filled(0)
    seen = precision > 0
    precision *= seen.sum(0) > 1
    # From one mode alone a gain cannot be told from the mode's level, as an asset could not tell it either.
    precision *= (precision > 0).sum(1, keepdims=True) > 1
    for _ in range(_TURNS):
        common = (seen * means / gains[:, None]).sum(0) / np.maximum(seen.sum(0), 1)
        pull, information = (precision * common * (means - common)).sum(1), (precision * common**2).sum(1)
        gains = np.maximum(1 + pull / (information + _WIDEST_GAIN**-2), _WIDEST_GAIN)
    return gains


def gain_odds(gains: Floats) -> list[float]:
    """Half of the odds go to the spread that the training machines showed."""
    odds = np.array(_ODDS_ALONE)
    if spread := np.sqrt(np.mean((gains - 1) ** 2)):
        odds[np.abs(np.subtract(GAIN_SPREADS, spread)).argmin()] += 1
    return list(odds / odds.sum())


def calibration_span(samples: Samples, spans: list[int]) -> int:
    """The longest over which a mean mostly lies within one stay."""
    if not samples.switched.any():
        return 1
    stay = min(np.median(samples.lengths[samples.labels[samples.starts] == j]) for j in range(samples.modes))
    return max(span for span in [1, *spans[:-1]] if span == 1 or _SPANS_IN_A_STAY * span <= stay)


def levels_of(samples: Samples, gains: Floats, span: int, drifting: Flags) -> list[Levels]:
    values = np.hstack([samples.u, samples.y / gains[samples.recording]])
    present = ~np.isnan(values)
    sums, counts = (
        uniform_filter1d(x, span, axis=0, origin=(span - 1) // 2)
        for x in (np.nan_to_num(values), 1.0 * present)
    )
    smooth = np.where(present, sums / np.maximum(counts, 1e-9), np.nan)
    low, high = samples.ranges.T
    floor = np.maximum(2e-3 * (high - low), 1e-9 * np.abs(high) + 1e-100)
    caution = np.where(drifting, _DRIFT_CAUTION, _CAUTION)
    levels = []
    for j in range(samples.modes):
        own = samples.labels == j
        mean = np.nanmean(values[own], 0)
        late = own & (samples.age >= span - 1) & ~np.isnan(smooth).any(1)
        parts = values[own], smooth[late] if late.any() else values[own]
        std, smooth_std = (caution * np.hypot(np.nanstd(part, 0), floor) for part in parts)
        prevalence = max(len(np.unique(samples.recording[own])) / len(samples.firsts), _LEAST_PREVALENCE)
        levels.append(
            Levels(
                mean=mean.tolist(), std=std.tolist(), smooth_std=smooth_std.tolist(), prevalence=prevalence
            )
        )
    return levels
