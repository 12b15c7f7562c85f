"""Measure on held-out samples how large the errors get, for the intervals and for `unknown`."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d, uniform_filter1d

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.findings import UNKNOWN
from modewatch_estimators.learned.bank.constants import GAUSSIAN_INTERVAL, MISFIT_WINDOW
from modewatch_estimators.learned.bank.cusum_state import Rules
from modewatch_estimators.learned.bank.residuals import BIAS
from modewatch_estimators.learned.bank.rules import white_noise_spread
from modewatch_estimators.learned.training.trial import Trial

LOOSEST_MISFIT = 1e100

_MISFIT_MARGIN, _LEAST_MISFIT = 2.0, 3.0
_WHITE_PEAK = 3.0
"""The standard deviations that a running average of white noise holds for a while, at worst."""
_MARGIN = 1.5
_DOUBLINGS = 4


class _Room(NamedTuple):
    """How far the limits lie above the held-out errors."""

    quantile: float
    most_margin: float
    bias: float
    scatter: float


_AMONG_MODES = _Room(1.0, 4.0, 0.5, 0.6)
"""A machine that is a little unlike the trained one should keep its modes."""
_ALONE = _Room(0.99, 2.5, 0.0, 0.25)
"""`unknown` is all that a model of one mode can say, so its limits are tighter."""


def measure_interval(trial: Trial) -> Floats:
    """Per output, the standard deviations that hold 99% of the errors, and never less than a Gaussian's."""
    samples, seen = trial.samples, trial.seen
    rows = samples.settled
    modes = samples.labels[rows]
    with np.errstate(invalid="ignore"):
        errors = (
            np.abs(samples.y[rows] - seen.predicted[rows, modes]) / trial.std[modes] / seen.widening[rows]
        )
    columns = [errors[np.isfinite(errors[:, c] + seen.widening[rows, c]), c] for c in range(errors.shape[1])]
    return np.array([max(np.quantile(e, 0.99) if e.size else 0, GAUSSIAN_INTERVAL) for e in columns])


def misfit_limit(trial: Trial) -> float:
    """Well above the mean squared error that a settled mode shows over a few samples."""
    samples = trial.samples
    rows = samples.settled
    sizes = trial.seen.misfit[rows, samples.labels[rows]]
    sizes = np.minimum(sizes[~np.isnan(sizes)], 1e6)
    if not sizes.size:
        return LOOSEST_MISFIT
    usual = np.quantile(uniform_filter1d(sizes, 2 * MISFIT_WINDOW), 0.99)
    return max(_MISFIT_MARGIN * float(usual), _LEAST_MISFIT)


def with_error_limits(trial: Trial, rules: Rules, memory: int) -> Rules:
    """Limits that the settled modes stay under, and the patience to sit out what follows a switch."""
    samples, patience = trial.samples, rules.window + memory
    decisions = trial.decide(rules)
    settled = (decisions.mode == samples.labels[samples.starts][samples.stretch]) & (
        samples.age >= memory + 2 * rules.window
    )
    averages = decisions.averages * settled[:, None, None]
    averages[:, BIAS] = np.abs(averages[:, BIAS])
    white = _WHITE_PEAK * white_noise_spread(rules.window)
    held = minimum_filter1d(averages, rules.window, axis=0)
    room = _AMONG_MODES if samples.modes > 1 else _ALONE
    peak = np.maximum(np.quantile(held, room.quantile, axis=0), white)
    # Errors that wandered in training will wander further, so they get a wider margin than white ones.
    margin = np.minimum(_MARGIN * peak / white, room.most_margin)
    rules = rules._replace(limits=peak * margin + [[room.bias], [room.scatter]])
    for _ in range(_DOUBLINGS):
        modes = trial.decide(rules._replace(patience=patience * 2 // 3)).mode
        if not np.any((modes == UNKNOWN) & (samples.labels >= 0)):
            break
        patience *= 2
    return rules._replace(patience=patience)
