"""The ways in which one asset may differ from its model. The calibration has a parameter for each."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.augmented import augment
from modewatch_estimators.base.interface import AssumptionError
from modewatch_estimators.base.system import ModeArrays, equations, mode_arrays
from modewatch_estimators.kalman_bank.constants import BIAS_STDS, CALIBRATED_ENTRIES, LOSS_SHARE, PUSH_STDS
from modewatch_schemas.parameters import Address, Formulas
from modewatch_schemas.state_space import StateSpaceModel

_STEP = 0.01
"""Of a named parameter's tolerance, for its derivative."""


class Parameter(NamedTuple):
    quantity: str
    channel: str
    """The state, output or named parameter that it belongs to."""
    scale: float
    """Its prior standard deviation: a share for a gain, and otherwise in the channel's units."""
    is_stated: bool
    sensitivity: Floats
    """(modes, n + p, s): what one such deviation adds to the equations."""


class _Way(NamedTuple):
    quantity: str
    channel: str
    scale: float
    modes: Callable[[float], list[ModeArrays]]
    """The modes, after so many deviations."""
    step: float = 1.0


def calibration_parameters(model: StateSpaceModel, tolerance: float) -> list[Parameter]:
    """The gains, the offsets, and last those that the model states. A large model gets only what fits."""
    modes, states = mode_arrays(model), len(augment(model).usual_std)

    def fits(ways: list[_Way]) -> bool:
        return len(modes) * (states + len(ways)) ** 2 <= CALIBRATED_ENTRIES

    biases = list(_biases(model, modes))
    stated = [*_named(model), *(way for way in biases if model.sensor(way.channel).bias_std)]
    if stated and not fits(stated):
        raise AssumptionError(f"{model.name} is too large for {len(stated)} tolerances; state fewer of them")
    offsets = [*_pushes(model, modes), *(way for way in biases if model.sensor(way.channel).bias_std is None)]
    ways: list[_Way] = []
    for group in (list(_gains(model, modes, tolerance)), offsets) if tolerance else ():
        if not fits([*ways, *group, *stated]):
            break
        ways += group
    return [
        Parameter(way.quantity, way.channel, way.scale, i >= len(ways), _derivative(model, way))
        for i, way in enumerate([*ways, *stated])
    ]


def _derivative(model: StateSpaceModel, way: _Way) -> Floats:
    above, below = (equations(augment(model, way.modes(step)).system) for step in (way.step, -way.step))
    return (above - below) / (2 * way.step)


def _gains(model: StateSpaceModel, modes: list[ModeArrays], tolerance: float) -> Iterator[_Way]:
    """Each scales the same entries of [A B] in all modes: a row of A, its diagonal, or an entry of B."""
    n, m = len(model.states), len(model.inputs)
    rates = np.array([np.c_[mode.A - np.eye(n) * (model.time == "discrete"), mode.B] for mode in modes])
    present = np.asarray(rates.any(0))

    def scaled(row: int, columns: slice, scale: float, size: float) -> list[ModeArrays]:
        changes = np.zeros_like(rates)
        changes[:, row, columns] = size * scale * rates[:, row, columns]
        pairs = zip(modes, changes, strict=True)
        return [replace(mode, A=mode.A + change[:, :n], B=mode.B + change[:, n:]) for mode, change in pairs]

    for row, state in enumerate(model.states):
        kinds = [("gain of the states", slice(0, n), tolerance)]
        if present[row, :n].sum() > 1:
            kinds.append(("gain of its own decay", slice(row, row + 1), LOSS_SHARE * tolerance))
        kinds += [(f"gain of {model.inputs[i]}", slice(n + i, n + i + 1), tolerance) for i in range(m)]
        for quantity, columns, scale in kinds:
            if present[row, columns].any():
                yield _Way(quantity, state, scale, partial(scaled, row, columns, scale))


def _pushes(model: StateSpaceModel, modes: list[ModeArrays]) -> Iterator[_Way]:
    scales = PUSH_STDS * np.min([mode.push_std for mode in modes], 0)
    for state, scale, offset in zip(model.states, scales.tolist(), np.diag(scales), strict=True):
        if scale:
            yield _Way("push", state, scale, partial(_shifted, modes, "state_offset", offset))


def _biases(model: StateSpaceModel, modes: list[ModeArrays]) -> Iterator[_Way]:
    usual = BIAS_STDS * np.min([mode.reading_std for mode in modes], 0)
    for o, output in enumerate(model.outputs):
        if scale := model.sensor(output).bias_std or float(usual[o]):
            offset = scale * np.eye(len(usual))[o]
            yield _Way("bias", output, scale, partial(_shifted, modes, "output_offset", offset))


def _shifted(modes: list[ModeArrays], key: str, offset: Floats, size: float) -> list[ModeArrays]:
    return [replace(mode, **{key: getattr(mode, key) + size * offset}) for mode in modes]


def _named(model: StateSpaceModel) -> Iterator[_Way]:
    formulas = Formulas(model)

    def moved(address: Address, scale: float, size: float) -> list[ModeArrays]:
        return mode_arrays(formulas.model_at({address: formulas.values[address] + size * scale}))

    for address, value in formulas.values.items():
        if scale := abs(value) * (formulas.tolerances[address] or 0.0):
            name = " in ".join(filter(None, reversed(address)))
            yield _Way("change", name, scale, partial(moved, address, scale), _STEP)
