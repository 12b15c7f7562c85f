"""Least squares for each mode's autoregression, at any order and on either half of the samples.

The sums of products are taken once, by half and mode, at the highest order. Every fit is then a small solve.
Halves, since a regression needs few samples, and only a distant stretch shows how it bears a new load.
"""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Ints
from modewatch_estimators.learned.training.samples import HALVES, Samples

ORDERS = (0, 1, 2, 4, 8, 16, 24, 32, 48, 64)

_SHRINKAGES = (0.01, 1.0, 10.0, 100.0, 1000.0)
_MOST_REGRESSORS = 200
_MOST_WEIGHTS = 100_000
_ROWS_PER_REGRESSOR = 10
_ROWS_AT_ONCE = 10_000
_RIDGE = 1e-9
_OWN_NOISE = 1e-3
"""The share of each output's error that no other explains, so that a copied channel does no harm."""


class ArxFit(NamedTuple):
    """By mode, in the channels' own units, and laid out as in Arx."""

    offset: Floats
    weights: Floats
    covariance: Floats
    order: int


class Scaled:
    """The channels at zero mean and unit spread, and their rows of regressors."""

    def __init__(self, samples: Samples) -> None:
        self.m, self.p = samples.u.shape[1], samples.y.shape[1]
        self.centre, spread = np.nanmean(samples.channels, 0), np.nanstd(samples.channels, 0)
        constant = np.nanmin(samples.channels, 0) == np.nanmax(samples.channels, 0)
        self.spread = np.where(constant, np.maximum(np.abs(self.centre), 1.0), np.maximum(spread, 1e-80))
        self.values = (samples.channels - self.centre) / self.spread
        steps = [np.diff(np.unique(values[~np.isnan(values)])) for values in self.values.T[self.m :]]
        # An output can be exactly constant in a mode, but is known no better than its sensor resolves.
        self.floor = np.array(
            [min(step.min(), 0.3) ** 2 / 12 + 1e-10 if step.size else 1e-6 for step in steps]
        )

    def whole(self, order: int) -> Flags:
        """The rows that have no hole as far back as this order looks."""
        rows = np.arange(len(self.values))
        last_hole = np.maximum.accumulate(np.where(np.isnan(self.values).any(1), rows, -1))
        whole: Flags = rows - last_hole > order
        return whole

    def table(self, rows: Ints, order: int) -> Floats:
        """For each of these rows: y[k], 1, the earlier outputs, then u[k] and the earlier inputs."""
        window = self.values[rows[:, None] - np.arange(order + 1)]
        y, u = window[:, :, self.m :].reshape(len(rows), -1), window[:, :, : self.m].reshape(len(rows), -1)
        return np.hstack([y[:, : self.p], np.ones((len(rows), 1)), y[:, self.p :], u])

    def orders(self, wanted: Flags, modes: int, longest: int) -> list[int]:
        """The orders that these rows can support and that a model file can hold."""
        usable = np.count_nonzero(wanted & self.whole(0))
        return [
            order
            for order in ORDERS
            if not order
            or (
                order <= longest
                and (size := order * (self.m + self.p)) <= max(_MOST_REGRESSORS, self.m + self.p)
                and size * self.p * modes <= _MOST_WEIGHTS
                and np.count_nonzero(wanted & self.whole(order))
                >= max(usable / 2, _ROWS_PER_REGRESSOR * size * modes)
            )
        ]


