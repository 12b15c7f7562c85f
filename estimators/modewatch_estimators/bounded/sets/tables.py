"""The arrays that the kernels read and work in."""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Ints

START, END, BOWS, REST = 0, 1, 2, 5
"""Where the matrices of a `Step` lie in `Steps.maps`."""


class Steps(NamedTuple):
    """Stacked steps. Entry i * modes + j leads from mode i at one sample to mode j at the next."""

    maps: Floats
    noise: Floats
    """A zonotope around zero for each step."""
    exact: Flags
    """Whether the step is a single matrix."""


class Sensors(NamedTuple):
    """Per mode, |y - `maps` [x; u; 1]| <= `bound`."""

    maps: Floats
    bound: Floats


class Limits(NamedTuple):
    """The model's `state_bound` and `input_bound`, infinite where it has none."""

    state: Floats
    input: Floats


class Scratch(NamedTuple):
    """Room to work in. Nothing in it outlives a sample."""

    work: Floats
    z: Floats
    """What a step acts on: [x; u; next u; 1], and with a fixed gain the outputs."""
    z_radius: Floats
    by_state: Floats
    by_column: Floats
    """Rows as long as the state, and as a row of `work`. Each user names those that it takes."""
    chosen: Ints
    """The steps that a prediction must cover."""


def new_scratch(steps: Steps, columns: int) -> Scratch:
    count, _, n, width = steps.maps.shape
    room = 2 * columns + steps.noise.shape[2] + width + n
    return Scratch(
        work=np.empty((n, room)),
        z=np.zeros(width),
        z_radius=np.zeros(width),
        by_state=np.empty((4, n)),
        by_column=np.empty((2, room)),
        chosen=np.empty(count + 1, np.int64),
    )
