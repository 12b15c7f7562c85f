"""Prepare the bank for a model and its settings: all that is the same for every asset."""

import math
from collections.abc import Sequence
from typing import Annotated

import msgspec
import numpy as np

from modewatch_estimators.analysis.riccati import settled_covariance
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.augmented import augment
from modewatch_estimators.base.system import (
    SampledSystem,
    allowed_switches,
    dwell_samples,
    equations,
    mode_arrays,
    sampled_push,
)
from modewatch_estimators.kalman_bank.arrays import Design
from modewatch_estimators.kalman_bank.constants import (
    DEFAULT_QUIET_DAYS,
    DEFAULT_QUIET_SAMPLES,
    HISTORY,
    LEAST_PROCESS_NOISE,
    LONGEST_SWITCH,
    NOTICE_BELOW,
    NOTICE_POWER,
    UNSEEN_ERROR,
)
from modewatch_estimators.kalman_bank.parameters import Parameter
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


def design_bank(model: StateSpaceModel, settings: BankSettings, parameters: Sequence[Parameter]) -> Design:
    """Sample the model, and solve each mode's steady Kalman filter.

    With n states, m inputs and p outputs, and the signal s = [x; u; 1], mode j is

        x[k+1] = (dynamics[j] + sum_i theta_i sensitivity[j, i]) s[k] + w[k]     w ~ N(0, Q[j])
        y[k]   = (readout[j]  + sum_i theta_i sensitivity[j, i]) s[k] + v[k]     v ~ N(0, R[j])

    where the asset's calibration theta is standard normal a priori. `Design` gives the shapes.
    """
    system, usual_std = augment(model)
    R = with_sensor_floor(system)
    sensor_std = np.maximum([mode.reading_std for mode in mode_arrays(model)], np.sqrt(R.diagonal(0, 1, 2)))
    resolution = state_resolution(system, sensor_std)
    # Without any process noise the gain would fall to zero, and the filter would stop listening.
    shortfall = np.maximum((LEAST_PROCESS_NOISE * resolution) ** 2 - system.Q.diagonal(0, 1, 2), 0)
    Q = system.Q + shortfall[:, :, None] * np.eye(len(resolution))
    steady, signatures = _steady_filters(model, system._replace(Q=Q, R=R), resolution)
    threshold = odds_needed(model, settings)
    rows, n = equations(system), len(resolution)
    readout = rows[:, n:].copy()
    by_parameter = np.array([each.sensitivity for each in parameters]).reshape(len(parameters), *rows.shape)
    switch_samples = round(min((model.switch_time or 0.0) / model.sample_period, 1e9))
    seen = np.concatenate([readout, system.R], axis=2).reshape(len(R), -1)
    bias_shift, unseen = _read_off(model, resolution, sensor_std.min(0), parameters)
    return Design(
        dynamics=rows[:, :n].copy(),
        readout=readout,
        jump=np.dstack([system.jump, system.jump_input, np.zeros_like(system.state_offset)]),
        jumps=system.jumps,
        allowed=system.allowed,
        shows_at_once=(seen[:, None] != seen).any(2) | system.jumps[:, None],
        Q=Q,
        R=R,
        sensitivity=by_parameter.swapaxes(0, 1).copy(),
        moves=np.asarray(by_parameter.any((1, 3))),
        unstated=sum(not each.is_stated for each in parameters),
        wanders=np.array([each.quantity == "push" for each in parameters], np.bool_),
        sensor_std=sensor_std,
        usual_std=usual_std,
        state_error=np.array(model.state_error or [0.0] * len(model.states), np.float64),
        bias_shift=bias_shift,
        unseen_error=UNSEEN_ERROR * settings.model_tolerance * unseen,
        steady=steady,
        signatures=signatures,
        is_continuous=model.time == "continuous",
        resolution=resolution,
        threshold=threshold,
        noticeable=max(threshold / NOTICE_BELOW, threshold**NOTICE_POWER),
        dwell=dwell_samples(model),
        switch_samples=switch_samples,
        longest_switch=max(LONGEST_SWITCH, 2 * switch_samples),
    )


