"""The discrete algebraic Riccati equation of a Kalman predictor."""

import numpy as np
from scipy.linalg import solve_discrete_are

from modewatch_estimators.base.arrays import Floats

_DOUBLINGS = 42
"""Over more samples the rounding of F adds up, and a hidden state that never settles would seem to."""


def settled_covariance(F: Floats, C: Floats, Q: Floats, R: Floats, *, balanced: bool = True) -> Floats:
    """P = F P F' - F P C' (C P C' + R)^-1 C P F' + Q. It raises a LinAlgError if there is none.

    SciPy gives up where a machine is sampled so fast that its poles crowd the unit circle, and just where
    depends on the processor's rounding. Doubling the steps of the recursion does not mind.
    """
    Q, R = (Q + Q.T) / 2, (R + R.T) / 2
    try:
        with np.errstate(invalid="ignore"):
            return np.asarray(solve_discrete_are(F.T, C.T, Q, R, balanced=balanced))
    except ValueError:  # A LinAlgError is one, and so is a failure to reorder the poles.
        return _by_doubling(F, C, Q, R)


def _by_doubling(F: Floats, C: Floats, Q: Floats, R: Floats) -> Floats:
    """B. D. O. Anderson's algorithm: after k rounds, P is the covariance after 2^k samples."""
    step, information, P = F.T, C.T @ np.linalg.solve(R, C), Q
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_DOUBLINGS):
            damping = np.linalg.inv(np.eye(len(F)) + information @ P)
            P = P + step.T @ P @ damping @ step
            information = information + step @ damping @ information @ step.T
            step = step @ damping @ step
            if np.abs(step).max() < 1e-12 and np.isfinite(P).all():
                return (P + P.T) / 2
    raise np.linalg.LinAlgError("the covariance does not settle")
