"""Any model as a state-space model that can be stepped."""

import math

import msgspec
import numpy as np

from modewatch_estimators.analysis.scaled import square_root
from modewatch_estimators.base.augmented import augment
from modewatch_schemas.learned import LearnedMode, LearnedModel
from modewatch_schemas.model import Model
from modewatch_schemas.parameters import Formulas
from modewatch_schemas.state_space import Mode, Noise, StateSpaceModel

_LARGEST_ROOT = 0.9999


def realise(model: Model) -> StateSpaceModel:
    """For a learned model the state is the past outputs, then the past inputs, newest first."""
    if not isinstance(model, LearnedModel):
        return model
    p, m = len(model.outputs), len(model.inputs)
    past_outputs = max(1, *(len(mode.output_lags) for mode in model.modes.values()))
    past_inputs = max(0, *(len(mode.input_lags) - 1 for mode in model.modes.values()))
    return StateSpaceModel(
        format=1,
        name=model.name,
        time="discrete",
        sample_period=model.sample_period,
        inputs=model.inputs,
        outputs=model.outputs,
        states=[f"x{i}" for i in range(p * past_outputs + m * past_inputs)],
        modes={
            name: _companion(_stable(mode, model), p * past_outputs, m, past_inputs)
            for name, mode in model.modes.items()
        },
        noise=Noise(process_std=[1.0] * p, sensor_std=[0.0] * p),
    )


def one_asset(model: StateSpaceModel, rng: np.random.Generator) -> StateSpaceModel:
    """Draw each parameter that has a tolerance, and each bias that has a `bias_std`."""
    if any(key.endswith(".tolerance") for key in model.plant_keys()):
        formulas = Formulas(model)
        shares = {address: share for address, share in formulas.tolerances.items() if share}
        model = formulas.model_at(
            {at: formulas.values[at] * math.exp(rng.normal(0, share)) for at, share in shares.items()}
        )
    drawn = {
        name: msgspec.structs.replace(sensor, bias=rng.normal(sensor.bias or 0.0, sensor.bias_std))
        for name, sensor in (model.sensors or {}).items()
        if sensor.bias_std
    }
    return msgspec.structs.replace(model, sensors=model.sensors and model.sensors | drawn)


def with_added_states(model: StateSpaceModel) -> StateSpaceModel:
    """A discrete model whose matrices hold its sensors' filters, colours and hums, and its disturbances."""
    system, usual_std = augment(model)
    own, n = len(model.states), len(usual_std)
    if n == own:
        return model
    names = (
        "A",
        "B",
        "state_offset",
        "C",
        "D",
        "output_offset",
        "process_map",
        "sensor_map",
        "jump",
        "jump_input",
    )
    stacks = *system[:6], square_root(system.Q), square_root(system.R), system.jump, system.jump_input
    modes = {
        name: Mode(**{key: stack[j].tolist() for key, stack in zip(names, stacks, strict=True)})
        for j, name in enumerate(model.modes)
    }
    initial = model.initial
    if initial and initial.state is not None:
        F, offset = system.F[0, own:], system.state_offset[0, own:]
        settled = np.linalg.lstsq(np.eye(n - own) - F[:, own:], F[:, :own] @ initial.state + offset)[0]
        radius = initial.radius and [*initial.radius, *[0.0] * (n - own)]
        initial = msgspec.structs.replace(initial, state=[*initial.state, *settled.tolist()], radius=radius)
    return msgspec.structs.replace(
        model,
        time="discrete",
        states=[f"x{i}" for i in range(n)],
        modes=modes,
        noise=Noise(process_std=[1.0] * n, sensor_std=[1.0] * len(model.outputs)),
        sensors=None,
        disturbances=None,
        initial=initial,
    )


def _stable(mode: LearnedMode, model: LearnedModel) -> LearnedMode:
    """Least squares on a drifting channel can give a root outside the unit circle. Draw all roots in.

    The offset is moved so that the middle of the training range is predicted as before.
    """
    if not mode.output_lags:
        return mode
    lags = np.array(mode.output_lags)
    order, p, _ = lags.shape
    radius = np.abs(
        np.linalg.eigvals(np.vstack([np.hstack(list(lags)), np.eye(p * (order - 1), p * order)]))
    ).max()
    if radius <= _LARGEST_ROOT:
        return mode
    drawn = lags * (_LARGEST_ROOT / radius) ** np.arange(1, order + 1)[:, None, None]
    middle = np.mean(model.output_range, 1) if model.output_range else np.zeros(p)
    offset = mode.offset + (lags - drawn).sum(0) @ middle
    return msgspec.structs.replace(mode, offset=offset.tolist(), output_lags=drawn.tolist())


def _companion(mode: LearnedMode, split: int, m: int, past_inputs: int) -> Mode:
    """x[k+1] starts with the autoregression's y[k]."""
    p, n = len(mode.offset), split + m * past_inputs
    A, B = np.zeros((n, n)), np.zeros((n, m))
    A[p:split, : split - p] = np.eye(split - p)
    for i, matrix in enumerate(mode.output_lags):
        A[:p, i * p : (i + 1) * p] = matrix
    if mode.input_lags and m:
        B[:p] = mode.input_lags[0]
        for i, matrix in enumerate(mode.input_lags[1:]):
            A[:p, split + i * m : split + (i + 1) * m] = matrix
    if past_inputs and m:
        B[split : split + m] = np.eye(m)
        A[split + m :, split : n - m] = np.eye(n - split - m)
    return Mode(
        A=A.tolist(),
        B=B.tolist(),
        C=np.eye(p, n).tolist(),
        state_offset=[*mode.offset, *[0.0] * (n - p)],
        process_map=(np.eye(n, p) @ np.linalg.cholesky(mode.covariance)).tolist(),
    )
