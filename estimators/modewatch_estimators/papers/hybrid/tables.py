"""The arrays of the least-squares filter. States are in natural units."""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints, Records

STATUS = np.dtype(
    [
        ("mode", np.int64),  # the last one that was given
        ("blind", np.int64),  # samples since then
        ("doubt", np.int64),  # samples until a contradiction is forgiven
        ("guessing", np.int64),  # whether the starting guess still matters
        ("start_spread", np.float64),
    ]
)


class Design(NamedTuple):
    """Per mode. `step`, `jump` and `output` act on [x; u; 1]. `output` predicts `whiten` y."""

    step: Floats
    jump: Floats
    output: Floats
    whiten: Floats
    noise: Floats
    """A square root of Q."""
    unit: Floats
    input_bound: Floats
    dwell: int
    continuous: bool


class FilterMemory(NamedTuple):
    """An asset's memory."""

    point: Floats
    """[x; u; 1], with the last inputs that were present."""
    covariance_root: Floats
    """A square root of the error's covariance."""
    diffuse_root: Floats
    """The part of the error that stems from the starting guess. Its range is the undeterminable subspace."""
    missing: Ints
    """For how many samples each input has been missing."""
    outliers: Ints
    """For how many samples each output has been implausible."""
    status: Records
