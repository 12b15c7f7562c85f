"""What the classifier should read: which channels, over which spans, and whose level only drifts."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import uniform_filter1d

from modewatch_estimators.base.arrays import Flags, Floats, Ints
from modewatch_estimators.learned.training.samples import Samples
from modewatch_schemas.learned_parts import MAX_CLASSIFIED

_SPANS = (4, 16, 64, 256)
_CYCLE_RANGE = (8, 256)
_CYCLIC = 0.7
"""The autocorrelation of its changes, a cycle apart, from which a channel counts as cyclic."""
_SLOW_STAYS, _SLOW_SHARE = 4, 8
"""What is slower than so many stays, or than this part of the samples, is drift."""
_MOSTLY = 0.5


def places_of(samples: Samples) -> Floats:
    """The channels at unit spread, with holes at the last value."""
    rows = np.arange(len(samples.labels))[:, None]
    last = np.maximum.accumulate(np.where(np.isnan(samples.channels), 0, rows))
    values = np.take_along_axis(samples.channels, last, 0) - np.nanmean(samples.channels, 0)
    places: Floats = np.nan_to_num(values / (np.nanstd(samples.channels, 0) + 1e-300))
    return places


def contrast(values: Floats, labels: Ints) -> Floats:
    """By column, the variance between the modes' means over that within a mode."""
    parts = [values[labels == j] for j in np.unique(labels[labels >= 0])]
    ratio: Floats = np.var([part.mean(0) for part in parts], 0) / (
        np.mean([part.var(0) for part in parts], 0) + 1e-9
    )
    return ratio


def telling_channels(places: Floats, labels: Ints) -> Ints:
    """Those whose level or roughness differs most between the modes, the best first."""
    roughness = np.abs(np.diff(places, axis=0, prepend=places[:1]))
    return np.argsort(-contrast(places, labels) - contrast(roughness, labels), kind="stable")[:MAX_CLASSIFIED]


def spans_for(places: Floats) -> list[int]:
    """Only a mean over whole cycles of a cyclic load is free of it, so the nearest span becomes the cycle."""
    changes = np.diff(places, axis=0)
    changes = np.clip(changes / (changes.std(0) + 1e-12), -5, 5)
    size = next_fast_len(len(changes) + _CYCLE_RANGE[1])
    power = np.array(
        [irfft(np.abs(rfft(own - own.mean(), size)) ** 2, size)[: _CYCLE_RANGE[1] + 1] for own in changes.T]
    )
    correlation = power / (power[:, :1] + 1e-12)
    # A channel that merely changes smoothly stays correlated all the way, and has no cycle.
    correlation[np.minimum.accumulate(correlation, axis=1) > 0] = 0.0
    strength = np.where(correlation > _CYCLIC, correlation, 0).sum(0)[_CYCLE_RANGE[0] : len(changes) // 8]
    if not strength.any():
        return list(_SPANS)
    cycle = _CYCLE_RANGE[0] + int(np.argmax(strength >= 0.9 * strength.max()))
    nearest = int(np.abs(np.log(np.divide(_SPANS, cycle))).argmin())
    return [span if i < nearest else cycle * 4 ** (i - nearest) for i, span in enumerate(_SPANS)]


def drifting_channels(places: Floats, samples: Samples) -> Flags:
    """Those that are mostly slow drift, and whose levels by mode do not show as steps at the switches.

    The weather differs between a fault that was recorded in May and health that was recorded in January, and
    yet says nothing about the fault.
    """
    labels, modes = samples.labels[samples.starts][samples.stretch], samples.modes
    steps = _steps_at_switches(places, samples)
    window = int(min(_SLOW_STAYS * samples.lengths.mean(), len(labels) / _SLOW_SHARE)) + 1
    slow = uniform_filter1d(places - steps[labels], window, axis=0)
    by_mode, slow_by_mode = (np.array([x[labels == j].mean(0) for j in range(modes)]) for x in (places, slow))
    outweighs = slow.std(0) > _MOSTLY * np.ptp(steps, axis=0)
    explains = np.ptp(slow_by_mode, axis=0) > _MOSTLY * np.ptp(by_mode, axis=0)
    drifting: Flags = (slow.std(0) > _MOSTLY) & (outweighs | explains)
    return drifting


def _steps_at_switches(places: Floats, samples: Samples) -> Floats:
    """By mode and channel, the levels that best explain how the channel moves across the switches."""
    after = np.flatnonzero(samples.switched)
    rows, sums = samples.starts[after], np.vstack([np.zeros(places.shape[1]), np.cumsum(places, 0)])
    back, ahead = (np.maximum(samples.lengths[own] // 2, 1) for own in (after - 1, after))
    moved = (sums[rows + ahead] - sums[rows]) / ahead[:, None] - (sums[rows] - sums[rows - back]) / back[
        :, None
    ]
    modes = np.eye(samples.modes)[samples.labels[samples.starts]]
    # Where no switch joins two modes, an output's levels are taken as they are, and an input's are not.
    levels = np.array([places[samples.labels == j].mean(0) for j in range(samples.modes)])
    levels[:, : samples.u.shape[1]] = 0.0
    joined = modes[after] - modes[after - 1]
    steps: Floats = levels + np.linalg.lstsq(joined, moved - joined @ levels)[0]
    return steps
