"""The square-root information filter (SRIF): least squares over a stretch of samples, either way in time.

What is known of a state x is [R | b] with R upper triangular: the cost is |R x - b|^2. Nothing is
squared or inverted on the way, so it needs no first guess and keeps its precision on clean data.
"""

import math
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.jit.compiled import inline_kernel, lean_kernel
from modewatch_estimators.papers.lookback.affine import AffineSystem, forcing, reading


class TimeUpdate(NamedTuple):
    """How knowledge of the state moves by one sample, in one direction of time. Per mode."""

    change: Floats
    """The old state = change [what is eliminated; new state], leaving the inputs aside."""
    disturbance: Floats
    """The cost of w in the same unknowns, as the first rows of a triangle."""
    log_volume: Floats
    prior: Floats
    """The diagonal of R when nothing is known: not quite zero, so that R can be solved."""
    weights: Floats
    """One over each sensor's noise."""


class Sweep(NamedTuple):
    """Entry c holds what the samples before c, or from c on, say of the state at sample c."""

    information: Floats
    cost: Floats
    log_det: Floats
    """The part of -2 log likelihood that does not depend on the data."""
    lag_product: Floats
    """Like the cost, with each error times the one before it in place of its square."""
    errors: Floats
    """Each output's latest error, while the sweep runs."""


@lean_kernel
def sweep(
    system: AffineSystem,
    update: TimeUpdate,
    mode: int,
    samples: Floats,
    forward: bool,
    end_weight: float,
    out: Sweep,
    work: Floats,
) -> None:
    """Fill `out`. `work` has 2n + 1 rows and columns. The first and last sample weigh `end_weight`."""
    count, n = len(samples), system.F.shape[1]
    here = 0 if forward else count
    _forget(update, out.information, here)
    cost = log_det = out.cost[here] = out.log_det[here] = out.lag_product[here] = 0.0
    for turn in range(count):
        k = turn if forward else count - 1 - turn
        there = k + 1 if forward else k
        out.lag_product[there] = out.lag_product[here]
        for a in range(n):
            for b in range(n + 1):
                out.information[there, a, b] = out.information[here, a, b]
        if math.isnan(samples[k, system.G.shape[2] - 1]):
            log_det += log_determinant(out.information[there], n)
            _forget(update, out.information, there)
        else:
            information, weight = (
                out.information[there],
                end_weight if turn == 0 or turn == count - 1 else 1.0,
            )
            for stage in range(3):
                # Forwards: measure, move, shift. Backwards: the reverse.
                if stage == 1:
                    added, scale = _time_update(update, mode, information, work)
                elif (stage == 0) == forward:
                    added, scale = _measurement_update(
                        system, update, mode, samples, k, weight, out, there, work
                    )
                else:
                    added = scale = 0.0
                    _add_forcing(system, mode, samples, k, 1.0 if forward else -1.0, information)
                cost, log_det = cost + added, log_det + scale
        here = there
        out.cost[here], out.log_det[here] = cost, log_det


@inline_kernel
def givens_update(triangle: Floats, size: int, work: Floats) -> float:
    """Rotate the equation in the last row of `work` into `triangle`, and return the cost that it adds."""
    new = len(work) - 1
    for a in range(size):
        if work[new, a] != 0.0:
            length = math.sqrt(triangle[a, a] ** 2 + work[new, a] ** 2)
            cos, sin = triangle[a, a] / length, work[new, a] / length
            triangle[a, a] = length
            for b in range(a + 1, size + 1):
                upper, lower = triangle[a, b], work[new, b]
                triangle[a, b], work[new, b] = cos * upper + sin * lower, cos * lower - sin * upper
    return float(work[new, size] ** 2)


@inline_kernel
def log_determinant(triangle: Floats, size: int) -> float:
    """Twice the logarithm of the product of the first diagonal entries."""
    total, product = 0.0, 1.0
    for a in range(size):
        product *= triangle[a, a]
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    return 2 * (total + math.log(product))


@inline_kernel
def clear(work: Floats) -> None:
    for a in range(work.shape[0]):
        for b in range(work.shape[1]):
            work[a, b] = 0.0


@inline_kernel
def _forget(update: TimeUpdate, information: Floats, k: int) -> None:
    clear(information[k])
    for a in range(information.shape[1]):
        information[k, a, a] = update.prior[a]


