"""The sampled model, and the steps on it that every per-sample loop needs.

A sample is one row [u, 1, y]. The constant makes the offsets one more input.
"""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.analysis.units import Units
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.sensor_health import is_reading
from modewatch_estimators.base.system import sample_system
from modewatch_estimators.jit.compiled import inline_kernel
from modewatch_estimators.papers.lookback.constants import (
    EXACT_SENSOR,
    LARGEST_GROWTH,
    LONGEST_WINDOW,
    SENSOR_OVER_DISTURBANCE,
)
from modewatch_schemas.state_space import StateSpaceModel


class AffineSystem(NamedTuple):
    """Per mode: x+ = F x + G [u, 1] + W w and y = C x + D [u, 1] + sigma v, for standard normal w and v."""

    F: Floats
    G: Floats
    C: Floats
    D: Floats
    W: Floats
    sigma: Floats


def affine_system(model: StateSpaceModel, units: Units) -> AffineSystem:
    sampled = sample_system(model)
    values, vectors = np.linalg.eigh(sampled.Q / np.outer(units.state, units.state))
    W = units.state[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))[:, None]
    sigma = np.sqrt(np.einsum("jaa->ja", sampled.R))
    # Weights need every sensor to have some noise, and not vastly less than one step's disturbance.
    sigma = np.where(sigma > 1e-15 * units.output, sigma, EXACT_SENSOR * units.output)
    disturbed = np.hypot(*(np.linalg.norm(sampled.C @ M, axis=2) for M in (W, sampled.F @ W)))
    G = np.concatenate([sampled.G, sampled.state_offset[:, :, None]], axis=2)
    D = np.concatenate([sampled.D, sampled.output_offset[:, :, None]], axis=2)
    arrays = sampled.F, G, sampled.C, D, W, np.maximum(sigma, SENSOR_OVER_DISTURBANCE * disturbed)
    return AffineSystem(*map(np.ascontiguousarray, arrays))


def powers(F: Floats, count: int) -> Floats:
    """F^0 to F^(count - 1), stacked."""
    stack = np.eye(len(F))[None]
    while len(stack) < count:
        stack = np.concatenate([stack, stack[: count - len(stack)] @ (stack[-1] @ F)])
    return stack


def longest_window(system: AffineSystem) -> int:
    """The most samples to look back over. An unstable mode must not outgrow the arithmetic within them."""
    rate = np.log(max(np.abs(np.linalg.eigvals(system.F)).max(), 1 + 1e-12))
    return int(max(min(np.log(LARGEST_GROWTH) / rate, LONGEST_WINDOW), 4 * system.F.shape[1]))


def smallest_scales(system: AffineSystem, samples: int) -> Floats:
    """How large each state has to be to show above the sensor noise within so many samples, in any mode."""
    count = max(samples, system.F.shape[1])
    modes = zip(system.F, system.C, system.sigma, strict=True)
    seen = [np.linalg.norm(C / sigma[:, None] @ powers(F, count), axis=(0, 1)) for F, C, sigma in modes]
    return np.asarray(1 / np.max(seen, axis=0))


@inline_kernel
def store_sample(history: Floats, slot: int, u: Floats, y: Floats, row: int) -> bool:
    """Store a sample, and return whether its inputs are known. If not, all of it counts as missing."""
    m, driven = u.shape[1], True
    for a in range(m):
        driven &= is_reading(u[row, a])
    for a in range(m):
        history[slot, a] = u[row, a] if driven else np.nan
    history[slot, m] = 1.0 if driven else np.nan
    for a in range(y.shape[1]):
        history[slot, m + 1 + a] = y[row, a] if driven and is_reading(y[row, a]) else np.nan
    return driven


@inline_kernel
def forcing(system: AffineSystem, mode: int, samples: Floats, k: int, a: int) -> float:
    """What the inputs and the offset of sample k add to state a."""
    total = 0.0
    for b in range(system.G.shape[2]):
        total += system.G[mode, a, b] * samples[k, b]
    return total


@inline_kernel
def reading(system: AffineSystem, mode: int, samples: Floats, k: int, output: int) -> float:
    """An output of sample k without what the inputs and the offset add to it."""
    drives = system.D.shape[2]
    total = samples[k, drives + output]
    for b in range(drives):
        total -= system.D[mode, output, b] * samples[k, b]
    return float(total)


@inline_kernel
def innovation(system: AffineSystem, mode: int, state: Floats, samples: Floats, k: int, output: int) -> float:
    """An output of sample k less its prediction from `state`. NaN if it is missing."""
    total = reading(system, mode, samples, k, output)
    for b in range(len(state)):
        total -= system.C[mode, output, b] * state[b]
    return total


@inline_kernel
def predict(system: AffineSystem, mode: int, state: Floats, samples: Floats, k: int, scratch: Floats) -> None:
    """Move `state` from sample k to the next."""
    for a in range(len(state)):
        total = forcing(system, mode, samples, k, a)
        for b in range(len(state)):
            total += system.F[mode, a, b] * state[b]
        scratch[a] = total
    for a in range(len(state)):
        state[a] = scratch[a]


@inline_kernel
def is_measured(samples: Floats, k: int, drives: int) -> bool:
    """Whether sample k has any of its outputs."""
    measured = False
    for column in range(drives, samples.shape[1]):
        measured |= not np.isnan(samples[k, column])
    return measured
