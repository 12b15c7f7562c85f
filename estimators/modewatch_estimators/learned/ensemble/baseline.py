"""What is normal for one asset: each residual's baseline, where it has moved since, and how far it may be.

The baseline is the mean of a mode's first samples, and then stands. A second mean follows slow drift.
Anything between the two is normal, so neither a drift nor its repair is `unknown`. A third, slower mean is
set against the baseline to report the drift. None of them takes a sample that is past a limit, and only the
second goes on during `unknown`.
"""

from typing import Any, NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints, Records
from modewatch_estimators.jit.compiled import inline_kernel, inner_kernel
from modewatch_estimators.learned.ensemble.constants import (
    AFTER_GROSS,
    DEVIATIONS,
    EXTRAPOLATION,
    FARTHEST_INPUT,
    FEWEST_MISFITS,
    FIRST_GAIN,
    FIRST_LIMITS,
    FIRST_NOISE,
    FOLLOWING,
    FOLLOWING_STEADY,
    LATER_NOISE,
    LOUDNESS_WINDOW,
    MISFIT_RATIO,
    MOST_BEND,
    OUTLYING,
    SIBLINGS,
    WARM_UP,
)
from modewatch_estimators.learned.ensemble.residuals import LEVEL, RELATION, SIZE
from modewatch_schemas.event import CalibrationState
from modewatch_schemas.learned_parts import RESIDUALS

STATES: tuple[CalibrationState, ...] = ("calibrating", "calibrated", "misfit", "outlier")
CALIBRATING, CALIBRATED, MISFIT, OUTLIER = range(len(STATES))

_TOTALS = np.dtype([("accepted", np.int64), ("rejected", np.int64)])
_BY_MODE = np.dtype(
    [
        ("samples", np.int64),
        ("doubt", np.float64),  # from 0 to 1: how far its levels may have wandered while it was not seen
        ("oddness", np.float64),  # the largest share of the fleet's limit that its baseline reaches
        ("odd_kind", np.int64),
        ("odd_output", np.int64),
        ("like_fleet", np.int64),  # grows while an outlier behaves as the fleet does
    ]
)
_LIMIT_IN_NOISE = 3.0
_BACK = 0.5
"""A drift has ended below this share of its limit."""


class Limits(NamedTuple):
    """By mode, kind of residual and output, unless said otherwise."""

    fast: Floats
    slow: Floats
    loudness: Floats
    """By mode and output."""
    outlying: Floats
    """How far a baseline may lie from the model's."""
    wander: Floats
    spread: Floats
    drift: Floats
    exposure: Floats
    """The standard deviation of the residual, if all gains have one of 1."""
    reach: Floats
    """The most by which an asset may lie further from the model than it does in its other modes."""
    input_slopes: Floats
    """How much the residual leans on each input, along a last axis."""
    low: Floats
    high: Floats
    """By input, the range of the training."""
    baseline_samples: Ints
    """By mode."""
    calibration_samples: int
    horizon: float
    """The samples in which a residual can cover its `wander`."""
    window: int
    patience: Ints
    """By kind."""
    longest_lull: int
    """The most samples for which `unknown` waits for a misfit of the dynamics to come back."""
    memory: int
    grace: Ints
    """By mode, the samples for which the filter is given time to name it while it fits."""
    longest_wait: int
    """The same for a mode that the evidence favours too."""


class Baseline(NamedTuple):
    totals: Records
    modes: Records
    taken: Ints
    baseline: Floats
    followed: Floats
    trend: Floats
    doubt: Floats
    """The share of its wander by which a residual may have moved while it was past a limit."""
    conditions: Floats
    """By mode, the mean inputs under which the baseline was taken."""
    lately: Floats
    """By mode, the mean inputs under which the trend was taken."""
    drifting: Ints
    """By mode and output, whether a drift stands."""


