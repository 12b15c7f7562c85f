"""An observer's gain for a wanted rate of decay."""

import numpy as np
from scipy.linalg import solve_triangular

from modewatch_estimators.analysis.riccati import settled_covariance
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.papers.lookback.affine import powers


def decaying_gain(F: Floats, C: Floats, W: Floats, rate: float) -> Floats:
    """The quietest L, for disturbance W and unit sensor noise, with which F - L C forgets quickly.

    It is the Kalman gain of a system that is less stable by half of `rate`, per sample. So no error
    decays more slowly than that, and one that would not decay by itself does so at `rate`.
    """
    n = len(F)
    # States that show only through slow dynamics spoil the Riccati equation, unless made alike first.
    seen = (C @ powers(F, max(n, min(round(n / rate), 4096)))).reshape(-1, n)
    triangle = np.linalg.qr(seen / np.linalg.norm(seen, axis=0), mode="r")
    to_alike = np.linalg.qr(np.r_[triangle, 1e-9 * np.eye(n)], mode="r") * np.linalg.norm(seen, axis=0)
    back = solve_triangular(to_alike, np.eye(n))
    F, C, W = to_alike @ F @ back, C @ back, to_alike @ W
    P = settled_covariance(F * np.exp(rate / 2), C, W @ W.T + 1e-6 * rate * np.eye(n), np.eye(len(C)))
    return np.asarray(back @ F @ np.linalg.solve(C @ P @ C.T + np.eye(len(C)), C @ P).T)
