"""A model with the states that its sensors and disturbances add."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.system import (
    ModeArrays,
    SampledSystem,
    mode_arrays,
    sample_modes,
    sampled_push,
)
from modewatch_schemas.state_space import Hum, StateSpaceModel

_HUM_SAMPLES = 2000
"""Without a bandwidth, a hum keeps its phase for about so many samples."""
_LEAST_WHITE = 0.01
"""The share of a sensor's noise that stays white in any case. The Kalman filter needs some."""


class Augmented(NamedTuple):
    system: SampledSystem
    """Its state starts with the model's own."""
    usual_std: Floats
    """Of each state that is only noise, about its mean of 0. Infinite for the others."""


def augment(model: StateSpaceModel, modes: Sequence[ModeArrays] | None = None) -> Augmented:
    """Sample a model, or these modes in its place, and add a state for each effect that has a memory.

    With a = exp(-period / time), white noise e, and s = C x + D u + output_offset:

        disturbance   d[k+1] = a d[k] + std sqrt(1 - a^2) e[k]      pushes on its state, as w does
        filter        f[k]   = a f[k-1] + (1 - a) s[k]              is read in the place of s[k]
        colour        c[k+1] = a c[k] + std sqrt(1 - a^2) e[k]      is added to the reading
        hum           h[k+1] = a rotation h[k] + noise              two states, of which the first is added
    """
    modes = mode_arrays(model) if modes is None else modes
    builder = _Builder(sample_modes(model, modes), model.sample_period)
    pushes = np.array([sampled_push(model, mode) for mode in modes] if model.disturbances else [])
    for name, push in (model.disturbances or {}).items():
        added = builder.add_noise(np.array([[builder.pole(push.time)]]), push.std)
        builder.system.F[:, : len(model.states), added] = pushes[:, :, model.states.index(name)]
    for o, sensor in enumerate(map(model.sensor, model.outputs)):
        if sensor.filter:
            builder.add_filter(o, builder.pole(sensor.filter))
        if sensor.colour:
            builder.add_colour(o, builder.pole(sensor.colour.time), sensor.colour.share)
        if sensor.hum:
            builder.add_hum(o, sensor.hum)
    return Augmented(builder.system, np.array(builder.usual_std))


def hum_states(model: StateSpaceModel, output: int) -> range:
    """Where `augment` puts the two states of this output's hum."""
    added = sum(model.sensor(name).added_states for name in model.outputs[: output + 1])
    end = len(model.states) + len(model.disturbances or {}) + added
    return range(end - 2, end)


def usual_bandwidth(model: StateSpaceModel) -> float:
    """Of a hum that states none, in hertz."""
    return 1 / (math.pi * _HUM_SAMPLES * model.sample_period)


class _Builder:
    def __init__(self, system: SampledSystem, period: float) -> None:
        self.system, self._period = system, period
        self.usual_std = [math.inf] * system.F.shape[1]

    def pole(self, time: float) -> float:
        return math.exp(-self._period / time)

    def add_noise(self, transition: Floats, std: float | Floats) -> int:
        """States whose transition is a multiple of a rotation. `std` may differ by mode."""
        first = self._grow(len(transition), float(np.max(std)))
        renewed = np.square(std) * (1 - transition[0] @ transition[0])
        self.system.F[:, first:, first:] = transition
        self.system.Q[:, first:, first:] = np.multiply.outer(renewed, np.eye(len(transition)))
        return first

    def add_filter(self, o: int, pole: float) -> None:
        added = self._grow(1, math.inf)
        s = self.system
        for reading, step in (s.C, s.F), (s.D, s.G), (s.output_offset, s.state_offset):
            reading[:, o] *= 1 - pole
            step[:, added] = reading[:, o]
        s.C[:, o, added] = s.F[:, added, added] = pole

    def add_colour(self, o: int, pole: float, share: float) -> None:
        white = max(1 - share, _LEAST_WHITE)
        added = self.add_noise(np.array([[pole]]), np.sqrt((1 - white) * self.system.R[:, o, o]))
        self.system.C[:, o, added] = 1.0
        self.system.R[:, o] *= math.sqrt(white)
        self.system.R[:, :, o] *= math.sqrt(white)

    def add_hum(self, o: int, hum: Hum) -> None:
        decay = 1 / _HUM_SAMPLES if hum.bandwidth is None else math.pi * hum.bandwidth * self._period
        turn = 2 * math.pi * (hum.frequency * self._period % 1)
        rotation = np.array([[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]])
        added = self.add_noise(math.exp(-max(decay, 1e-7)) * rotation, hum.amplitude / math.sqrt(2))
        self.system.C[:, o, added] = 1.0

    def _grow(self, count: int, usual_std: float) -> int:
        s, first = self.system, len(self.usual_std)

        def padded(array: Floats, *axes: int) -> Floats:
            grown = np.zeros([size + count * (axis in axes) for axis, size in enumerate(array.shape)])
            grown[tuple(map(slice, array.shape))] = array
            return grown

        self.system = s._replace(
            F=padded(s.F, 1, 2),
            G=padded(s.G, 1),
            state_offset=padded(s.state_offset, 1),
            C=padded(s.C, 2),
            Q=padded(s.Q, 1, 2),
            jump=padded(s.jump, 1, 2),
            jump_input=padded(s.jump_input, 1),
        )
        self.system.jump[:, first:, first:] = np.eye(count)
        self.usual_std += [usual_std] * count
        return first
