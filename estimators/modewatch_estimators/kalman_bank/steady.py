"""Each mode's filter once it has settled, and what simple faults do to its innovations."""

import numpy as np
from scipy.linalg import solve_discrete_are

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.system import SampledSystem, discretise, mode_arrays
from modewatch_estimators.kalman_bank.arrays import HISTORY
from modewatch_schemas.state_space import StateSpaceModel


def steady_filters(
    model: StateSpaceModel, system: SampledSystem, resolution: Floats
) -> tuple[Floats, Floats]:
    """Return the covariances, NaN for a mode whose filter never settles, and the faults' signatures."""
    covariances, signatures = [], []
    for mode, F, C, Q, R in zip(mode_arrays(model), system.F, system.C, system.Q, system.R, strict=True):
        push = discretise(mode.A, model.sample_period)[1] if model.time == "continuous" else np.eye(len(F))
        # In units of resolution and of noise, the solver sees the same problem whatever the user's units.
        noise, square = np.sqrt(R.diagonal()), np.outer(resolution, resolution)
        F, C = F * resolution / resolution[:, None], C * resolution / noise[:, None]
        Q, R = Q / square, R / np.outer(noise, noise)
        P = _settled_covariance(F, C, Q, R)
        covariances.append(P * square)
        P = np.eye(len(F)) if np.isnan(P).any() else P
        signatures.append(_signatures(F, C, R, P, push * resolution / resolution[:, None]))
    return np.array(covariances), np.array(signatures)


def _settled_covariance(F: Floats, C: Floats, Q: Floats, R: Floats) -> Floats:
    try:
        with np.errstate(invalid="ignore"):
            P = np.asarray(solve_discrete_are(F.T, C.T, (Q + Q.T) / 2, (R + R.T) / 2))
        np.linalg.cholesky(P)
    except ValueError:
        return np.full_like(F, np.nan)
    return P


def _signatures(F: Floats, C: Floats, R: Floats, P: Floats, push: Floats) -> Floats:
    """Of a constant and a growing push on each state, and an offset on each sensor. Each has length 1."""
    p, n = C.shape
    spread = C @ P @ C.T + R
    spread += 1e-12 * np.diag(spread.diagonal())
    gain, whiten = np.linalg.solve(spread, C @ P).T, np.linalg.inv(np.linalg.cholesky(spread))
    offsets, error, by_age = np.c_[np.zeros((p, 2 * n)), np.eye(p)], np.zeros((n, 2 * n + p)), []
    for age in range(HISTORY):
        pushes = np.c_[push, push * (age + 0.5), np.zeros((n, p))]
        innovation = C @ error + offsets
        by_age.append(whiten @ innovation)
        error = np.clip(F @ (error - gain @ innovation) + pushes, -1e100, 1e100)
    signatures = np.transpose(by_age, (2, 0, 1))
    sizes = np.linalg.norm(signatures, axis=(1, 2), keepdims=True)
    return np.ascontiguousarray(signatures / np.where(sizes > 0, sizes, 1.0))
