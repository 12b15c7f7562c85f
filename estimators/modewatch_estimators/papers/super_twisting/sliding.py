"""One observer while it slides: its gain L, the matrix U, and the noise in its injection.

With the output error held at zero an observer is linear. All here is in natural units for the state,
and in standard deviations of the sensors for the outputs, so that no choice depends on a unit.
"""

import numpy as np
from scipy.linalg import qr, solve_discrete_lyapunov

from modewatch_estimators.analysis import subspaces as sub
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.papers.lookback.affine import AffineSystem, powers
from modewatch_estimators.papers.lookback.gains import decaying_gain


class SlidingObserver:
    """The observer of one mode. Errors in the unmeasured states fall by at least `rate` per sample."""

    def __init__(self, system: AffineSystem, mode: int, units: Floats, rate: float) -> None:
        self._units, self._sigma = units, system.sigma[mode]
        self._F = F = system.F[mode] * units / units[:, None]
        self._C = C = system.C[mode] * units / self._sigma[:, None]
        self._W = system.W[mode] / units[:, None]
        directions = np.array([sub.normalised(row) for row in C])
        unmeasured = sub.null(directions)
        rank = len(F) - unmeasured.shape[1]
        self.slides = np.isin(np.arange(len(C)), qr(C.T, pivoting=True)[2][:rank])
        # The paper's A_11 and A_21, sampled.
        F11, F21 = unmeasured.T @ F @ unmeasured, C @ F @ unmeasured
        self.to_xi, self.from_xi = unmeasured.T / units, units[:, None] * unmeasured
        """Between the model's state and the part of it that the outputs do not show."""
        self._K = np.zeros(C.T.shape)
        self._K[:, self.slides] = -np.linalg.pinv(C[self.slides]) - unmeasured @ _gain(
            F11, F21[self.slides], rate
        )
        blind = sub.null((directions @ sub.normalised(F - np.eye(len(F))) @ unmeasured).T)
        self.U = np.linalg.qr(blind / np.maximum(np.linalg.norm(C, axis=1), sub.TOLERANCE)[:, None])[0].T
        """Its rows span the left null space of A_21. It has none if Assumption 4 fails."""

    @property
    def K(self) -> Floats:
        return np.asarray(self._units[:, None] * self._K / self._sigma)

    @property
    def from_outputs(self) -> Floats:
        """The part of the state that the outputs show."""
        inverse = np.zeros(self._C.T.shape)
        inverse[:, self.slides] = np.linalg.pinv(self._C[self.slides])
        return np.asarray(self._units[:, None] * inverse / self._sigma)

    def residual_map(self, *, zeroed: bool) -> Floats:
        """A square matrix from an injection to the residual (38) or (35), in deviations of the sensors."""
        U = self.U if zeroed else np.eye(len(self._C))
        return np.pad(U / self._sigma, ((0, len(self._C) - len(U)), (0, 0)))

    def whitening(self, count: int, *, zeroed: bool) -> Floats:
        """A square matrix that takes a sum of `count` injections to a residual of mean square 1."""
        U = self.U if zeroed else np.eye(len(self._C))
        spread = np.linalg.cholesky(U @ self._covariance(count) @ U.T * len(U))
        return np.pad(np.linalg.solve(spread, U) / self._sigma, ((0, len(self._C) - len(U)), (0, 0)))

    def injection_std(self) -> Floats:
        return np.asarray(np.sqrt(self._covariance(1).diagonal()) * self._sigma)

    def zeroed_hides(self, other: "SlidingObserver") -> bool:
        """Lemma 1: whether some motion of the other mode keeps this observer's zeroed residual at zero."""
        C, step = other._C * (other._sigma / self._sigma)[:, None], other._F - np.eye(len(self._F))
        expected, found = -self._C @ self._F @ self._K @ C, C @ other._F
        seen = self.U @ (expected - found) / (np.linalg.norm(C @ step) or 1.0)
        return bool(sub.largest_invariant(sub.null(seen), sub.normalised(step)).size)

    def _covariance(self, count: int) -> Floats:
        """Of a sum of `count` injections, while the mode is the true one."""
        F, C, K, (p, n) = self._F, self._C, self._K, self._C.shape
        closed, direct = F + K @ C @ F, np.c_[C @ self._W, np.eye(p)]
        driving = np.c_[self._W, np.zeros((n, p))] + K @ direct
        summed = np.cumsum(C @ F @ powers(closed, count), axis=0)
        responses = direct + np.concatenate([np.zeros((1, p, n)), summed[:-1]]) @ driving
        earlier = summed[-1] @ solve_discrete_lyapunov(closed, driving @ driving.T, "bilinear") @ summed[-1].T
        return np.asarray(earlier + (responses @ responses.mT).sum(axis=0))


def _gain(F11: Floats, F21: Floats, rate: float) -> Floats:
    """The smallest gain that meets (21). It mirrors the poles that are too slow, and leaves the others."""
    own = -np.log(np.abs(np.linalg.eigvals(F11)) + 1e-300)
    if not (own < rate).any():
        return np.zeros(F21.T.shape)
    return decaying_gain(F11, F21, np.zeros_like(F11), max(rate + own[own < rate].max(), rate / 100))