class Moments:
    """The sums of products of a recording, from which any candidate is fitted."""

    def __init__(self, samples: Samples, measured: Flags) -> None:
        self._scaled = scaled = Scaled(samples)
        # Just after a switch the history is the old mode's. Long stretches can spare those rows.
        settled = (samples.age >= min(samples.dwell // 20, ORDERS[-1])) | (samples.stretch == 0)
        wanted = (samples.labels >= 0) & (measured if measured.mean() > 0.5 else True)
        for j in range(samples.modes):
            own = wanted & (samples.labels == j)
            if np.count_nonzero(own & settled) > np.count_nonzero(own) / 2:
                wanted[own & ~settled] = False
        self.orders = scaled.orders(wanted, samples.modes, max(samples.dwell // 3, 1))
        labels = np.where(wanted & scaled.whole(self.orders[-1]), samples.labels, -1)
        size = 1 + (self.orders[-1] + 1) * (scaled.m + scaled.p)
        self._sums = np.zeros((HALVES, samples.modes, size, size))
        for half, sums in enumerate(self._sums):
            for j in range(samples.modes):
                rows = np.flatnonzero((labels == j) & (samples.half == half))
                for first in range(0, len(rows), _ROWS_AT_ONCE):
                    table = scaled.table(rows[first : first + _ROWS_AT_ONCE], self.orders[-1])
                    sums[j] += table.T @ table
        self.counts: Floats = self._sums[:, :, scaled.p, scaled.p]

    def best_shrinkage(self, order: int) -> tuple[float, float]:
        """How many samples' worth of the common dynamics each mode gets, and the held-out loss per row."""
        return min(((s, self._held_out_loss(order, s)) for s in _SHRINKAGES), key=lambda pair: pair[1])

    def fit(self, order: int, shrinkage: float, blur: float, without: int | None = None) -> ArxFit:
        """`blur` is ridge regression: the share of each output's variance that is added to it as noise."""
        scaled, (theta, covariance) = self._scaled, self._solve(order, shrinkage, blur, without)
        m, outputs = scaled.m, scaled.spread[scaled.m :]
        centre, spread = (
            np.r_[np.tile(values[m:], order), np.tile(values[:m], order + 1)]
            for values in (scaled.centre, scaled.spread)
        )
        weights = theta[:, :, 1:] * outputs[:, None] / spread
        offset = scaled.centre[m:] + theta[:, :, 0] * outputs - weights @ centre
        return ArxFit(offset, weights, covariance * np.outer(outputs, outputs), order)

    def _at(self, order: int) -> Floats:
        m, p = self._scaled.m, self._scaled.p
        first_input = 1 + (self.orders[-1] + 1) * p
        kept = np.r_[: 1 + (order + 1) * p, first_input : first_input + (order + 1) * m]
        return self._sums[:, :, kept[:, None], kept]

    def _solve(self, order: int, shrinkage: float, blur: float, without: int | None) -> tuple[Floats, Floats]:
        p, by_half = self._scaled.p, self._at(order)
        sums = by_half.sum(0) if without is None else by_half[1 - without]
        counts, n = sums[:, p, p, None, None], sums.shape[1] - p
        blended = sums + shrinkage * sums.sum(0) / max(counts.sum(), 1.0)
        past_output = (np.arange(n) > 0) & (np.arange(n) <= order * p)
        ridge = (counts + 1) * np.diag(_RIDGE + blur * past_output)
        theta = np.linalg.solve(blended[:, p:, p:] + ridge, blended[:, p:, :p]).mT
        errors, freedom = _error_sums(sums, theta), np.maximum(counts - n, 0.0)
        # A rare mode borrows the errors of the others, and its few rows predict the next one less well.
        covariance = (errors + errors.sum(0) / max(freedom.sum(), 1.0)) / (freedom + 1)
        covariance *= 1 + np.minimum(n / (counts + shrinkage), 1.0)
        own = _OWN_NOISE * np.abs(np.diagonal(covariance, axis1=1, axis2=2)) + self._scaled.floor
        return theta, (covariance + covariance.mT) / 2 + own[:, :, None] * np.eye(p)

    def _held_out_loss(self, order: int, shrinkage: float) -> float:
        by_half, loss = self._at(order), 0.0
        for half, counts in enumerate(self.counts):
            theta, covariance = self._solve(order, shrinkage, 0.0, half)
            distance = np.trace(np.linalg.solve(covariance, _error_sums(by_half[half], theta)), 0, 1, 2)
            # With the spread left free, so that one stretch of odd errors cannot decide alone.
            spread = self._scaled.p * np.log(
                np.maximum(distance / self._scaled.p, 1e-9) / np.maximum(counts, 1)
            )
            loss += counts @ (np.linalg.slogdet(covariance)[1] + spread) / 2
        return float(loss / max(self.counts.sum(), 1.0))


def _error_sums(sums: Floats, theta: Floats) -> Floats:
    modes, p, _ = theta.shape
    to_errors = np.concatenate([np.broadcast_to(np.eye(p), (modes, p, p)), -theta], axis=2)
    errors: Floats = to_errors @ sums @ to_errors.mT
    return errors