@inline_kernel
def _add_forcing(
    system: AffineSystem, mode: int, samples: Floats, k: int, sign: float, information: Floats
) -> None:
    n = len(information)
    for b in range(n):
        pushed = sign * forcing(system, mode, samples, k, b)
        for a in range(b + 1):
            information[a, n] += information[a, b] * pushed


@inline_kernel
def _time_update(update: TimeUpdate, mode: int, information: Floats, work: Floats) -> tuple[float, float]:
    """Write the knowledge in the new state, and eliminate the rest. Only a singular F adds to the cost."""
    n, cost = len(information), 0.0
    for a in range(n):
        for b in range(2 * n):
            work[a, b], work[n + a, b] = update.disturbance[mode, a, b], 0.0
        work[a, 2 * n] = work[n + a, 2 * n] = 0.0
        work[n + a, n + a] = update.prior[a]
    for a in range(n):
        for b in range(2 * n):
            total = 0.0
            for c in range(a, n):
                total += information[a, c] * update.change[mode, c, b]
            work[2 * n, b] = total
        work[2 * n, 2 * n] = information[a, n]
        cost += givens_update(work, 2 * n, work)
    for a in range(n):
        for b in range(n + 1):
            information[a, b] = work[n + a, n + b]
    return cost, log_determinant(work, n) - update.log_volume[mode]


@inline_kernel
def _measurement_update(
    system: AffineSystem,
    update: TimeUpdate,
    mode: int,
    samples: Floats,
    k: int,
    share: float,
    out: Sweep,
    entry: int,
    work: Floats,
) -> tuple[float, float]:
    information = out.information[entry]
    n, new, cost, product = len(information), len(work) - 1, 0.0, 1.0
    for output in range(system.C.shape[1]):
        value = reading(system, mode, samples, k, output)
        if not math.isnan(value):
            weight = update.weights[mode, output] * share
            for b in range(n):
                work[new, b] = weight * system.C[mode, output, b]
            work[new, n] = weight * value
            cost += givens_update(information, n, work)
            out.lag_product[entry] += out.errors[output] * work[new, n]
            out.errors[output] = work[new, n]
            product *= update.weights[0, output] / update.weights[mode, output]
    return cost, 0.0 if product == 1.0 else 2 * math.log(product)


def run_sweep(
    system: AffineSystem,
    update: TimeUpdate,
    mode: int,
    samples: Floats,
    *,
    forward: bool,
    end_weight: float = 1.0,
) -> Sweep:
    n, entries = system.F.shape[1], len(samples) + 1
    sums = np.empty((3, entries))
    out = Sweep(np.empty((entries, n, n + 1)), sums[0], sums[1], sums[2], np.zeros(system.C.shape[1]))
    sweep(system, update, mode, samples, forward, end_weight, out, np.empty((2 * n + 1, 2 * n + 1)))
    return out


def backward_update(F: Floats, W: Floats, prior: Floats, weights: Floats) -> TimeUpdate:
    """x[k+1] = W w + F x[k], where w is eliminated."""
    disturbance = np.tile(np.eye(F.shape[1], 2 * F.shape[1]), (len(F), 1, 1))
    change = np.ascontiguousarray(np.concatenate([W, F], axis=2))
    return TimeUpdate(change, disturbance, np.zeros(len(F)), prior, weights)


def forward_update(F: Floats, W: Floats, scale: Floats, prior: Floats, weights: Floats) -> TimeUpdate:
    """The same, where all of [x[k]; w] that x[k+1] leaves open is eliminated. F may be singular."""
    n = F.shape[1]
    step = np.concatenate([F * scale, W], axis=2) / scale[:, None]
    rotation, triangle = np.linalg.qr(step.mT, mode="complete")
    onwards = rotation[:, :, :n] @ np.linalg.inv(triangle[:, :n].mT) / scale
    change = np.concatenate([rotation[:, :, n:], onwards], axis=2)
    disturbance = np.linalg.qr(change[:, n:])[1]
    disturbance *= np.where(np.einsum("jaa->ja", disturbance[:, :, :n]) < 0, -1.0, 1.0)[:, :, None]
    volume = -2 * np.log(np.abs(np.einsum("jaa->ja", triangle[:, :n]))).sum(axis=1)
    arrays = change[:, :n] * scale[:, None], disturbance, volume, prior, weights
    return TimeUpdate(*map(np.ascontiguousarray, arrays))


def best_state(information: Floats) -> Floats:
    return np.asarray(np.linalg.solve(information[:, :-1], information[:, -1]), np.float64)