def _read_off(
    model: StateSpaceModel, resolution: Floats, noise: Floats, parameters: Sequence[Parameter]
) -> tuple[Floats, Floats]:
    """What each bias is in states, by least squares, and the share of each state that no sensor reads."""
    scale = resolution[: len(model.states)]
    C = np.mean([mode.C for mode in mode_arrays(model)], 0) * scale / noise[:, None]
    inverse, biases = np.linalg.pinv(C, 1e-3), np.zeros((len(noise), len(parameters)))
    for i, parameter in enumerate(parameters):
        if parameter.quantity == "bias":
            biases[model.outputs.index(parameter.channel), i] = parameter.scale
    return scale[:, None] * (inverse / noise) @ biases, np.clip(1 - (inverse @ C).diagonal(), 0, 1)


def with_sensor_floor(system: SampledSystem) -> Floats:
    """A sensor that is stated to be exact gets a little noise, or every likelihood would be infinite."""
    variance = system.R.diagonal(0, 1, 2)
    seen = np.einsum("joa,jab,job->jo", system.C, system.Q, system.C)
    floor = 1e-4 * np.maximum(seen, variance).max(0)
    floor = np.where(floor > 0, floor, 1e-12 * np.maximum(np.square(system.C).max((0, 2)), 1e-12))
    added = np.where(variance > 0, 1e-9 * variance, floor)
    return np.asarray(system.R + added[:, :, None] * np.eye(len(floor)))


def state_resolution(system: SampledSystem, sensor_std: Floats) -> Floats:
    n = system.F.shape[1]
    seen = np.zeros(n)
    for F, C, std in zip(system.F, system.C, sensor_std, strict=True):
        response = C / std[:, None]
        damped = F / max(1.0, np.abs(np.linalg.eigvals(F)).max())
        for _ in range(max(50, 2 * n)):
            seen = np.maximum(seen, np.linalg.norm(response, axis=0))
            response = response @ damped
    unseen = np.sqrt(system.Q.diagonal(0, 1, 2).max(0))
    return np.where(seen > 1e-100, 1 / np.maximum(seen, 1e-100), np.where(unseen > 0, unseen, 1.0))


def _steady_filters(
    model: StateSpaceModel, system: SampledSystem, resolution: Floats
) -> tuple[Floats, Floats]:
    """Return the covariances, NaN for a mode whose filter never settles, and the faults' signatures."""
    covariances, signatures = [], []
    for mode, F, C, Q, R in zip(mode_arrays(model), system.F, system.C, system.Q, system.R, strict=True):
        own = len(mode.A)
        push = np.pad(sampled_push(model, mode), ((0, len(F) - own), (0, 0)))
        # In units of resolution and of noise, the solver sees the same problem whatever the user's units.
        noise, square = np.sqrt(R.diagonal()), np.outer(resolution, resolution)
        F, C = F * resolution / resolution[:, None], C * resolution / noise[:, None]
        Q, R = Q / square, R / np.outer(noise, noise)
        P = _covariance_or_nan(F, C, Q, R)
        covariances.append(P * square)
        P = np.eye(len(F)) if np.isnan(P).any() else P
        signatures.append(_signatures(F, C, R, P, push * resolution[:own] / resolution[:, None]))
    return np.array(covariances), np.array(signatures)


def _covariance_or_nan(F: Floats, C: Floats, Q: Floats, R: Floats) -> Floats:
    try:
        P = settled_covariance(F, C, Q, R)
        np.linalg.cholesky(P)
    except np.linalg.LinAlgError:
        return np.full_like(F, np.nan)
    return P


def _signatures(F: Floats, C: Floats, R: Floats, P: Floats, push: Floats) -> Floats:
    """Of a constant and a growing push on each state, and an offset on each sensor. Each has length 1."""
    p, n = len(C), push.shape[1]
    S = C @ P @ C.T + R
    S += 1e-12 * np.diag(S.diagonal())
    gain, whiten = np.linalg.solve(S, C @ P).T, np.linalg.inv(np.linalg.cholesky(S))
    offsets, error, by_age = np.c_[np.zeros((p, 2 * n)), np.eye(p)], np.zeros((len(F), 2 * n + p)), []
    for age in range(HISTORY):
        pushes = np.c_[push, push * (age + 0.5), np.zeros((len(F), p))]
        innovation = C @ error + offsets
        by_age.append(whiten @ innovation)
        error = np.clip(F @ (error - gain @ innovation) + pushes, -1e100, 1e100)
    signatures = np.transpose(by_age, (2, 0, 1))
    sizes = np.linalg.norm(signatures, axis=(1, 2), keepdims=True)
    return np.ascontiguousarray(signatures / np.where(sizes > 0, sizes, 1.0))
