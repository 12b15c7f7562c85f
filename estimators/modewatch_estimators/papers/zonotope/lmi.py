"""The paper's L-infinity design of a gain for each mode: problem (26), and a search over lambda."""

import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.papers.zonotope.constants import DECAY_LOG_ODDS, LMI_MARGIN, SEARCH_ROUNDS

_GOLDEN = (5**0.5 - 1) / 2


class ModeMatrices(NamedTuple):
    """One mode in the paper's letters: x+ = A x + D w, and y = C x + E v."""

    A: Floats
    C: Floats
    D: Floats
    E: Floats


class Solution(NamedTuple):
    decay: float
    """The paper's lambda."""
    mu: float
    gains: Floats


class GainProblem:
    """Minimise gamma_w + gamma_v subject to the inequalities (14) and (15)."""

    def __init__(self, modes: Sequence[ModeMatrices]) -> None:
        cp = _cvxpy()
        n, p = len(modes[0].A), len(modes[0].C)
        self._modes, self._decay = modes, cp.Parameter(nonneg=True)
        self._P, self._mu = cp.Variable((n, n), symmetric=True), cp.Variable()
        self._W = [cp.Variable((n, p)) for _ in modes]
        P, mu = self._P, self._mu
        # As in the paper's second example, gamma_v is left out where there is no sensor noise.
        gammas = cp.Variable(1 + any(matrices.E.any() for matrices in modes))
        inverse = cp.bmat([[self._decay * P, np.eye(n)], [np.eye(n), cp.sum(gammas) * np.eye(n)]])
        constraints: list[Any] = [gammas >= mu + LMI_MARGIN, inverse >> LMI_MARGIN * np.eye(2 * n)]
        for (A, C, D, E), W in zip(modes, self._W, strict=True):
            closed, entry, k = P @ A - W @ C, cp.hstack([P @ D, -W @ E]), D.shape[1] + E.shape[1]
            decrease = cp.bmat(
                [
                    [(self._decay - 1) * P, np.zeros((n, k)), closed.T],
                    [np.zeros((k, n)), -mu * np.eye(k), entry.T],
                    [closed, entry, -P],
                ]
            )
            constraints.append(decrease << -LMI_MARGIN * np.eye(2 * n + k))
        self._problem = cp.Problem(cp.Minimize(cp.sum(gammas)), constraints)

    def solve(self, decay: float) -> Solution | None:
        """The gains for one lambda, or None if the solver finds none under which the error contracts."""
        cp = _cvxpy()
        self._decay.value = decay
        try:
            with warnings.catch_warnings(action="ignore"):
                self._problem.solve(solver=cp.CLARABEL, max_threads=1)
            if self._P.value is None or self._mu.value is None:
                return None
            root = np.linalg.cholesky(self._P.value).T
        except (cp.SolverError, np.linalg.LinAlgError):
            return None
        gains = np.linalg.solve(self._P.value, np.array([W.value for W in self._W]))
        for matrices, gain in zip(self._modes, gains, strict=True):
            if np.linalg.norm(root @ (matrices.A - gain @ matrices.C) @ np.linalg.inv(root), 2) >= 1:
                return None
        return Solution(decay, float(self._mu.value), gains)

    def search(self) -> Solution | None:
        """A golden-section search for the least mu. Where one lambda is feasible, so is every smaller one."""
        solutions: list[Solution] = []

        def cost(log_odds: float) -> float:
            if (solution := self.solve(1 / (1 + np.exp(-log_odds)))) is None:
                return np.inf
            solutions.append(solution)
            return solution.mu

        low, high = DECAY_LOG_ODDS
        left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        at_left, at_right = cost(left), cost(right)
        for _ in range(SEARCH_ROUNDS):
            if at_left <= at_right:
                high, right, at_right = right, left, at_left
                at_left = cost(left := high - _GOLDEN * (high - low))
            else:
                low, left, at_left = left, right, at_right
                at_right = cost(right := low + _GOLDEN * (high - low))
        return min(solutions, key=lambda solution: solution.mu, default=None)


def _cvxpy() -> Any:
    """It is slow to import, and only this design needs it."""
    return import_module("cvxpy")
