"""Predict each sample under every mode, and give each mode's log-likelihood.

The errors count as Student's t, since real ones have heavy tails. Nothing here depends on the mode
that is reported, so `fit` can try many thresholds on one pass.
"""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats
from modewatch_estimators.jit.compiled import inline_kernel, lean_kernel
from modewatch_estimators.learned.bank.arx import Arx
from modewatch_estimators.learned.bank.constants import (
    DEGREES_OF_FREEDOM,
    FADING,
    HARMLESS_DOUBT,
    HUGE,
    LONG_GAP,
    NOISE_RANGE,
    NOISE_SPREAD,
    SETTLING,
    SPIKE_INTERVALS,
    SPIKE_PRIOR,
)
from modewatch_estimators.learned.bank.history import History, push_inputs, push_outputs, restart_rivals


class Predictions(NamedTuple):
    """A row per sample."""

    predicted: Floats
    """By mode and output."""
    widening: Floats
    """By output, the factor by which stand-ins in the history widen the error. Infinite while blind."""
    lone: Flags
    """By output, whether the sample is far off and those just before were not."""
    likelihood: Floats
    """By mode, relative to the best. All zero where the sample says nothing."""
    fits: Flags
    """Whether any mode explains the sample."""
    misfit: Floats
    """By mode, the mean squared error in variances. NaN where no output is in use."""


class Factors(NamedTuple):
    """They depend on the model and `used` alone, so any asset may take them over."""

    used: Flags
    factor: Floats
    """By mode, the Cholesky factor of the correlation among the outputs in use."""
    log_size: Floats
    white: Floats


def new_predictions(model: Arx, rows: int) -> Predictions:
    modes, p = model.offset.shape
    return Predictions(
        np.empty((rows, modes, p)),
        np.empty((rows, p)),
        np.empty((rows, p), np.bool_),
        np.empty((rows, modes)),
        np.empty(rows, np.bool_),
        np.empty((rows, modes)),
    )


def new_factors(model: Arx) -> Factors:
    modes, p = model.offset.shape
    return Factors(np.zeros(p, np.bool_), np.empty((modes, p, p)), np.zeros(modes), np.empty(p))


def predict(model: Arx, history: History, u: Floats, y: Floats) -> Predictions:
    out = new_predictions(model, len(y))
    fill_predictions(model, history, u, y, out, new_factors(model))
    return out


@lean_kernel
def fill_predictions(
    model: Arx, history: History, u: Floats, y: Floats, out: Predictions, scratch: Factors
) -> None:
    for k in range(len(y)):
        push_inputs(model, history, u, k)
        _extrapolate(model, history, out.predicted, k)
        _settle_suspects(model, history, y, out.predicted, k)
        _widen(model, history, out.widening, k)
        if _screen(model, history, y, out, scratch.used, k):
            _factorise(model, scratch)
        _weigh(model, history, y, out, scratch, k)
        push_outputs(model, history, y, out.predicted, out.widening, k)
        restart_rivals(history, out.likelihood, k)
        if not out.fits[k]:
            for j in range(len(model.std)):
                out.likelihood[k, j] = 0.0


@inline_kernel
def _extrapolate(model: Arx, history: History, predicted: Floats, k: int) -> None:
    weights, past = model.weights, history.past
    n, one = np.uint64(past.shape[1]), np.uint64(1)
    for j in range(len(past)):
        for c in range(weights.shape[1]):
            # Two sums, so that the processor need not wait for each addition.
            even, odd = model.offset[j, c], 0.0
            for pair in range(n >> one):
                i = pair + pair
                even += weights[j, c, i] * past[j, i]
                odd += weights[j, c, i + one] * past[j, i + one]
            if n & one:
                even += weights[j, c, n - one] * past[j, n - one]
            predicted[k, j, c] = even + odd


@inline_kernel
def _settle_suspects(model: Arx, history: History, y: Floats, predicted: Floats, k: int) -> None:
    """A value that was held back is put in after all, if this sample shows that the machine did move."""
    leader, p = history.status[0].leader, y.shape[1]
    for c in range(p):
        value, history.suspect[c] = history.suspect[c], np.nan
        if np.isnan(value) or not model.order:
            continue
        step, gain, still_off = value - history.past[leader, c], 0.0, False
        for d in range(p):
            if abs(y[k, d]) < HUGE:
                without = (y[k, d] - predicted[k, leader, d]) / model.std[leader, d]
                gain += (
                    without**2 - (without - model.weights[leader, d, c] * step / model.std[leader, d]) ** 2
                )
                still_off |= d == c and abs(without) > SPIKE_INTERVALS * model.interval[c]
        if gain > SPIKE_PRIOR or still_off:
            history.doubt[c] = 0.0
            for j in range(len(history.past)):
                for d in range(p):
                    predicted[k, j, d] += model.weights[j, d, c] * (value - history.past[j, c])
                history.past[j, c] = value


