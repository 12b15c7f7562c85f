"""An endless simulated machine, from any model."""

import math
from collections.abc import Callable
from typing import NamedTuple

import msgspec
import numpy as np

from modewatch.simulation.conditions import Conditions
from modewatch.simulation.realisation import one_asset, realise, with_added_states
from modewatch.simulation.stepping import Course, step_matrices, step_through
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.delays import delayed, input_delays
from modewatch_estimators.base.findings import UNKNOWN
from modewatch_estimators.base.system import allowed_switches, dwell_samples
from modewatch_schemas.errors import InputError
from modewatch_schemas.fields import UNKNOWN_MODE
from modewatch_schemas.learned import LearnedModel
from modewatch_schemas.model import Model
from modewatch_schemas.state_space import Initial, StateSpaceModel

_DROPOUT_ROWS = 20


class Stretch(NamedTuple):
    """Consecutive samples as they were measured, with the true mode and state of each."""

    u: Floats
    y: Floats
    modes: Ints
    x: Floats


class _Steps:
    """A signal that keeps each drawn value for a drawn number of samples."""

    def __init__(self, draw: Callable[[], tuple[float, int]]) -> None:
        self._draw = draw
        self._value, self._left = 0.0, 0

    def take(self, count: int) -> Floats:
        signal, filled = np.empty(count), 0
        while filled < count:
            if not self._left:
                self._value, self._left = self._draw()
            rows = min(self._left, count - filled)
            signal[filled : filled + rows] = self._value
            filled, self._left = filled + rows, self._left - rows
        return signal


