"""The explicit switching instant N / D of section 3.2, for a measured state.

With G = -(A_i + A_j) / 2, z = exp(G t) x, M = exp(G t) (A_i - A_j) / 2 exp(-G t) and W its inverse:

    N = t^3 W z - int (6 s^2 W + s^3 W') z + int (t - s) (6 s W + 3 s^2 W' - s^3 M) z
    D = t^2 W z - int (4 s W + s^2 W') z + int (t - s) (2 W + 2 s W' - s^2 M) z

The printed (3.12) lacks the factor s^3 of M in N, and the whole term in M in D. Each of Remark 2's
further integrations multiplies the test function f(s) (t - s) by another t - s.
"""

import numpy as np
from numpy.polynomial import Polynomial
from scipy.linalg import expm

from modewatch_estimators.analysis import subspaces as sub
from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.papers.algebraic.constants import FEWEST_EACH_SIDE, LARGEST_EXPONENT
from modewatch_estimators.papers.lookback.affine import AffineSystem, powers


class PairIntegrals:
    """N and D for a switch from one matrix A to another, as weights on an odd number of samples of the state.

    Time is counted in samples. The weights have the shape (n, count, n), and are those of Simpson's rule.
    """

    def __init__(self, first: Floats, second: Floats, count: int, integrations: int = 0) -> None:
        self._G, M = -(first + second) / 2, (first - second) / 2
        W, s, turns = np.linalg.inv(M), np.arange(count, dtype=np.float64), powers(expm(self._G), count)
        self._test = Polynomial([0, 0, 1]) * Polynomial([1, -1 / s[-1]]) ** (1 + integrations)
        terms = turns @ W, turns @ (self._G @ W - W @ self._G), -turns @ M

        def weights(test: Polynomial) -> Floats:
            factors = (test.deriv(order)(s) * simpson_weights(count) for order in (2, 1, 0))
            rows = np.sum([f[:, None, None] * term for f, term in zip(factors, terms, strict=True)], axis=0)
            rows[-1] -= test.deriv()(s[-1]) * terms[0][-1]
            return np.asarray(rows.transpose(1, 0, 2))

        self.N, self.D = weights(self._test * Polynomial([0, 1])), weights(self._test)

    def impulse(self, instant: float, state: Floats) -> Floats:
        """What D is after this very switch: the test function times gamma_c of (3.9)."""
        return np.asarray(-2 * self._test(instant) * expm(self._G * instant) @ state)


def simpson_weights(count: int) -> Floats:
    return np.r_[1.0, np.tile([4.0, 2.0], count // 2)[:-1], 1.0] / 3  # type: ignore[no-any-return]


def switching_instant(first: Floats, second: Floats, states: Floats, integrations: int = 0) -> float:
    """When the dynamics changed between two matrices A. Time is counted in rows of `states`."""
    pair = PairIntegrals(first, second, len(states), integrations)
    N, D = np.tensordot(pair.N, states), np.tensordot(pair.D, states)
    return float(N @ D / (D @ D))


class ExplicitInstant:
    """N / D for the pairs of modes that meet its assumptions."""

    def __init__(self, system: AffineSystem, structure: Structure, period: float) -> None:
        self._system, self._modes, self._units = system, structure.modes, structure.units.state
        self._A = [mode.A * period for mode in structure.modes]

    def applies(self, first: int, second: int) -> bool:
        """Continuous time, no inputs or offsets, one C that shows the whole state, A_i - A_j of full rank."""
        system, pair = self._system, [first, second]
        return not (
            self._modes[first].discrete
            or system.G[pair].any()
            or system.D[pair].any()
            or (system.C[first] != system.C[second]).any()
            or not self.is_measured(first)
            or not self.differ_fully(first, second)
        )

    def is_measured(self, mode: int) -> bool:
        return not sub.null(np.array([sub.normalised(row) for row in self._modes[mode].C])).size

    def differ_fully(self, first: int, second: int) -> bool:
        return not sub.null(sub.normalised(self._A[first] - self._A[second])).size

    def reach(self, first: int, second: int) -> int:
        """The most samples on each side of a switch: exp(G t) must not let one end drown the other."""
        speed = np.abs(np.linalg.eigvals(self._A[first] + self._A[second]).real).max() / 2
        return int(LARGEST_EXPONENT / max(speed, 1e-9))

    def find(self, first: int, second: int, samples: Floats, near: float) -> float:
        """The instant from the samples on both sides of `near`. NaN if some are missing, or too few."""
        system, middle = self._system, round(near)
        reach = min(middle, len(samples) - 1 - middle, self.reach(first, second))
        outputs = samples[middle - reach : middle + reach + 1, system.G.shape[2] :] / system.sigma[first]
        if reach < FEWEST_EACH_SIDE or np.isnan(outputs).any():
            return np.nan
        states = outputs @ np.linalg.pinv(system.C[first] * self._units / system.sigma[first, :, None]).T
        with np.errstate(all="ignore"):
            return middle - reach + switching_instant(self._A[first], self._A[second], states)
