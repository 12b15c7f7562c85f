"""Step a switched plant through given modes, inputs and noise."""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.system import discretise, mode_arrays, sample_system
from modewatch_estimators.jit.compiled import kernel
from modewatch_schemas.state_space import StateSpaceModel


class StepMatrices(NamedTuple):
    """Per mode: x+ = step [x; u; 1; w], y = output [x; u; 1; v], and on leaving it x = jump [x; u].

    w and v are scaled to a standard deviation of 1, or for bounded noise to a bound of 1.
    """

    step: Floats
    output: Floats
    jump: Floats


class Course(NamedTuple):
    """By sample and substep: the mode, the one before it, and the share of the switch that is done."""

    modes: Ints
    left: Ints
    share: Floats

    @classmethod
    def of_sudden(cls, modes: Ints) -> "Course":
        return cls(modes, modes, np.ones(modes.shape))


def step_matrices(model: StateSpaceModel, substeps: int, *, bounded: bool) -> StepMatrices:
    system, modes = sample_system(model, substeps), mode_arrays(model)

    def scaled(matrix: Floats, std: Floats, bound: Floats | None, width: int) -> Floats:
        size = std if not bounded else std * 3**0.5 if bound is None else bound
        return np.pad(matrix * size, ((0, 0), (0, width - len(size))))

    w_width, v_width = max(len(m.process_std) for m in modes), max(len(m.sensor_std) for m in modes)
    steps, outputs = [], []
    for j, mode in enumerate(modes):
        entry = mode.process_map
        if model.time == "continuous":
            entry = discretise(mode.A, model.sample_period / substeps)[1] @ entry
        w = scaled(entry, mode.process_std, mode.process_bound, w_width)
        v = scaled(mode.sensor_map, mode.sensor_std, mode.sensor_bound, v_width)
        steps.append(np.c_[system.F[j], system.G[j], system.state_offset[j], w])
        outputs.append(np.c_[mode.C, mode.D, mode.output_offset, v])
    return StepMatrices(
        np.array(steps), np.array(outputs), np.concatenate([system.jump, system.jump_input], 2)
    )


@kernel
def step_through(
    matrices: StepMatrices,
    state: Floats,
    mode: int,
    course: Course,
    u: Floats,
    w: Floats,
    v: Floats,
    x: Floats,
    y: Floats,
) -> None:
    """Fill x and y, and leave the next state in `state`. `w` has an entry per substep."""
    modes, scratch = course.modes, np.empty(len(state))
    other_state, other_y = np.empty(len(state)), np.empty(y.shape[1])
    for k in range(len(u)):
        for part in range(modes.shape[1]):
            if modes[k, part] != mode:
                _apply(matrices.jump, mode, state, u, k, v[k], scratch)
                _copy(scratch, state)
                mode = modes[k, part]
            left, share = course.left[k, part], course.share[k, part]
            if part == 0:
                _copy(state, x[k])
                _apply(matrices.output, mode, state, u, k, v[k], y[k])
                if share < 1:
                    _apply(matrices.output, left, state, u, k, v[k], other_y)
                    _blend(other_y, share, y[k])
            _apply(matrices.step, mode, state, u, k, w[k, part], scratch)
            if share < 1:
                _apply(matrices.step, left, state, u, k, w[k, part], other_state)
                _blend(other_state, share, scratch)
            _copy(scratch, state)


@kernel
def _apply(matrices: Floats, mode: int, state: Floats, u: Floats, k: int, noise: Floats, out: Floats) -> None:
    n, m, width = len(state), u.shape[1], matrices.shape[2]
    for a in range(len(out)):
        total = 0.0
        for b in range(width):
            value = state[b] if b < n else u[k, b - n] if b < n + m else 1.0
            total += matrices[mode, a, b] * (value if b <= n + m else noise[b - n - m - 1])
        out[a] = total


@kernel
def _blend(old: Floats, share: float, new: Floats) -> None:
    for a in range(len(old)):
        new[a] = old[a] + share * (new[a] - old[a])


@kernel
def _copy(source: Floats, target: Floats) -> None:
    for a in range(len(source)):
        target[a] = source[a]
