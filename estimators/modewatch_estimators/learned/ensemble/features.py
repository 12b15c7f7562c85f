"""Causal statistics of each channel over four spans, from running sums."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from modewatch_estimators.base.arrays import Flags, Floats, Ints
from modewatch_estimators.jit.compiled import inline_kernel, lean_kernel
from modewatch_estimators.learned.bank.constants import HUGE
from modewatch_estimators.learned.ensemble.constants import FARTHEST, LEAST_SPREAD, LONGEST_HOLD, SPIKE_REACH
from modewatch_schemas.learned_parts import SPANS, STATISTICS, Classifier

Table = NDArray[np.float32]
"""By sample, channel and statistic. NaN where the channel is missing."""

VALUE, EARLIER, MEAN = 0, 1, 2
LEVELS = MEAN + SPANS
"""The statistics before this one move with the channel's level. The others see only its changes."""
CHANGE, EARLIER_CHANGE, SPREAD = LEVELS, LEVELS + 1, LEVELS + 2
SLOPE = SPREAD + SPANS
"""The mean over the next shorter span, less that over this one."""
ROUGHNESS = SLOPE + SPANS
"""The mean size of a change."""

_SUM, _SQUARES, _CHANGES = range(3)


class Features(NamedTuple):
    channels: Ints
    """The inputs count first, then the outputs."""
    centre: Floats
    scale: Floats
    spans: Ints


class Windows(NamedTuple):
    """By channel."""

    ring: NDArray[np.float32]
    sums: Floats
    taken: Ints
    absent: Ints


def features_of(classifier: Classifier, channels: list[str]) -> Features:
    return Features(
        np.array([channels.index(name) for name in classifier.channels], np.int64),
        np.array(classifier.centre, np.float64),
        np.array(classifier.scale, np.float64),
        np.array(classifier.spans, np.int64),
    )


def window_fields(features: Features) -> dict[str, Any]:
    n = len(features.channels)
    return {
        "ring": (np.float32, (n, features.spans.max() + 2)),
        "sums": (n, SPANS, 3),
        "taken": (np.int64, (n,)),
        "absent": (np.int64, (n,)),
    }


def statistic_for(features: Features, span: int) -> int:
    """The statistic that is the mean over this span."""
    return VALUE if span == 1 else MEAN + int(np.argmax(features.spans == span))


def tabulate(features: Features, windows: Windows, u: Floats, y: Floats, lone: Flags) -> Table:
    table = np.empty((len(y), len(features.channels), STATISTICS), np.float32)
    fill_table(features, windows, u, y, lone, table)
    return table


@lean_kernel
def fill_table(features: Features, windows: Windows, u: Floats, y: Floats, lone: Flags, table: Table) -> None:
    m, length = u.shape[1], windows.ring.shape[1]
    for k in range(len(y)):
        for i, c in enumerate(features.channels):
            raw = u[k, c] if c < m else y[k, c - m]
            value = (raw - features.centre[i]) / features.scale[i]
            is_spike = c >= m and lone[k, c - m] and abs(value) > SPIKE_REACH
            if abs(raw) < HUGE and not is_spike:
                windows.absent[i] = 0
            else:
                windows.absent[i] += 1
                value = windows.ring[i, (windows.taken[i] - 1) % length]
                if windows.absent[i] > LONGEST_HOLD or not windows.taken[i]:
                    windows.taken[i] = 0
                    for statistic in range(STATISTICS):
                        table[k, i, statistic] = np.nan
                    continue
            windows.ring[i, windows.taken[i] % length] = min(max(value, -FARTHEST), FARTHEST)
            _slide(features, windows, i, table, k)
            windows.taken[i] += 1


@inline_kernel
def _back(windows: Windows, i: int, newest: int, lag: int) -> float:
    """Before its first value, a channel is taken to have stood still."""
    place = newest - min(lag, windows.taken[i])
    return np.float64(windows.ring[i, place if place >= 0 else place + windows.ring.shape[1]])


@inline_kernel
def _slide(features: Features, windows: Windows, i: int, table: Table, k: int) -> None:
    taken, sums = windows.taken[i], windows.sums
    newest = taken % windows.ring.shape[1]
    value, earlier = _back(windows, i, newest, 0), _back(windows, i, newest, 1)
    table[k, i, VALUE], table[k, i, EARLIER], table[k, i, CHANGE] = value, earlier, value - earlier
    table[k, i, EARLIER_CHANGE] = earlier - _back(windows, i, newest, 2)
    shorter = value
    for s in range(SPANS):
        span, old, old_change = features.spans[s], 0.0, 0.0
        if not taken:
            sums[i, s, _SUM] = sums[i, s, _SQUARES] = sums[i, s, _CHANGES] = 0.0
        if taken >= span:
            old = _back(windows, i, newest, span)
            old_change = abs(old - _back(windows, i, newest, span + 1))
        sums[i, s, _SUM] += value - old
        sums[i, s, _SQUARES] += value * value - old * old
        sums[i, s, _CHANGES] += abs(value - earlier) - old_change
        share = 1 / min(taken + 1, span)
        mean = sums[i, s, _SUM] * share
        variance = sums[i, s, _SQUARES] * share - mean * mean
        table[k, i, MEAN + s], table[k, i, SLOPE + s] = mean, shorter - mean
        table[k, i, SPREAD + s] = np.sqrt(variance) if variance > LEAST_SPREAD**2 else 0.0
        table[k, i, ROUGHNESS + s] = sums[i, s, _CHANGES] * share
        shorter = mean


@lean_kernel
def correct(features: Features, gains: Floats, table: Table) -> None:
    """Turn the features into those of sensors without these gains."""
    for i in range(len(gains)):
        if gains[i] != 1.0:
            shift = features.centre[i] / features.scale[i] * (1 / gains[i] - 1)
            for k in range(len(table)):
                for statistic in range(STATISTICS):
                    value = table[k, i, statistic] / gains[i]
                    table[k, i, statistic] = value + shift if statistic < LEVELS else value
