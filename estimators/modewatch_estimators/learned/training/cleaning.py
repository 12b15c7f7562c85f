"""Mend the training samples: least squares would learn a spike, and lose every row that a hole touches."""

from dataclasses import replace

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Ints
from modewatch_estimators.learned.bank.constants import HUGE
from modewatch_estimators.learned.training.samples import Samples

_ABSURD_WIDTHS = 20.0
_LONGEST_HOLE = 3
_REACH = 4
_SPIKE_DEVIATIONS = 6.0
_MOST_CELLS = 4_000_000
_RESTING_SHARE = 0.2
_REPEAT_MARGIN = 3


def without_absurd_values(samples: Samples) -> Samples:
    """Values such as -9999 or 1e300, far outside what every mode usually shows, become missing."""
    channels = np.where(np.abs(samples.channels) < HUGE, samples.channels, np.nan)
    for values in channels.T:
        parts = [values[(samples.labels == j) & ~np.isnan(values)] for j in range(samples.modes)]
        ends = [np.quantile(part, [0.01, 0.99], method="nearest") for part in parts if len(part)]
        if ends and (width := np.ptp(ends)):
            room = _ABSURD_WIDTHS * width
            far = (values < np.min(ends) - room) | (values > np.max(ends) + room)
            values[far & ~_lasting(far, values)] = np.nan
    m = samples.u.shape[1]
    return replace(samples, u=channels[:, :m].copy(), y=channels[:, m:].copy())


def without_frozen_values(samples: Samples) -> tuple[Samples, Ints]:
    """Find how often each output may repeat a value. Further repeats become missing."""
    y, limits = samples.y.copy(), []
    for values in y.T:
        rows = np.flatnonzero(~np.isnan(values))
        changed = (np.diff(values[rows], prepend=np.nan) != 0) | (values[rows] == 0)
        starts = np.flatnonzero(changed)
        runs, labels = np.diff(starts, append=len(rows)), samples.labels[rows]
        # A sensor that stands still through much of a mode does so by nature. Others do so by a fault.
        rests = any(np.mean(~changed[labels == j]) > _RESTING_SHARE for j in np.unique(labels[labels >= 0]))
        usual = runs.max() if rests else np.quantile(runs, 0.999, method="lower")
        limits.append(_REPEAT_MARGIN * int(usual))
        values[rows[np.arange(len(rows)) - np.repeat(starts, runs) >= limits[-1]]] = np.nan
    return replace(samples, y=y), np.array(limits)


def mended(samples: Samples) -> Samples:
    """Short holes are filled, and lone spikes in the outputs replaced, from the samples on both sides."""
    u, y = _bridged(samples.u), _bridged(samples.y)
    if len(y) > 100 * _REACH:
        for _ in range(2):
            for c in range(y.shape[1]):
                _mend_output(u, y, c, np.isnan(samples.y[:, c]))
    return replace(samples, u=u, y=y)


def _lasting(far: Flags, values: Floats) -> Flags:
    """Far values that go on and vary are a rare mode. Those that repeat exactly are a code for an error."""
    return far & (np.roll(far, 1) | np.roll(far, -1)) & (len(np.unique(values[far])) > 10)


def _bridged(channels: Floats) -> Floats:
    filled, rows = channels.copy(), np.arange(len(channels))
    for values in filled.T:
        if (known := np.flatnonzero(~np.isnan(values))).size > 1:
            after = np.clip(np.searchsorted(known, rows), 1, len(known) - 1)
            short = np.isnan(values) & (known[after] - known[after - 1] <= _LONGEST_HOLE + 1)
            values[short] = np.interp(rows[short], known, values[known])
    return filled


def _mend_output(u: Floats, y: Floats, c: int, holes: Flags) -> None:
    others = [d for d in range(y.shape[1]) if d != c] if y.shape[1] + u.shape[1] <= 12 else []
    around = np.c_[y[:, c], y[:, others], u[:, :12]]
    if not (np.isfinite(around).any(0).all() and (spread := np.nanstd(y[:, c]))):
        return
    around = (around - np.nanmean(around, 0)) / np.maximum(np.nanstd(around, 0), 1 / HUGE)
    taps = _interpolator(around, holes)
    # Zero where the prediction from both sides is perfect, and NaN near a long hole.
    error = np.sum([np.correlate(values, tap, "same") for values, tap in zip(around.T, taps, strict=True)], 0)
    size = np.abs(np.nan_to_num(error))
    typical = np.quantile(size[size > 0], 0.9) / 1.645 if size.any() else np.inf
    wrong = holes & np.isfinite(error)
    for k in np.flatnonzero(size[_REACH:-_REACH] > _SPIKE_DEVIATIONS * typical) + _REACH:
        near = np.nan_to_num(error[k - _REACH : k + _REACH + 1])
        # A spike explains its neighbours' errors too. A step does not.
        left = np.abs(near - error[k] * taps[0, ::-1]).max()
        wrong[k] |= size[k] == np.abs(near).max() and left < size[k] / 3
    y[wrong, c] = np.clip(y[wrong, c] - error[wrong] * spread, np.nanmin(y[:, c]), np.nanmax(y[:, c]))


def _interpolator(around: Floats, holes: Flags) -> Floats:
    """By channel and lag, the filter that gives the first channel less its best guess from all the rest."""
    width = 2 * _REACH + 1
    stride = max(around.size * width // _MOST_CELLS, 1)
    windows = np.lib.stride_tricks.sliding_window_view(around, width, axis=0)[::stride]
    rows = windows.reshape(len(windows), -1)
    rows = rows[np.isfinite(rows).all(1) & ~holes[_REACH:-_REACH:stride]]
    gram = rows.T @ rows + 1e-8 * (len(rows) + 1) * np.eye(rows.shape[1])
    taps = np.linalg.solve(gram, np.eye(len(gram))[_REACH])
    return np.reshape(taps / taps[_REACH], (-1, width))
