"""A mode's settled Kalman predictor, on the part of the state that the mode shows."""

import warnings
from typing import NamedTuple

import numpy as np

from modewatch_estimators.analysis.constants import FILTERED_SAMPLES
from modewatch_estimators.analysis.riccati import settled_covariance
from modewatch_estimators.analysis.scaled import square_root
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.system import SampledSystem


class Predictor(NamedTuple):
    """x+ = projection (F x + G u + state_offset) + gain e, where the innovation e has `covariance`."""

    projection: Floats
    gain: Floats
    covariance: Floats
    state_std: Floats
    """Of the observable part's error, once a sample has been taken in."""


def settled_predictor(system: SampledSystem, mode: int, observable: Floats) -> Predictor:
    """`observable` is an orthonormal basis of what the mode shows."""
    Z, R = observable, system.R[mode]
    F, C, Q = Z.T @ system.F[mode] @ Z, system.C[mode] @ Z, Z.T @ system.Q[mode] @ Z
    error = _settled_error(F, C, (Q + Q.T) / 2, (R + R.T) / 2)
    covariance, correction = _innovation(C, R, error)
    filtered = np.c_[error - correction @ C @ error, correction @ np.linalg.cholesky(R)]
    return Predictor(Z @ Z.T, Z @ F @ correction, covariance, np.linalg.norm(Z @ filtered, axis=1))


def spectral_radius(F: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(F)).max(initial=0.0))


def _innovation(C: Floats, R: Floats, error: Floats) -> tuple[Floats, Floats]:
    """Its covariance, and the gain by which it corrects the state."""
    seen = C @ error
    covariance = seen @ seen.T + R
    # Two perfect sensors on one noisy state would make it singular.
    covariance += 1e-10 * np.diag(covariance.diagonal())
    return covariance, np.asarray(np.linalg.solve(covariance, seen @ error.T).T, np.float64)


def _settled_error(F: Floats, C: Floats, Q: Floats, R: Floats) -> Floats:
    """A square root of the covariance of the predicted state."""
    if not Q.any() and spectral_radius(F) < 1 + 1e-9:
        return Q
    try:
        with warnings.catch_warnings(action="error"):
            error = square_root(settled_covariance(F, C, Q, R))
            if spectral_radius(F - F @ _innovation(C, R, error)[1] @ C) < 1:
                return error
    except (ValueError, Warning):
        pass
    return _error_after_filtering(F, C, Q, R)


def _error_after_filtering(F: Floats, C: Floats, Q: Floats, R: Floats) -> Floats:
    """For where the equation has no settled solution, as with a constant that no noise moves."""
    (p, n), process, sensor = C.shape, square_root(Q), np.linalg.cholesky(R)
    root, joint = np.eye(n), np.zeros((p + n, p + 2 * n))
    joint[:p, :p], joint[p:, p + n :] = sensor, process
    for _ in range(FILTERED_SAMPLES):
        joint[:p, p : p + n], joint[p:, p : p + n] = C @ root, F @ root
        root = np.linalg.qr(joint.T).R.T[p:, p:]
    return root