def baseline_fields(modes: int, m: int, p: int) -> dict[str, Any]:
    return {
        "totals": (_TOTALS, (1,)),
        "by_mode": (_BY_MODE, (modes,)),
        "taken_by_residual": (np.int64, (modes, RESIDUALS, p)),
        "baseline": (modes, RESIDUALS, p),
        "followed": (modes, RESIDUALS, p),
        "trend": (modes, RELATION + 1, p),
        "residual_doubt": (modes, RESIDUALS, p),
        "conditions": (modes, m),
        "lately": (modes, m),
        "drifting": (np.int64, (modes, p)),
    }


@inline_kernel
def deviation(limits: Limits, own: Baseline, j: int, kind: int, c: int, residual: float) -> float:
    """How far a residual lies outside what is normal. Until the baseline is whole, the model's is too."""
    low = min(own.baseline[j, kind, c], own.followed[j, kind, c])
    high = max(own.baseline[j, kind, c], own.followed[j, kind, c])
    if own.taken[j, kind, c] < limits.baseline_samples[j]:
        low, high = min(low, 0.0), max(high, 0.0)
    # Less noise than usual is no fault of the machine.
    return residual - (high if kind == SIZE else min(max(residual, low), high))


@inline_kernel
def leeway(
    limits: Limits, own: Baseline, gain_spread: float, u: Floats, k: int, j: int, kind: int, c: int
) -> float:
    """What is added to the limits for what cannot be known."""
    room: float = limits.wander[j, kind, c] * (own.modes[j].doubt + own.doubt[j, kind, c])
    room += _extrapolation(limits, own, u, k, j, kind, c, own.taken[j, kind, c] >= WARM_UP)
    if own.taken[j, kind, c] < WARM_UP:
        room += _strangeness(limits, own, gain_spread, j, kind, c) * (1 - own.taken[j, kind, c] / WARM_UP)
    return room


@inline_kernel
def extra_noise(own: Baseline, std: Floats, j: int, c: int) -> float:
    """What is added to the fast limits of an output that is noisier on this asset than in the model."""
    size = max(own.baseline[j, SIZE, c], own.followed[j, SIZE, c])
    return float(_LIMIT_IN_NOISE * std[j, c] * np.expm1(size)) if size > 0 else 0.0


@inline_kernel
def _extrapolation(
    limits: Limits, own: Baseline, u: Floats, k: int, j: int, kind: int, c: int, by_baseline: bool
) -> float:
    """The doubt about inputs beyond the training's range and, `by_baseline`, far from the baseline's too."""
    room = 0.0
    for i in range(u.shape[1]):
        beyond, width = max(limits.low[i] - u[k, i], u[k, i] - limits.high[i]), limits.high[i] - limits.low[i]
        if 0 < beyond < FARTHEST_INPUT * width:
            # A baseline mends the level. A relation is tight, so there the doubt about its slope stays.
            away = abs(u[k, i] - own.conditions[j, i])
            reach = max(away - width / 2, 0.0) if kind == LEVEL else away * min(1 + beyond / width, MOST_BEND)
            room += (
                EXTRAPOLATION
                * limits.input_slopes[j, kind, c, i]
                * (min(beyond, reach) if by_baseline else beyond)
            )
    return room


@inner_kernel
def _strangeness(limits: Limits, own: Baseline, gain_spread: float, j: int, kind: int, c: int) -> float:
    """How far the asset's own level may lie from the model's, in a mode that it has not shown yet."""
    exposure = limits.exposure[j, kind, c]
    if own.totals[0].accepted < 2 * WARM_UP + limits.memory:
        return (
            FIRST_NOISE
            if kind == SIZE
            else float(FIRST_GAIN * exposure + FIRST_LIMITS * limits.fast[j, kind, c])
        )
    elsewhere = 0.0
    for other in range(len(own.modes)):
        if other != j:
            elsewhere = max(
                elsewhere, min(abs(own.baseline[other, kind, c]), abs(own.followed[other, kind, c]))
            )
    room = LATER_NOISE if kind == SIZE else DEVIATIONS * gain_spread * exposure
    return float(min(room + DEVIATIONS * limits.spread[j, kind, c], limits.reach[j, kind, c]) + elsewhere)


