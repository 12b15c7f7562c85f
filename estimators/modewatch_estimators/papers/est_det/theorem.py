"""Every constant of Theorem 1, for the sampled algorithms. Names follow the paper.

Integrals over a window are the trapezoid sums that EST and DET form. For a continuous model the
constants tend to the paper's as the period falls.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.system import mode_arrays
from modewatch_estimators.papers.est_det.constants import KALMAN_HANDICAP, PARTS_OF_A_STEP
from modewatch_estimators.papers.est_det.norms import Norms
from modewatch_estimators.papers.est_det.observer import Gains, ladder_gains, riccati_gains
from modewatch_estimators.papers.lookback.affine import AffineSystem, powers
from modewatch_estimators.papers.lookback.assumptions import mode_pairs
from modewatch_schemas.state_space import StateSpaceModel


@dataclass(frozen=True)
class Guarantee:
    """What Theorem 1 promises while each mode lasts at least `delay`. Infinity means no promise."""

    delay: float
    """Seconds from a switch until its mode is named."""
    detection_delay: float
    """Seconds until it is noticed. For so long, estimates are still marked valid in the old mode."""
    state_size: float
    """The Euclidean length that the state has to exceed."""
    error_bound: float
    """On the Euclidean length of the state's error, from when a mode is named until the next switch."""


class Separation(NamedTuple):
    """How far apart the outputs of two modes are over a window, for the worst pair."""

    omega: float
    """The smallest eigenvalue of the joint Gramian: omega_min for EST, and bar omega_min for DET."""
    N_u: float
    N_offset: float
    """The same as N_u, for the offsets."""
    F_max: float

    def size_needed(self, input_norm: float, rest: float) -> float:
        forced = input_norm * math.sqrt(self.N_u) if self.N_u else 0.0
        return (forced + math.sqrt(self.N_offset) + rest) / math.sqrt(self.omega) if self.omega else math.inf


