"""What the CUSUM is given, keeps and returns."""

from typing import Any, NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Ints, Records

DECISION_STATUS = np.dtype([(name, np.int64) for name in ("mode", "since", "waited", "strained", "calm_at")])
"""The mode and its first sample; the samples for which a challenger has been past the threshold, and
by which the mode has been more past a limit than not; and the last sample at which it fitted well."""

SWITCH = np.dtype([("switched", np.int64), ("detected", np.int64), ("lead", np.float64)])


class Rules(NamedTuple):
    threshold: float
    cap: float
    dynamics_weight: float
    misfit_limit: float
    dwell: int
    window: int
    patience: int
    limits: Floats
    """For the bias and the scatter of each output."""
    allowed: Flags
    std: Floats


class Cusum(NamedTuple):
    status: Records
    score: Floats
    start: Ints
    """By mode, the sample at which its challenge began."""
    blame: Floats
    """By mode and output, how much better it has fitted than the present mode since then."""
    averages: Floats
    misfit: Floats
    """By mode, its recent mean squared error. A challenge begins with this at the limit."""


class Decisions(NamedTuple):
    """A row per sample. `switches` and `blame` hold only where `named`."""

    mode: Ints
    named: Flags
    switches: Records
    blame: Floats


def cusum_fields(modes: int, p: int) -> dict[str, Any]:
    """The shapes of a Cusum, in its order and under their stored names."""
    return {
        "contest_status": (DECISION_STATUS, (1,)),
        "score": (modes,),
        "start": (np.int64, (modes,)),
        "blame": (modes, p),
        "averages": (modes, 2, p),
        "misfit": (modes,),
    }
