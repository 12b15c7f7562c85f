"""Inputs that act later than they are recorded."""

import math

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.state_space import StateSpaceModel


def input_delays(model: StateSpaceModel) -> Floats:
    """In samples."""
    seconds = [(model.input_delay or {}).get(name, 0.0) for name in model.inputs]
    return np.array([round(delay / model.sample_period, 9) for delay in seconds], np.float64)


def delayed(u: Floats, delays: Floats, before: Floats | None = None) -> Floats:
    """The inputs as they act. `before` has the rows that came earlier; without it the first row held.

    A delay that is no whole number of samples lets two neighbouring values act, each for its share.
    """
    depth = math.ceil(delays.max(initial=0))
    padded = np.concatenate([np.repeat(u[:1], depth, 0) if before is None else before, u])
    acting = np.empty_like(u)
    for i, delay in enumerate(delays.tolist()):
        start, share = depth - int(delay), delay % 1
        acting[:, i] = padded[start : start + len(u), i]
        if share:
            with np.errstate(all="ignore"):
                acting[:, i] += share * (padded[start - 1 : start - 1 + len(u), i] - acting[:, i])
    return acting