@inline_kernel
def learn(
    limits: Limits,
    own: Baseline,
    u: Floats,
    k: int,
    j: int,
    residuals: Floats,
    shares: Floats,
    loudness: Floats,
) -> None:
    """Take in a sample of mode j that fits it. `shares` and `loudness` are of their limits."""
    whole, mode = limits.baseline_samples[j], own.modes[j]
    own.totals[0].accepted += 1
    mode.samples += 1
    for kind in range(RESIDUALS):
        for c in range(residuals.shape[1]):
            # A baseline that is still being taken would rise as fast as the loudness does, and hide it.
            if abs(shares[kind, c]) < 1 and (kind != SIZE or loudness[j, c] < 1 / 2):
                own.taken[j, kind, c] += 1
                taken, residual = own.taken[j, kind, c], residuals[kind, c]
                if taken <= whole:
                    own.baseline[j, kind, c] += (residual - own.baseline[j, kind, c]) / taken
                if kind <= RELATION:
                    own.trend[j, kind, c] += (residual - own.trend[j, kind, c]) / min(
                        taken, max(whole, FOLLOWING)
                    )
    for i in range(u.shape[1]):
        if abs(u[k, i] - limits.low[i]) <= (1 + FARTHEST_INPUT) * (limits.high[i] - limits.low[i]):
            own.lately[j, i] += (u[k, i] - own.lately[j, i]) / min(mode.samples, max(whole, FOLLOWING))
            if mode.samples <= whole:
                own.conditions[j, i] = own.lately[j, i]


@inline_kernel
def follow(
    limits: Limits, own: Baseline, j: int, residuals: Floats, shares: Floats, averages: Floats, fits: bool
) -> None:
    """Residuals that are in order are followed even in `unknown`, or their drift would prolong it."""
    for other in range(len(own.modes)):
        mode = own.modes[other]
        mode.doubt = _doubt(limits, mode.doubt, other == j or not mode.samples)
    for kind in range(RESIDUALS):
        for c in range(residuals.shape[1]):
            may_drift = fits and limits.wander[j, kind, c] > 0
            is_in_order = abs(shares[kind, c]) < 1 and (may_drift or abs(averages[j, kind, c]) < AFTER_GROSS)
            own.doubt[j, kind, c] = _doubt(limits, own.doubt[j, kind, c], is_in_order)
            if is_in_order:
                span = FOLLOWING if limits.wander[j, kind, c] else FOLLOWING_STEADY
                span = min(max(own.taken[j, kind, c], 1), span) if fits else span
                own.followed[j, kind, c] += (residuals[kind, c] - own.followed[j, kind, c]) / span


@inline_kernel
def _doubt(limits: Limits, doubt: float, is_followed: bool) -> float:
    """It fades as fast as the followed level catches up."""
    if is_followed:
        return doubt * (1 - 1 / FOLLOWING) if doubt > 1e-9 else 0.0
    return min(doubt + 1 / limits.horizon, 1.0)


@inner_kernel
def judge_oddness(limits: Limits, own: Baseline, j: int) -> None:
    mode = own.modes[j]
    was_outlier, mode.oddness = mode.oddness >= 1, 0.0
    for kind in range(RESIDUALS):
        for c in range(own.baseline.shape[2]):
            value = own.baseline[j, kind, c]
            share = (value if kind == SIZE else abs(value)) / _fleet_limit(limits, own, j, kind, c)
            if share > mode.oddness and own.taken[j, kind, c] >= WARM_UP:
                mode.oddness, mode.odd_kind, mode.odd_output = share, kind, c
    # An outlier stays one, so that a baseline on its way to the limit does not flicker.
    mode.oddness = max(mode.oddness, 1.0 * was_outlier)