class Theorem:
    """The constants for windows of so many sample periods."""

    def __init__(
        self, model: StateSpaceModel, system: AffineSystem, norms: Norms, estimation: int, detection: int
    ) -> None:
        self.norms, self._period = norms, model.sample_period
        self.delta, self.Delta = estimation * self._period, detection * self._period
        F, C = system.F, system.C * norms.weights[:, None]
        flows = np.array([powers(matrix, max(estimation, detection) + 1) for matrix in F])
        self._phi = C[:, None] @ flows
        through = (system.D * norms.weights[:, None])[:, None]
        self._impulse = np.concatenate([through, self._phi[:, :-1] @ system.G[:, None]], axis=1)
        self._step = _step_of_disturbance(model)
        self._F = self._step * np.cumsum(_norms(self._phi), axis=1)

        trapezoid = self._period * np.r_[0.5, np.ones(estimation - 1), 0.5]
        self.est = self._separation(mode_pairs(model), trapezoid, same_state=False)
        # A switch between samples starts the sum anywhere within a period, so take the worse end.
        ends = [np.r_[np.ones(detection - 1), 0.5, 0.0], np.r_[0.0, np.ones(detection - 1), 0.5]]
        both = [self._separation(mode_pairs(model), self._period * end, same_state=True) for end in ends]
        self.det = both[1]._replace(omega=min(end.omega for end in both))
        M = np.array([_fit_gain(phi[: estimation + 1], trapezoid) for phi in self._phi])
        self.M_max, self._FM_max = float(M.max()), float((self._F[:, estimation - 1] * M).max())
        self.C_max = float(_norms(C).max())

        rate = math.log(max(np.abs(np.linalg.eigvals(F)).max(), 1.0))
        steps = np.arange(detection + 1)
        self.check_lambda = rate / self._period
        self.check_mu = float((_norms(flows[:, : detection + 1]) * np.exp(-rate * steps)).max())
        self.gains = self._choose_gains(F, C, estimation)
        self.hat_mu, self.hat_lambda = self.gains.overshoot, self.gains.decay / self._period
        self.E_d, self.E_n = self._error_gains(self.gains)
        self.E_D = self.E_d + self._step * float(np.exp(-rate * steps[1:]).sum())

        d, n = norms.disturbance, norms.noise
        self._growth = self.check_mu * math.exp(self.check_lambda * self.Delta)
        self._drift = d * self.E_D + n * self.E_n
        self.error_bound = d * self.E_d + n * self.E_n
        self.residual_limit = (d * self.est.F_max + n) * math.sqrt(self.delta)
        """(11): the root of the most that the true mode leaves in EST."""
        self.state_limit = (self._growth + 1) * self._drift
        """The right side of (18)."""
        self.S_Delta = (n + self.C_max * self._growth * self._drift) ** 2 * self.Delta

    def size_for_est(self, input_norm: float) -> float:
        """The length of the state that (4) asks for."""
        return self.est.size_needed(input_norm, 2 * self.residual_limit)

    def size_for_det(self, input_norm: float) -> float:
        """The length of the state that (5) asks for."""
        noise = self.norms.disturbance * self.det.F_max + 2 * self.norms.noise
        drift = self.C_max * self._growth * (2 * self._growth + 2) * self._drift
        return self.det.size_needed(input_norm, (noise + drift) * math.sqrt(self.Delta))

    def state_size(self, input_norm: float) -> float:
        return max(self.size_for_est(input_norm), self.size_for_det(input_norm))

    def guarantee(self, T_comp: float = 0.0) -> Guarantee:
        delay = self.delta + self.Delta + T_comp
        if not self.norms.are_bounds:
            return Guarantee(delay, self.Delta, math.inf, math.inf)
        return Guarantee(delay, self.Delta, self.state_size(self.norms.input), self.error_bound)

    def _separation(self, pairs: list[tuple[int, int]], weights: Floats, *, same_state: bool) -> Separation:
        omega, N_u, N_offset, count = math.inf, 0.0, 0.0, len(weights)
        for i, j in pairs:
            first, second = self._phi[i, :count], self._phi[j, :count]
            joint = first - second if same_state else np.concatenate([first, second], axis=2)
            # The Gramian itself is too ill-conditioned for its eigenvalues to be computed.
            regressor = (joint * np.sqrt(weights)[:, None, None]).reshape(-1, joint.shape[2])
            omega = min(omega, float(np.linalg.svd(regressor, compute_uv=False)[-1] ** 2))
            gap = self._impulse[i, :count] - self._impulse[j, :count]
            N_u = max(N_u, float(weights @ np.cumsum(_norms(gap[:, :, :-1])) ** 2))
            N_offset = max(N_offset, float(weights @ np.sum(np.cumsum(gap[:, :, -1], axis=0) ** 2, axis=1)))
        return Separation(omega, N_u, N_offset, float(self._F[:, count - 2].max()))

    def _error_gains(self, gains: Gains) -> tuple[float, float]:
        """E_d and E_n, with hat lambda where the paper prints check lambda."""
        memory = -1 / math.expm1(-gains.decay)
        return (
            gains.overshoot * max(self._FM_max, self._step * memory),
            gains.overshoot * max(self.M_max, float(_norms(gains.L).max()) * memory),
        )

    def _choose_gains(self, F: Floats, C: Floats, window: int) -> Gains:
        """Plain pole placement, unless a Kalman gain more than halves the bound on the error."""
        sizes = self.norms.disturbance, self.norms.noise
        choices = [
            (KALMAN_HANDICAP, gains)
            for gains in riccati_gains(F, C, self._step * sizes[0] / sizes[1], window)
        ]
        if placed := ladder_gains(F, C):
            choices.append((1.0, placed))
        if not choices:
            raise np.linalg.LinAlgError
        return min(choices, key=lambda choice: choice[0] * np.dot(sizes, self._error_gains(choice[1])))[1]


def _norms(matrices: Floats) -> Floats:
    if not matrices.shape[-1]:
        return np.zeros(matrices.shape[:-2])
    return np.asarray(np.linalg.norm(matrices, 2, axis=(-2, -1)))


def _fit_gain(phi: Floats, weights: Floats) -> float:
    """M_i: the most that outputs which are off by 1 can move the fitted state."""
    roots = np.sqrt(weights)
    regressor = (phi * roots[:, None, None]).reshape(-1, phi.shape[2])
    rotation, triangle = np.linalg.qr(regressor)
    return float(roots @ _norms(np.linalg.solve(triangle, rotation.T).T.reshape(phi.shape)))


def _step_of_disturbance(model: StateSpaceModel) -> float:
    """The most that a disturbance of length 1 moves the state in one period, however it varies within it."""
    if model.time == "discrete":
        return 1.0
    parts, part = PARTS_OF_A_STEP, model.sample_period / PARTS_OF_A_STEP
    norms = _norms(np.array([powers(expm(mode.A * part), parts + 1) for mode in mode_arrays(model)]))
    return float(np.maximum(norms[:, 1:], norms[:, :-1]).sum(axis=1).max() * part)
