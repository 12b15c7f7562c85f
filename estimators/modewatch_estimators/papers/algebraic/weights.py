"""The integrals of the method as weights on a window of samples, for one mode.

Multiply the mode's equation p(d/dt) y = 0 by a function, and integrate by parts: what is left is an
integral of y alone. Differences stand for derivatives here, so that the sums are exact on samples.
"""

import math

import numpy as np
from numpy.polynomial import polynomial

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.papers.algebraic.constants import RANK_TOLERANCE
from modewatch_estimators.papers.lookback.affine import AffineSystem, powers


class IntegralWeights:
    """`count` samples of one mode. A kernel is a row of weights on y / sigma, sample after sample."""

    def __init__(self, system: AffineSystem, mode: int, units: Floats, count: int) -> None:
        self._sigma, self._D, self._units, self._count = system.sigma[mode], system.D[mode], units, count
        self._F = system.F[mode] * units / units[:, None]
        self._G, self._W = system.G[mode] / units[:, None], system.W[mode] / units[:, None]
        self._C = system.C[mode] * units / self._sigma[:, None]
        self._flows = powers(self._F, count)
        self._free = (self._C @ self._flows).reshape(-1, len(units))
        self._rotation, self._triangle = np.linalg.qr(self._free)
        # In units of the window, where its coefficients are of one size.
        self._step = (self._F - np.eye(len(units))) * count
        self._characteristic = np.poly(self._step)[::-1].real

    def residual_taps(self) -> Floats:
        """For each output, p(-d/dt)[t^n (T - t)^n]: zero while the mode lasts, with a deviation of 1."""
        (p, n), count = self._C.shape, self._count
        bump = [math.perm(k + n, n) * math.perm(count - 1 - k, n) for k in range(count)]
        shape, difference = np.zeros(count), np.array(bump, object)
        for order, coefficient in enumerate(self._characteristic):
            # Whole numbers, because the differences of floats would be all rounding.
            shape += coefficient * (difference * count**order / max(bump)).astype(np.float64)
            difference = np.r_[0, difference[:-1]] - difference
        kernels = np.asarray(np.kron(shape / np.linalg.norm(shape), np.eye(p)), np.float64)
        taps, noise = self.vanishing(kernels)
        return np.asarray(taps / np.linalg.norm(noise, axis=1)[:, None, None])

    def vanishing(self, kernels: Floats) -> tuple[Floats, Floats]:
        """Taps and noise for kernels that give zero in this mode, once rid of their quadrature error."""
        for _ in range(2):
            kernels = kernels - kernels @ self._rotation @ self._rotation.T
        return self._taps(kernels, np.zeros((len(kernels), len(self._F))))

    @property
    def to_state(self) -> Floats:
        """Takes the outputs of one sample to the state in natural units, if they show all of it."""
        return np.asarray(np.linalg.pinv(self._C) / self._sigma)

    def on_state(self, weights: Floats) -> tuple[Floats, Floats]:
        """`vanishing` for weights on such states, of the shape (rows, count, n)."""
        return self.vanishing((weights @ np.linalg.pinv(self._C)).reshape(len(weights), -1))

    def state_taps(self) -> Floats:
        """The state at the last sample, from the kernels p(-d/dt)[t^n g(T - t)] of section 5.1.

        For one output they leave no choice. For several, this is their quietest combination.
        """
        n, last = len(self._units), self._flows[-1]
        basis = self._modulated()
        # In coordinates of the first state in which all its directions show equally.
        wanted = np.linalg.solve(self._triangle.T, last.T).T
        noise = self._taps(basis, np.zeros((len(basis), n)))[1]
        quiet = np.linalg.inv(np.linalg.qr(noise.T)[1].T)
        basis, noise = quiet @ basis, quiet @ noise
        kernels = -self._taps(np.zeros((n, basis.shape[1])), np.eye(n))[1] @ noise.T @ basis
        seen = np.linalg.pinv(basis @ self._rotation, rtol=1e-6)
        kernels += (wanted - kernels @ self._rotation) @ seen @ basis
        kernels += (wanted - kernels @ self._rotation) @ self._rotation.T
        return np.asarray(self._taps(kernels, np.eye(n))[0] * self._units[:, None, None])

    def _modulated(self) -> Floats:
        """An orthonormal basis of those kernels, for every free motion g and every output."""
        (p, n), count = self._C.shape, self._count
        motions = np.zeros((count, n, n))
        ramp, later = np.ones(count), self._flows[::-1]
        for order in range(n, 0, -1):
            derivative = polynomial.polyder(self._characteristic, order)
            matrix = np.tensordot(derivative, powers(self._step, len(derivative)), 1)
            factor = (-1) ** order * float(math.comb(n, order)) * np.linalg.matrix_power(self._F, order)
            motions += ramp[:, None, None] * (later @ (matrix @ factor))
            ramp = ramp * (np.arange(count) + n - order + 1) / count
        rows = []
        for output in range(p):
            shapes = self._C[output] @ motions
            left, values, _ = np.linalg.svd(shapes, full_matrices=False)
            rows.append(np.kron(left[:, values > RANK_TOLERANCE * values[0]].T, np.eye(p)[output]))
        return np.concatenate(rows)

    def _taps(self, kernels: Floats, estimated: Floats) -> tuple[Floats, Floats]:
        """Weights on the rows [u, 1, y] that cancel the inputs, and on the noises that remain.

        The sum is to equal `estimated` times the last state.
        """
        on_outputs = kernels.reshape(len(kernels), self._count, len(self._C))
        # How much the sum's error moves with the step that follows each sample.
        adjoint, carried = np.zeros((len(kernels), self._count, len(self._F))), -estimated
        for k in range(self._count - 1, 0, -1):
            adjoint[:, k - 1] = carried + on_outputs[:, k] @ self._C
            carried = adjoint[:, k - 1] @ self._F
        on_y = on_outputs / self._sigma
        taps = np.concatenate([-adjoint @ self._G - on_y @ self._D, on_y], axis=2)
        return taps, np.c_[kernels, (adjoint @ self._W).reshape(len(kernels), self._count * len(self._F))]