@inner_kernel
def _fleet_limit(limits: Limits, own: Baseline, j: int, kind: int, c: int) -> float:
    limit = limits.outlying[j, kind, c]
    is_long = min(own.taken[j, kind, c], limits.baseline_samples[j]) >= LOUDNESS_WINDOW
    # Among several modes the size's baseline also holds the errors after each switch, and the loudness not.
    if kind == SIZE and is_long and len(own.modes) == 1:
        limit = min(limit, limits.loudness[j, c] + OUTLYING * limits.spread[j, SIZE, c])
    return float(limit + _extrapolation(limits, own, own.conditions, j, j, kind, c, False))


@inner_kernel
def forget_if_mended(limits: Limits, own: Baseline, j: int, residuals: Floats, loudness: Floats) -> None:
    """An odd asset that comes to behave as the fleet does had a fault from the start. Its baseline goes."""
    mode = own.modes[j]
    odd, baseline = residuals[mode.odd_kind, mode.odd_output], own.baseline[j, mode.odd_kind, mode.odd_output]
    if mode.odd_kind == SIZE:
        # One sample says little of the noise.
        odd = baseline + loudness[j, mode.odd_output] * limits.loudness[j, mode.odd_output]
    sibling = OUTLYING * SIBLINGS * limits.exposure[j, mode.odd_kind, mode.odd_output]
    is_alike = odd / baseline < 1 / 2 and abs(baseline) > sibling
    for kind in range(RESIDUALS):
        for c in range(residuals.shape[1]):
            usual = max(limits.fast[j, kind, c], _fleet_limit(limits, own, j, kind, c) / 2)
            if abs(residuals[kind, c]) > usual:
                is_alike = False
    mode.like_fleet = mode.like_fleet + 1 if is_alike else max(mode.like_fleet - 2, 0)
    if mode.like_fleet >= WARM_UP:
        mode.samples = mode.like_fleet = 0
        mode.oddness = 0.0
        for kind in range(RESIDUALS):
            for c in range(residuals.shape[1]):
                own.taken[j, kind, c], own.baseline[j, kind, c], own.followed[j, kind, c] = 0, 0.0, 0.0
                own.trend[j, min(kind, RELATION), c] = loudness[j, c] = 0.0


@inner_kernel
def is_drifting(limits: Limits, own: Baseline, j: int, c: int) -> bool:
    """A relation also moves when a partner does, so it counts only if the output's own level went along."""
    level = own.trend[j, LEVEL, c] - own.baseline[j, LEVEL, c]
    for kind in (LEVEL, RELATION):
        shift, limit = own.trend[j, kind, c] - own.baseline[j, kind, c], limits.drift[j, kind, c]
        for i in range(len(limits.low)):
            then, now = own.conditions[j, i], own.lately[j, i]
            low, high = limits.low[i], limits.high[i]
            # The slope is doubted as far as the inputs have left the middle of the training.
            away = max(abs(2 * then - low - high), abs(2 * now - low - high)) / (high - low + 1e-300)
            limit += (
                EXTRAPOLATION * min(away, MOST_BEND) * limits.input_slopes[j, kind, c, i] * abs(now - then)
            )
        if abs(shift) > _BACK * limit if own.drifting[j, c] else abs(shift) > limit and level / shift > 1 / 2:
            return True
    return False


@inline_kernel
def calibration_state(limits: Limits, own: Baseline) -> int:
    totals = own.totals[0]
    is_young = totals.accepted < limits.calibration_samples
    if is_young and totals.rejected > max(MISFIT_RATIO * totals.accepted, FEWEST_MISFITS):
        return MISFIT
    for j in range(len(own.modes)):
        if own.modes[j].oddness >= 1:
            return OUTLIER
    return CALIBRATING if is_young else CALIBRATED
