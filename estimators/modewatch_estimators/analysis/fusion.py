"""Combine what consecutive intervals have each seen of the state into the whole of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from modewatch_estimators.analysis.constants import NOTHING_KNOWN
from modewatch_estimators.base.arrays import Floats


class PartialEstimate(NamedTuple):
    """An interval ends in x = transport (x at the end of the one before) + shift, with `seen` x = value."""

    transport: Floats
    shift: Floats
    seen: Floats
    value: Floats


class Fused(NamedTuple):
    state: Floats
    """At the end of the last interval."""
    amplification: float
    """By how much an error in a part can grow in `state`. It is huge where they do not determine it."""


def fuse(parts: Sequence[PartialEstimate], n: int) -> Fused:
    """Solve all the equations by least squares, one interval after the other.

    This does the job of the paper's (21). It follows the recursion (7), so it also holds for singular jumps.
    Shifts and values may be matrices, with a column for each problem.
    """
    state, spread = np.zeros_like(parts[0].shift), NOTHING_KNOWN * np.eye(n)
    with np.errstate(all="ignore"):
        for transport, shift, seen, value in parts:
            state, spread, r = transport @ state + shift, np.c_[transport @ spread, np.eye(n)], len(seen)
            joint = np.block([[np.eye(r), seen @ spread], [np.zeros((n, r)), spread]])
            if not (np.abs(joint) < 1e150).all():
                return Fused(np.zeros_like(shift), np.inf)
            root = np.linalg.qr(joint.T).R.T
            state = state + root[r:, :r] @ np.linalg.lstsq(root[:r, :r], value - seen @ state, rcond=0)[0]
            spread = root[r:, r:]
    return Fused(state, float(np.linalg.norm(spread, 2)))
