"""Least squares over a stretch of samples, in square-root information form.

What is known of a state x is [R | b] with R upper triangular: the cost is |R x - b|^2. Nothing is
squared or inverted on the way, so it needs no first guess and keeps its precision on clean data.
"""

import math
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.jit.compiled import inline_kernel, lean_kernel
from modewatch_estimators.papers.lookback.plant import Plant, forcing, reading


class Passage(NamedTuple):
    """How knowledge of the state moves by one sample, in one direction of time. Per mode."""

    change: Floats
    """The old state = change [what is eliminated; new state], leaving the inputs aside."""
    disturbance: Floats
    """The cost of w in the same unknowns, as the first rows of a triangle."""
    log_volume: Floats
    ignorance: Floats
    """The diagonal of R when nothing is known: not quite zero, so that R can be solved."""
    weights: Floats
    """One over each sensor's noise."""


class Sweep(NamedTuple):
    """Entry c holds what the samples before c, or from c on, say of the state at sample c."""

    known: Floats
    cost: Floats
    spread: Floats
    """The part of -2 log likelihood that does not depend on the data."""
    echo: Floats
    """Like the cost, with each error times the one before it in place of its square."""
    errors: Floats
    """Each output's latest error, while the sweep runs."""


@lean_kernel
def sweep(
    plant: Plant,
    passage: Passage,
    mode: int,
    samples: Floats,
    forward: bool,
    end_weight: float,
    out: Sweep,
    work: Floats,
) -> None:
    """Fill `out`. `work` has 2n + 1 rows and columns. The first and last sample weigh `end_weight`."""
    count, n = len(samples), plant.F.shape[1]
    here = 0 if forward else count
    _forget(passage, out.known, here)
    cost = spread = out.cost[here] = out.spread[here] = out.echo[here] = 0.0
    for turn in range(count):
        k = turn if forward else count - 1 - turn
        there = k + 1 if forward else k
        out.echo[there] = out.echo[here]
        for a in range(n):
            for b in range(n + 1):
                out.known[there, a, b] = out.known[here, a, b]
        if math.isnan(samples[k, plant.G.shape[2] - 1]):
            spread += log_determinant(out.known[there], n)
            _forget(passage, out.known, there)
        else:
            known, weight = out.known[there], end_weight if turn == 0 or turn == count - 1 else 1.0
            for stage in range(3):
                # Forwards: measure, move, shift. Backwards: the reverse.
                if stage == 1:
                    added, scale = _move(passage, mode, known, work)
                elif (stage == 0) == forward:
                    added, scale = _measure(plant, passage, mode, samples, k, weight, out, there, work)
                else:
                    added = scale = 0.0
                    _shift(plant, mode, samples, k, 1.0 if forward else -1.0, known)
                cost, spread = cost + added, spread + scale
        here = there
        out.cost[here], out.spread[here] = cost, spread


@inline_kernel
def absorb(triangle: Floats, size: int, work: Floats) -> float:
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
def _forget(passage: Passage, known: Floats, k: int) -> None:
    clear(known[k])
    for a in range(known.shape[1]):
        known[k, a, a] = passage.ignorance[a]


@inline_kernel
def _shift(plant: Plant, mode: int, samples: Floats, k: int, sign: float, known: Floats) -> None:
    n = len(known)
    for b in range(n):
        pushed = sign * forcing(plant, mode, samples, k, b)
        for a in range(b + 1):
            known[a, n] += known[a, b] * pushed


@inline_kernel
def _move(passage: Passage, mode: int, known: Floats, work: Floats) -> tuple[float, float]:
    """Write the knowledge in the new state, and eliminate the rest. Only a singular F adds to the cost."""
    n, cost = len(known), 0.0
    for a in range(n):
        for b in range(2 * n):
            work[a, b], work[n + a, b] = passage.disturbance[mode, a, b], 0.0
        work[a, 2 * n] = work[n + a, 2 * n] = 0.0
        work[n + a, n + a] = passage.ignorance[a]
    for a in range(n):
        for b in range(2 * n):
            total = 0.0
            for c in range(a, n):
                total += known[a, c] * passage.change[mode, c, b]
            work[2 * n, b] = total
        work[2 * n, 2 * n] = known[a, n]
        cost += absorb(work, 2 * n, work)
    for a in range(n):
        for b in range(n + 1):
            known[a, b] = work[n + a, n + b]
    return cost, log_determinant(work, n) - passage.log_volume[mode]


@inline_kernel
def _measure(
    plant: Plant,
    passage: Passage,
    mode: int,
    samples: Floats,
    k: int,
    share: float,
    out: Sweep,
    entry: int,
    work: Floats,
) -> tuple[float, float]:
    known = out.known[entry]
    n, new, cost, product = len(known), len(work) - 1, 0.0, 1.0
    for output in range(plant.C.shape[1]):
        value = reading(plant, mode, samples, k, output)
        if not math.isnan(value):
            weight = passage.weights[mode, output] * share
            for b in range(n):
                work[new, b] = weight * plant.C[mode, output, b]
            work[new, n] = weight * value
            cost += absorb(known, n, work)
            out.echo[entry] += out.errors[output] * work[new, n]
            out.errors[output] = work[new, n]
            product *= passage.weights[0, output] / passage.weights[mode, output]
    return cost, 0.0 if product == 1.0 else 2 * math.log(product)


def run_sweep(
    plant: Plant, passage: Passage, mode: int, samples: Floats, *, forward: bool, end_weight: float = 1.0
) -> Sweep:
    n, entries = plant.F.shape[1], len(samples) + 1
    sums = np.empty((3, entries))
    out = Sweep(np.empty((entries, n, n + 1)), sums[0], sums[1], sums[2], np.zeros(plant.C.shape[1]))
    sweep(plant, passage, mode, samples, forward, end_weight, out, np.empty((2 * n + 1, 2 * n + 1)))
    return out


def backward_passage(F: Floats, W: Floats, ignorance: Floats, weights: Floats) -> Passage:
    """x[k+1] = W w + F x[k], where w is eliminated."""
    disturbance = np.tile(np.eye(F.shape[1], 2 * F.shape[1]), (len(F), 1, 1))
    change = np.ascontiguousarray(np.concatenate([W, F], axis=2))
    return Passage(change, disturbance, np.zeros(len(F)), ignorance, weights)


def forward_passage(F: Floats, W: Floats, scale: Floats, ignorance: Floats, weights: Floats) -> Passage:
    """The same, where all of [x[k]; w] that x[k+1] leaves open is eliminated. F may be singular."""
    n = F.shape[1]
    step = np.concatenate([F * scale, W], axis=2) / scale[:, None]
    rotation, triangle = np.linalg.qr(step.mT, mode="complete")
    onwards = rotation[:, :, :n] @ np.linalg.inv(triangle[:, :n].mT) / scale
    change = np.concatenate([rotation[:, :, n:], onwards], axis=2)
    disturbance = np.linalg.qr(change[:, n:])[1]
    disturbance *= np.where(np.einsum("jaa->ja", disturbance[:, :, :n]) < 0, -1.0, 1.0)[:, :, None]
    volume = -2 * np.log(np.abs(np.einsum("jaa->ja", triangle[:, :n]))).sum(axis=1)
    arrays = change[:, :n] * scale[:, None], disturbance, volume, ignorance, weights
    return Passage(*map(np.ascontiguousarray, arrays))


def best_state(known: Floats) -> Floats:
    return np.asarray(np.linalg.solve(known[:, :-1], known[:, -1]), np.float64)