class Simulator:
    """The same seed and the same calls give the same samples."""

    def __init__(self, model: Model, seed: int = 0, conditions: Conditions | None = None) -> None:
        self._model, self._conditions = model, conditions or Conditions()
        conditions, self._rng = self._conditions, np.random.default_rng(seed)
        machine = with_added_states(self._true_machine(one_asset(realise(model), self._rng)))
        self._delays = input_delays(machine)
        self._past_inputs: Floats | None = None
        self._substeps = conditions.substeps if machine.time == "continuous" else 1
        self._matrices = step_matrices(machine, self._substeps, bounded=conditions.noise != "gaussian")
        self._allowed = allowed_switches(model)
        shortest = dwell_samples(model) if model.min_dwell else 300
        switch_samples = min((machine.switch_time or 0.0) / model.sample_period, 1e15)
        self._switch_steps = switch_samples * self._substeps
        shortest = max(shortest, math.ceil(switch_samples))
        self._dwell = conditions.dwell or (max(2 * shortest, 20), max(5 * shortest, 50))

        initial = machine.initial or Initial()
        self._mode = self._drawn_mode = list(model.modes).index(initial.mode) if initial.mode else 0
        self._stretches, self._left, self._age = 0, self._mode, math.inf
        self._modes = _Steps(self._draw_mode)
        ranges = self._input_ranges(machine)
        self._inputs = [self._input_steps(low, high) for low, high in ranges]
        self._signs: dict[tuple[str, int], _Steps] = {}
        self._rows_to_drop = 0
        self._state = self._first_state(initial, ranges.mean(1))
        self._unseen = self._rng.normal(0, machine.state_error) if machine.state_error else 0.0

    def take(self, count: int) -> Stretch:
        model, matrices = self._model, self._matrices
        known = len(self._state) + len(model.inputs) + 1
        modes = self._modes.take(count * self._substeps).astype(np.int64).reshape(count, -1)
        u = np.array([steps.take(count) for steps in self._inputs]).reshape(-1, count).T.copy()
        w = self._noise("process", count * self._substeps, matrices.step.shape[2] - known)
        v = self._noise("sensor", count, matrices.output.shape[2] - known)
        x, y = np.empty((count, len(self._state))), np.empty((count, len(model.outputs)))
        step_through(
            matrices,
            self._state,
            self._mode,
            self._course(modes),
            self._acting(u),
            w.reshape(count, self._substeps, -1),
            v,
            x,
            y,
        )
        if not np.isfinite(self._state).all():
            raise InputError(f"{model.name} cannot be simulated this long: a mode is unstable")
        if isinstance(model, LearnedModel):
            x = np.r_[x[1:], self._state[None]]
            y = x[:, : y.shape[1]].copy()
        self._mode, at_samples = int(modes[-1, -1]), modes[:, 0]
        self._soil(u, y, np.linalg.norm(matrices.output[:, :, known:], axis=2)[at_samples])
        truth = np.where(at_samples == len(model.modes), UNKNOWN, at_samples)
        return Stretch(u, y, truth, x[:, : len(model.states)] + self._unseen)

    def _course(self, modes: Ints) -> Course:
        if not (self._switch_steps and modes.size):
            return Course.of_sudden(modes)
        steps, before = np.arange(modes.size), np.r_[self._mode, modes.ravel()[:-1]]
        began = np.maximum.accumulate(np.where(modes.ravel() != before, steps, -1))
        left = np.where(began < 0, self._left, before[began])
        age = np.where(began < 0, self._age + steps, steps - began) + 1
        self._left, self._age = int(left[-1]), float(age[-1])
        share = np.minimum(age / self._switch_steps, 1.0)
        return Course(modes, left.reshape(modes.shape), share.reshape(modes.shape))

    def _acting(self, u: Floats) -> Floats:
        depth = math.ceil(self._delays.max(initial=0))
        if not (depth and len(u)):
            return u
        past = np.repeat(u[:1], depth, 0) if self._past_inputs is None else self._past_inputs
        self._past_inputs = np.concatenate([past, u])[-depth:]
        return delayed(u, self._delays, past)

    def _true_machine(self, model: StateSpaceModel) -> StateSpaceModel:
        modes, n = dict(model.modes), len(model.states)
        if self._conditions.fault is not None:
            modes[UNKNOWN_MODE] = self._conditions.fault
        if error := self._conditions.model_error:
            factors = 1 + error * self._rng.choice([-1, 1], (n, 1 + len(model.inputs)))
            rest = np.eye(n) * (model.time == "discrete")
            for name, mode in modes.items():
                A = rest + (mode.A - rest) * factors[:, :1]
                B = (mode.B * factors[:, 1:]).tolist() if mode.B else None
                modes[name] = msgspec.structs.replace(mode, A=A.tolist(), B=B)
        return msgspec.structs.replace(model, modes=modes)

    def _draw_mode(self) -> tuple[float, int]:
        fault = len(self._model.modes)
        if self._stretches and not self._conditions.steady:
            if self._conditions.fault is not None and self._stretches % 4 == 0:
                self._drawn_mode = fault
            elif self._drawn_mode == fault:
                self._drawn_mode = int(self._rng.integers(fault))
            elif (successors := np.flatnonzero(self._allowed[self._drawn_mode])).size:
                self._drawn_mode = int(self._rng.choice(successors))
        self._stretches += 1
        shortest, longest = (samples * self._substeps for samples in self._dwell)
        return self._drawn_mode, int(self._rng.integers(shortest, longest, endpoint=True))

    def _input_ranges(self, machine: StateSpaceModel) -> Floats:
        trained_on = self._model.input_range if isinstance(self._model, LearnedModel) else None
        if self._conditions.input_range is None and trained_on:
            return np.array(trained_on)
        if self._conditions.input_range is None and machine.input_bound:
            return np.outer(machine.input_bound, [1 / 3, 1])
        return np.tile(self._conditions.input_range or (0.5, 1.5), (len(machine.inputs), 1))

    def _input_steps(self, low: float, high: float) -> _Steps:
        rng, (shortest, longest) = self._rng, self._conditions.input_hold
        return _Steps(lambda: (rng.uniform(low, high), int(rng.integers(shortest, longest, endpoint=True))))

    def _first_state(self, initial: Initial, typical_input: Floats) -> Floats:
        n = self._matrices.step.shape[1]
        if initial.state is not None:
            return initial.state + self._rng.uniform(-0.9, 0.9, n) * np.array(
                initial.radius or 0.0, np.float64
            )
        step = self._matrices.step[self._mode]
        drive = step[:, n : n + len(typical_input) + 1] @ np.r_[typical_input, 1.0]
        return np.ascontiguousarray(np.linalg.lstsq(np.eye(n) - step[:, :n], drive)[0], np.float64)

    def _noise(self, source: str, count: int, width: int) -> Floats:
        rng, conditions = self._rng, self._conditions
        if conditions.noise == "gaussian":
            # The model's process_std is for noise that holds its value through a period.
            held = self._substeps if source == "process" else 1
            return np.repeat(rng.normal(0, conditions.noise_factor, (count // held, width)), held, axis=0)
        # Just inside the bounds, so that rounding in the plant cannot break them.
        size = conditions.noise_factor * (1 - 1e-9)
        if conditions.noise == "uniform":
            return rng.uniform(-size, size, (count, width))

        def draw() -> tuple[float, int]:
            return size * (1 - 2 * int(rng.integers(2))), int(rng.integers(1, 40))

        signs = [self._signs.setdefault((source, i), _Steps(draw)).take(count) for i in range(width)]
        return np.column_stack(signs)

    def _soil(self, u: Floats, y: Floats, sensor_size: Floats) -> None:
        rng, conditions = self._rng, self._conditions
        if conditions.spikes:
            size = rng.uniform(10, 30, y.shape) * rng.choice([-1, 1], y.shape) * sensor_size
            y += size * (rng.random(y.shape) < conditions.spikes)
        if conditions.empty_cells:
            y[rng.random(y.shape) < conditions.empty_cells] = np.nan
        if conditions.dropouts:
            dropped = np.zeros(len(y) + _DROPOUT_ROWS, bool)
            dropped[: self._rows_to_drop] = True
            for start in np.flatnonzero(rng.random(len(y)) < conditions.dropouts):
                dropped[start : start + _DROPOUT_ROWS] = True
            self._rows_to_drop = int(dropped[len(y) :].sum())
            u[dropped[: len(y)]] = y[dropped[: len(y)]] = np.nan
