"""The explicit switching instant N / D of section 3.2, for a measured state.

With G = -(A_i + A_j) / 2, z = exp(G t) x, M = exp(G t) (A_i - A_j) / 2 exp(-G t) and W its inverse:

    N = t^3 W z - int (6 s^2 W + s^3 W') z + int (t - s) (6 s W + 3 s^2 W' - s^3 M) z
    D = t^2 W z - int (4 s W + s^2 W') z + int (t - s) (2 W + 2 s W' - s^2 M) z

The printed (3.12) lacks the factor s^3 of M in N, and the whole term in M in D.
"""

import numpy as np
from scipy.integrate import simpson
from scipy.linalg import expm

from modewatch_estimators.analysis import subspaces as sub
from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.papers.algebraic.constants import FEWEST_EACH_SIDE, LARGEST_EXPONENT
from modewatch_estimators.papers.lookback.affine import AffineSystem, powers


def switching_instant(first: Floats, second: Floats, states: Floats) -> float:
    """When the dynamics changed between two matrices A. Time is counted in rows of `states`."""
    G, M = -(first + second) / 2, (first - second) / 2
    W, s = np.linalg.inv(M), np.arange(len(states), dtype=np.float64)[:, None]
    turns, t = powers(expm(G), len(states)), s[-1]
    Wz, dWz, Mz = (np.einsum("kab,kb->ka", turns, states @ matrix.T) for matrix in (W, G @ W - W @ G, M))

    def moment(k: int) -> Floats:
        f, df, ddf = s**k, k * s ** (k - 1), k * (k - 1) * s ** (k - 2)
        integrand = (t - s) * (ddf * Wz + df * dWz - f * Mz) - 2 * df * Wz - f * dWz
        return np.asarray(t**k * Wz[-1] + simpson(integrand, axis=0))

    N, D = moment(3), moment(2)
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
            or sub.null(np.array([sub.normalised(row) for row in self._modes[first].C])).size
            or sub.null(sub.normalised(self._A[first] - self._A[second])).size
        )

    def find(self, first: int, second: int, samples: Floats, near: float) -> float:
        """The instant from the samples on both sides of `near`. NaN if some are missing, or too few."""
        system, middle = self._system, round(near)
        # exp(G t) must not let one end of the window drown the other.
        speed = np.abs(np.linalg.eigvals(self._A[first] + self._A[second]).real).max() / 2
        reach = min(middle, len(samples) - 1 - middle, int(LARGEST_EXPONENT / max(speed, 1e-9)))
        outputs = samples[middle - reach : middle + reach + 1, system.G.shape[2] :] / system.sigma[first]
        if reach < FEWEST_EACH_SIDE or np.isnan(outputs).any():
            return np.nan
        states = outputs @ np.linalg.pinv(system.C[first] * self._units / system.sigma[first, :, None]).T
        with np.errstate(all="ignore"):
            return middle - reach + switching_instant(self._A[first], self._A[second], states)
