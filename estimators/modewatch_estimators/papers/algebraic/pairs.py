"""Section 3.3's estimators E_ij for one mode i and every other mode j, on a measured state."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.papers.algebraic.constants import LARGEST_MISFIT
from modewatch_estimators.papers.algebraic.instant import PairIntegrals, simpson_weights
from modewatch_estimators.papers.algebraic.weights import IntegralWeights


class Located(NamedTuple):
    mode: int
    instant: float
    """In samples from the first that was given."""


class _Pair(NamedTuple):
    integrals: PairIntegrals
    whiten: Floats
    """Makes the noise in D independent, of variance one. N and D below have been through it."""
    N: Floats
    D: Floats


class PairEstimators:
    """Samples are rows [1, y]. Taps have the shape (rows, window, 1 + outputs)."""

    def __init__(
        self, A: list[Floats], mode: int, weights: IntegralWeights, count: int, integrations: int
    ) -> None:
        """`A` is per sample and in natural units."""
        self._weights, self._count = weights, count
        self._pairs = {
            other: self._pair(PairIntegrals(A[mode], A[other], count, integrations))
            for other in range(len(A))
            if other != mode
        }
        s = np.arange(count)[:, None, None]
        test, slope = s * (count - 1 - s), count - 1 - 2 * s
        integrand = simpson_weights(count)[:, None, None] * (slope * np.eye(len(A[mode])) + test * A[mode])
        self._flow = self._whitened(integrand.transpose(1, 0, 2))[1]
        self.detecting = np.concatenate([self._flow[:0], *(pair.D for pair in self._pairs.values())])
        """Every D. All are zero while the mode lasts."""

    def misfit(self, window: Floats) -> float:
        """What (3.6) leaves for this mode when it is integrated once, in standard deviations."""
        return float(np.linalg.norm(np.tensordot(self._flow, window)))

    def locate(self, samples: Floats) -> Located | None:
        """The switch that the samples hold, from the window in which D is largest.

        Every pair's D fires, and gives nearly the right instant. Only the right pair's has the size and the
        direction of its own gamma_c. None if no pair's has.
        """
        windows = sliding_window_view(samples, self._count, axis=0).mT
        energy = np.sum(np.tensordot(windows, self.detecting, ((1, 2), (1, 2))) ** 2, axis=1)
        first = int(energy.argmax())
        window, fits = windows[first], []
        for mode, pair in self._pairs.items():
            N, D = np.tensordot(pair.N, window), np.tensordot(pair.D, window)
            if not 0 < N @ D < (self._count - 1) * (D @ D):
                continue
            instant = float(N @ D / (D @ D))
            outputs = [np.interp(instant, np.arange(self._count), y) for y in window.T[1:]]
            expected = pair.whiten @ pair.integrals.impulse(instant, self._weights.to_state @ outputs)
            if (misfit := np.linalg.norm(D - expected)) <= LARGEST_MISFIT * np.linalg.norm(D):
                fits.append((float(misfit), Located(mode, first + instant)))
        return min(fits)[1] if fits else None

    def _pair(self, integrals: PairIntegrals) -> _Pair:
        whiten, D = self._whitened(integrals.D)
        return _Pair(integrals, whiten, np.tensordot(whiten, self._weights.on_state(integrals.N)[0], 1), D)

    def _whitened(self, on_state: Floats) -> tuple[Floats, Floats]:
        taps, noise = self._weights.on_state(on_state)
        whiten = np.linalg.inv(np.linalg.qr(noise.T).R.T)
        return whiten, np.tensordot(whiten, taps, 1)
