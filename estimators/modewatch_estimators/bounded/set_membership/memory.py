"""What `set-membership` keeps: of the model, and of each asset."""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Records
from modewatch_estimators.bounded.sets.tables import Limits, Sensors, Steps

SETTLED, OPEN, SCOUT = 0, 1, 2
"""A settled hypothesis stays in its mode. An open one still takes in switches. A scout began unbounded."""

LONG_AGO = -(2**60)

HYPOTHESIS = np.dtype(
    [
        ("end", np.int64),  # of its zonotope; GONE marks a vacant slot
        ("role", np.int64),
        ("earliest", np.int64),  # the mode began between these two samples
        ("latest", np.int64),
        ("origins", np.int64),  # a bit for each mode that it may have come from
        ("free", np.int64),  # the number of a scout's lines
    ]
)

STATUS = np.dtype(
    [
        ("started", np.int64),  # the first sample since all was last forgotten
        ("scouting", np.int64),  # the round of scouts that is out: 1 or 2, or 0 for none
        ("span_end", np.int64),  # the last sample whose switches the open hypotheses take in
        ("doubted_until", np.int64),  # the sample at which the latest contradiction is over
        ("named", np.int64),  # the mode of the latest finding
        ("held_at", np.int64),  # no later than the last time that the machine was surely in that mode
        ("refuted_at", np.int64),  # when it was ruled out, or -1
        ("believed", np.int64),  # the mode in the estimates
        ("believed_at", np.int64),
        ("switch_from", np.int64),  # the latest finding's bounds on its switch
        ("switch_to", np.int64),  # -1 if they are not proven
        ("detected", np.int64),
    ]
)


class Memory(NamedTuple):
    """`sets` and `hypotheses` are indexed by mode, then by slot."""

    sets: Floats
    hypotheses: Records
    lines: Floats
    last_u: Floats
    status: Records


class Design(NamedTuple):
    steps: Steps
    sensors: Sensors
    frames: Floats
    limits: Limits
    allowed: Flags
    dwell: int
    span: int
    """The number of steps whose switches share one hypothesis."""
    probation: int
