"""Prepare the bank for a model."""

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.system import (
    ModeArrays,
    SampledSystem,
    discretise,
    dwell_samples,
    mode_arrays,
    sample_system,
)
from modewatch_estimators.kalman_bank.arrays import Design
from modewatch_estimators.kalman_bank.settings import BankSettings, odds_needed
from modewatch_estimators.kalman_bank.steady import steady_filters
from modewatch_schemas.state_space import StateSpaceModel

_LOSS_SHARE = 0.2
"""A diagonal entry's tolerance, as a share of a row's. It is small since modes often differ just there."""
_CALIBRATED_ENTRIES = 40_000
"""Above this size of the careful filters' covariances, the model is taken as exact."""


def design_bank(model: StateSpaceModel, settings: BankSettings) -> Design:
    system = sample_system(model)
    R = _with_sensor_floor(system)
    resolution = _resolution(system, R)
    # Without any process noise the gain would fall to zero, and the filter would stop listening.
    shortfall = np.maximum((1e-3 * resolution) ** 2 - system.Q.diagonal(0, 1, 2), 0)
    Q = system.Q + shortfall[:, :, None] * np.eye(len(resolution))
    steady, signatures = steady_filters(model, system._replace(Q=Q, R=R), resolution)
    threshold = odds_needed(model, settings)
    readout = _rows(system.C, system.D, system.output_offset)
    seen = np.concatenate([readout, system.R], axis=2).reshape(len(R), -1)
    return Design(
        dynamics=_rows(system.F, system.G, system.state_offset),
        readout=readout,
        jump=_rows(system.jump, system.jump_input, np.zeros_like(system.state_offset)),
        jumps=system.jumps,
        allowed=system.allowed,
        shows_at_once=(seen[:, None] != seen).any(2) | system.jumps[:, None],
        Q=Q,
        R=R,
        sensitivity=_sensitivity(model, settings.model_tolerance),
        steady=steady,
        signatures=signatures,
        is_continuous=model.time == "continuous",
        resolution=resolution,
        threshold=threshold,
        noticeable=max(threshold / 150, threshold**0.75),
        dwell=dwell_samples(model),
    )


def _rows(on_state: Floats, on_input: Floats, constant: Floats) -> Floats:
    return np.concatenate([on_state, on_input, constant[..., None]], axis=-1)


def _with_sensor_floor(system: SampledSystem) -> Floats:
    """A sensor that is stated to be exact gets a little noise, or every likelihood would be infinite."""
    variance = system.R.diagonal(0, 1, 2)
    seen = np.einsum("joa,jab,job->jo", system.C, system.Q, system.C)
    floor = 1e-4 * np.maximum(seen, variance).max(0)
    floor = np.where(floor > 0, floor, 1e-12 * np.maximum(np.square(system.C).max((0, 2)), 1e-12))
    added = np.where(variance > 0, 1e-9 * variance, floor)
    return np.asarray(system.R + added[:, :, None] * np.eye(len(floor)))


def _resolution(system: SampledSystem, R: Floats) -> Floats:
    n = system.F.shape[1]
    seen = np.zeros(n)
    for F, C, variance in zip(system.F, system.C, R.diagonal(0, 1, 2), strict=True):
        response = C / np.sqrt(variance)[:, None]
        damped = F / max(1.0, np.abs(np.linalg.eigvals(F)).max())
        for _ in range(max(50, 2 * n)):
            seen = np.maximum(seen, np.linalg.norm(response, axis=0))
            response = response @ damped
    unseen = np.sqrt(system.Q.diagonal(0, 1, 2).max(0))
    return np.where(seen > 1e-100, 1 / np.maximum(seen, 1e-100), np.where(unseen > 0, unseen, 1.0))


def _sensitivity(model: StateSpaceModel, tolerance: float) -> Floats:
    """Each parameter scales the same entries of [A B] in all modes: a row of A, a loss, or an entry of B."""
    modes, n, m = mode_arrays(model), len(model.states), len(model.inputs)
    rest = np.eye(n) * (model.time == "discrete")
    rates = np.array([np.c_[mode.A - rest, mode.B] for mode in modes])
    present, masks = np.asarray(rates.any(0)), []
    for row in range(n):
        losses = [(slice(row, row + 1), _LOSS_SHARE)] if present[row, :n].sum() > 1 else []
        gains = [(slice(n + i, n + i + 1), 1.0) for i in range(m)]
        for columns, share in [(slice(0, n), 1.0), *losses, *gains]:
            if present[row, columns].any():
                masks.append(np.zeros((n, n + m)))
                masks[-1][row, columns] = share * tolerance
    if not tolerance or len(modes) * (n + len(masks)) ** 2 > _CALIBRATED_ENTRIES:
        masks = []
    derivatives = [
        [(_sampled(model, mode, rate * mask) - _sampled(model, mode, -rate * mask)) / 2 for mask in masks]
        for mode, rate in zip(modes, rates, strict=True)
    ]
    return np.array(derivatives).reshape(len(modes), len(masks), n, n + m + 1)


def _sampled(model: StateSpaceModel, mode: ModeArrays, change: Floats) -> Floats:
    n = len(mode.A)
    A, B = mode.A + change[:, :n], mode.B + change[:, n:]
    F, H = discretise(A, model.sample_period) if model.time == "continuous" else (A, np.eye(n))
    return _rows(F, H @ B, H @ mode.state_offset)
