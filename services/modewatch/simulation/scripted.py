"""A machine that follows a given switching signal, with given inputs and noise."""

from collections.abc import Mapping, Sequence

import numpy as np

from modewatch.simulation.simulator import Stretch
from modewatch.simulation.stepping import Course, step_matrices, step_through
from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.state_space import StateSpaceModel


def follow_schedule(
    model: StateSpaceModel,
    schedule: Mapping[float, str],
    first_state: Sequence[float],
    u: Floats,
    w: Floats | float = 0.0,
    v: Floats | float = 0.0,
) -> Stretch:
    """`schedule` maps start times to modes. The noises w and v are shares of their bounds, a row a sample."""
    machine, count = step_matrices(model, 1, bounded=True), len(u)
    modes = np.empty((count, 1), np.int64)
    for start, name in schedule.items():
        modes[round(start / model.sample_period) :] = list(model.modes).index(name)
    known = len(model.states) + len(model.inputs) + 1
    process, sensor = (
        np.zeros((count, matrices.shape[2] - known)) + noise
        for matrices, noise in ((machine.step, w), (machine.output, v))
    )
    x, y = np.empty((count, len(model.states))), np.empty((count, len(model.outputs)))
    state, u = np.array(first_state, np.float64), np.ascontiguousarray(u, np.float64)
    course = Course.of_sudden(modes)
    step_through(machine, state, int(modes[0, 0]), course, u, process.reshape(count, 1, -1), sensor, x, y)
    return Stretch(u, y, modes[:, 0], x)


def first_samples(run: Stretch, count: int) -> Stretch:
    return Stretch(run.u[:count], run.y[:count], run.modes[:count], run.x[:count])
