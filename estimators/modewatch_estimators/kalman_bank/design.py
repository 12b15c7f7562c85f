"""Prepare the bank for a model and its settings: all that is the same for every asset."""

import math
from typing import Annotated

import msgspec
import numpy as np
from scipy.linalg import solve_discrete_are

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.system import (
    ModeArrays,
    SampledSystem,
    allowed_switches,
    discretise,
    dwell_samples,
    mode_arrays,
    sample_system,
)
from modewatch_estimators.kalman_bank.arrays import Design
from modewatch_estimators.kalman_bank.constants import (
    CALIBRATED_ENTRIES,
    DEFAULT_QUIET_DAYS,
    DEFAULT_QUIET_SAMPLES,
    HISTORY,
    LEAST_PROCESS_NOISE,
    LOSS_SHARE,
    NOTICE_BELOW,
    NOTICE_POWER,
)
from modewatch_schemas.fields import Positive, Section
from modewatch_schemas.model import Model
from modewatch_schemas.state_space import StateSpaceModel

_SECONDS_PER_DAY = 86_400


class BankSettings(Section, frozen=True, kw_only=True):
    false_events_per_day: Positive | None = None
    model_tolerance: Annotated[float, msgspec.Meta(ge=0, le=0.2)] = 0.015


def odds_needed(model: Model, settings: BankSettings) -> float:
    """Without a switch, the rivals' odds grow by 1 each per sample on average. So these bound the rate."""
    samples_per_day = _SECONDS_PER_DAY / model.sample_period
    quiet = max(DEFAULT_QUIET_DAYS * samples_per_day, DEFAULT_QUIET_SAMPLES)
    if settings.false_events_per_day is not None:
        quiet = samples_per_day / settings.false_events_per_day
    rivals = max(1, int(allowed_switches(model).sum(1).max()))
    # A false switch is two events, since the way back is reported too.
    return min(max(2 * rivals * quiet, math.e**3), 1e30)


def design_bank(model: StateSpaceModel, settings: BankSettings) -> Design:
    """Sample the model, and solve each mode's steady Kalman filter.

    With n states, m inputs and p outputs, and the signal s = [x; u; 1], mode j is

        x[k+1] = (dynamics[j] + sum_i theta_i sensitivity[j, i]) s[k] + w[k]     w ~ N(0, Q[j])
        y[k]   = readout[j] s[k] + v[k]                                         v ~ N(0, R[j])

    where the asset's calibration theta is standard normal a priori. `Design` gives the shapes.
    """
    system = sample_system(model)
    R = _with_sensor_floor(system)
    resolution = _resolution(system, R)
    # Without any process noise the gain would fall to zero, and the filter would stop listening.
    shortfall = np.maximum((LEAST_PROCESS_NOISE * resolution) ** 2 - system.Q.diagonal(0, 1, 2), 0)
    Q = system.Q + shortfall[:, :, None] * np.eye(len(resolution))
    steady, signatures = _steady_filters(model, system._replace(Q=Q, R=R), resolution)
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
        noticeable=max(threshold / NOTICE_BELOW, threshold**NOTICE_POWER),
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


def parameter_scale(model: StateSpaceModel, tolerance: float) -> Floats:
    return np.array([mask.max() for mask in _masks(model, tolerance)])


def _rates(model: StateSpaceModel) -> Floats:
    rest = np.eye(len(model.states)) * (model.time == "discrete")
    return np.array([np.c_[mode.A - rest, mode.B] for mode in mode_arrays(model)])


def _masks(model: StateSpaceModel, tolerance: float) -> list[Floats]:
    """Each parameter scales the same entries of [A B] in all modes: a row of A, a loss, or an entry of B."""
    n, m = len(model.states), len(model.inputs)
    present, masks = np.asarray(_rates(model).any(0)), []
    for row in range(n):
        losses = [(slice(row, row + 1), LOSS_SHARE)] if present[row, :n].sum() > 1 else []
        gains = [(slice(n + i, n + i + 1), 1.0) for i in range(m)]
        for columns, share in [(slice(0, n), 1.0), *losses, *gains]:
            if present[row, columns].any():
                masks.append(np.zeros((n, n + m)))
                masks[-1][row, columns] = share * tolerance
    return masks if tolerance and len(model.modes) * (n + len(masks)) ** 2 <= CALIBRATED_ENTRIES else []