@inline_kernel
def _widen(model: Arx, history: History, widening: Floats, k: int) -> None:
    status = history.status[0]
    for c in range(widening.shape[1]):
        widening[k, c] = np.inf if status.blind else 1.0
        if status.doubtful and not status.blind:
            extra, of_inputs = 0.0, 0.0
            for i in range(len(history.doubt)):
                share = (
                    model.weights[status.leader, c, i] / model.std[status.leader, c]
                ) ** 2 * history.doubt[i]
                extra += share
                of_inputs += share if i >= model.order * widening.shape[1] else 0.0
            lost = status.input_gap >= LONG_GAP and of_inputs > HARMLESS_DOUBT
            widening[k, c] = np.inf if lost else np.sqrt(1 + extra)


@inline_kernel
def _screen(model: Arx, history: History, y: Floats, out: Predictions, used: Flags, k: int) -> bool:
    """Mark the spikes and the outputs to use. Return whether those differ from the last sample's."""
    leader, changed = history.status[0].leader, False
    for c in range(y.shape[1]):
        gate = SPIKE_INTERVALS * model.interval[c] * out.widening[k, c]
        use = abs(y[k, c]) < HUGE and gate < HUGE
        outlying = use and not abs(y[k, c] - out.predicted[k, leader, c]) <= gate * model.std[leader, c]
        out.lone[k, c] = outlying and not history.unsettled[c]
        if use:
            history.unsettled[c] = SETTLING if outlying else max(history.unsettled[c] - 1, 0)
        if out.lone[k, c]:
            history.suspect[c], use = y[k, c], False
            for j in range(len(model.std)):
                use |= abs(y[k, c] - out.predicted[k, j, c]) <= gate * model.std[j, c]
        changed |= use != used[c]
        used[c] = use
    return changed


@inline_kernel
def _factorise(model: Arx, scratch: Factors) -> None:
    used, factor = scratch.used, scratch.factor
    for j in range(len(factor)):
        scratch.log_size[j] = 0.0
        for c in range(len(used)):
            for d in range(c + 1):
                total = model.correlation[j, c, d] if used[c] and used[d] else 1.0 * (c == d)
                for e in range(d):
                    total -= factor[j, c, e] * factor[j, d, e]
                factor[j, c, d] = np.sqrt(total) if c == d else total / factor[j, d, d]
            if used[c]:
                scratch.log_size[j] += np.log(factor[j, c, c] * model.std[j, c])


@inline_kernel
def _weigh(model: Arx, history: History, y: Floats, out: Predictions, scratch: Factors, k: int) -> None:
    count, widest, reach = 0, 1.0, 0.0
    for c in range(y.shape[1]):
        if scratch.used[c]:
            count, widest, reach = count + 1, max(widest, out.widening[k, c]), reach + model.interval[c] ** 2
    best, nearest, least_noise = -np.inf, np.inf, np.inf
    for j in range(len(model.std)):
        least_noise = min(least_noise, history.noise[j])
    for j in range(len(model.std)):
        distance = _distance(model, y, out, scratch, k, j)
        noise = min(history.noise[j], NOISE_SPREAD * least_noise)
        tail = (DEGREES_OF_FREEDOM + count) / 2 * np.log(1 + distance / (noise * DEGREES_OF_FREEDOM))
        out.likelihood[k, j] = -scratch.log_size[j] - tail
        out.misfit[k, j] = distance / count if count else np.nan
        if count and model.noise_tracking:
            out.likelihood[k, j] -= count / 2 * np.log(noise)
            size = min(max(out.misfit[k, j], NOISE_RANGE[0]), NOISE_RANGE[1])
            history.noise[j] += model.noise_tracking * (size - history.noise[j])
        best, nearest = max(best, out.likelihood[k, j]), min(nearest, distance)
    out.fits[k] = count > 0 and nearest < 1.5 * reach / count + 2 * count
    leader = 0
    for j in range(len(model.std)):
        relative = (out.likelihood[k, j] - best) / widest
        history.recent[j] = FADING * history.recent[j] + relative
        leader = j if history.recent[j] > history.recent[leader] else leader
        out.likelihood[k, j] = relative
    history.status[0].leader = leader


@inline_kernel
def _distance(model: Arx, y: Floats, out: Predictions, scratch: Factors, k: int, j: int) -> float:
    """The squared Mahalanobis distance over the outputs in use."""
    total = 0.0
    for c in range(y.shape[1]):
        scratch.white[c] = 0.0
        if scratch.used[c]:
            error = (y[k, c] - out.predicted[k, j, c]) / (model.std[j, c] * out.widening[k, c])
            for d in range(c):
                error -= scratch.factor[j, c, d] * scratch.white[d]
            scratch.white[c] = error / scratch.factor[j, c, c]
            total += scratch.white[c] ** 2
    return total if total < HUGE else HUGE