def _sensitivity(model: StateSpaceModel, tolerance: float) -> Floats:
    modes, n, m = mode_arrays(model), len(model.states), len(model.inputs)
    masks = _masks(model, tolerance)
    derivatives = [
        [(_sampled(model, mode, rate * mask) - _sampled(model, mode, -rate * mask)) / 2 for mask in masks]
        for mode, rate in zip(modes, _rates(model), strict=True)
    ]
    return np.array(derivatives).reshape(len(modes), len(masks), n, n + m + 1)


def _sampled(model: StateSpaceModel, mode: ModeArrays, change: Floats) -> Floats:
    n = len(mode.A)
    A, B = mode.A + change[:, :n], mode.B + change[:, n:]
    F, H = discretise(A, model.sample_period) if model.time == "continuous" else (A, np.eye(n))
    return _rows(F, H @ B, H @ mode.state_offset)


def _steady_filters(
    model: StateSpaceModel, system: SampledSystem, resolution: Floats
) -> tuple[Floats, Floats]:
    """Return the covariances, NaN for a mode whose filter never settles, and the faults' signatures."""
    covariances, signatures = [], []
    for mode, F, C, Q, R in zip(mode_arrays(model), system.F, system.C, system.Q, system.R, strict=True):
        push = discretise(mode.A, model.sample_period)[1] if model.time == "continuous" else np.eye(len(F))
        # In units of resolution and of noise, the solver sees the same problem whatever the user's units.
        noise, square = np.sqrt(R.diagonal()), np.outer(resolution, resolution)
        F, C = F * resolution / resolution[:, None], C * resolution / noise[:, None]
        Q, R = Q / square, R / np.outer(noise, noise)
        P = _settled_covariance(F, C, Q, R)
        covariances.append(P * square)
        P = np.eye(len(F)) if np.isnan(P).any() else P
        signatures.append(_signatures(F, C, R, P, push * resolution / resolution[:, None]))
    return np.array(covariances), np.array(signatures)


def _settled_covariance(F: Floats, C: Floats, Q: Floats, R: Floats) -> Floats:
    try:
        with np.errstate(invalid="ignore"):
            P = np.asarray(solve_discrete_are(F.T, C.T, (Q + Q.T) / 2, (R + R.T) / 2))
        np.linalg.cholesky(P)
    except ValueError:
        return np.full_like(F, np.nan)
    return P


def _signatures(F: Floats, C: Floats, R: Floats, P: Floats, push: Floats) -> Floats:
    """Of a constant and a growing push on each state, and an offset on each sensor. Each has length 1."""
    p, n = C.shape
    S = C @ P @ C.T + R
    S += 1e-12 * np.diag(S.diagonal())
    gain, whiten = np.linalg.solve(S, C @ P).T, np.linalg.inv(np.linalg.cholesky(S))
    offsets, error, by_age = np.c_[np.zeros((p, 2 * n)), np.eye(p)], np.zeros((n, 2 * n + p)), []
    for age in range(HISTORY):
        pushes = np.c_[push, push * (age + 0.5), np.zeros((n, p))]
        innovation = C @ error + offsets
        by_age.append(whiten @ innovation)
        error = np.clip(F @ (error - gain @ innovation) + pushes, -1e100, 1e100)
    signatures = np.transpose(by_age, (2, 0, 1))
    sizes = np.linalg.norm(signatures, axis=(1, 2), keepdims=True)
    return np.ascontiguousarray(signatures / np.where(sizes > 0, sizes, 1.0))
