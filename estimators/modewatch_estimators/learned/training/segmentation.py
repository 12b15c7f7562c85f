"""Improve a labelling by turns: fit a regression to each mode, then find the likeliest path of modes."""

from dataclasses import dataclass

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.jit.compiled import kernel
from modewatch_estimators.learned.training.arx_fit import Scaled

_TURNS = 15
_SETTLED = 0.002
_DEGREES_OF_FREEDOM = 20.0
_RIDGE = 1e-3
_STICKINESS = 2.0
"""A switch costs this many times what its rarity says, since real errors are correlated."""


@dataclass(frozen=True)
class Table:
    """Outputs and their regressors by row. The regressors are orthonormal, and the outputs less their fit."""

    y: Floats
    x: Floats
    floor: Floats

    @classmethod
    def of(cls, scaled: Scaled, rows: Ints, order: int) -> "Table":
        y, x = np.split(scaled.table(rows, order), [scaled.p], axis=1)
        size, axes = np.linalg.eigh(x.T @ x / len(x))
        kept = size > 1e-10 * size[-1]
        x = x @ (axes[:, kept] / np.sqrt(size[kept]))
        y = y - x @ (x.T @ y / len(x))
        return cls(y, x, scaled.floor + 1e-3 * y.var(0))

    def fit(self, labels: Ints) -> tuple[Floats, Floats]:
        """Each mode's weights, and the matrix that whitens the errors of all."""
        weights, errors = [], np.zeros((self.y.shape[1],) * 2)
        for j in range(labels.max() + 1):
            x, y = self.x[labels == j], self.y[labels == j]
            weights.append(np.linalg.solve(x.T @ x + _RIDGE * np.eye(x.shape[1]), x.T @ y))
            left = y - x @ weights[-1]
            errors += left.T @ left
        covariance = errors / np.count_nonzero(labels >= 0) + np.diag(self.floor)
        return np.array(weights), np.linalg.inv(np.linalg.cholesky(covariance)).T

    def evidence(self, labels: Ints) -> float:
        """The log-likelihood of the outputs given these labels, less the Bayesian penalty on the weights."""
        weights, whiten = self.fit(labels)
        return float(len(labels) * np.linalg.slogdet(whiten)[1] - weights.size * np.log(len(labels)) / 2)


def refine(table: Table, labels: Ints, turns: int = _TURNS) -> Ints:
    """Negative labels are not known yet. A mode that loses all its samples is dropped."""
    for _ in range(turns):
        weights, whiten = table.fit(labels)
        white, losses = table.y @ whiten, np.empty((len(labels), len(weights)))
        for j, own in enumerate(weights):
            errors = white - table.x @ (own @ whiten)
            losses[:, j] = np.log1p(np.einsum("kc,kc->k", errors, errors) / _DEGREES_OF_FREEDOM)
        losses *= (_DEGREES_OF_FREEDOM + len(whiten)) / 2
        path = likeliest_path(losses, _STICKINESS * _switch_cost(labels[labels >= 0]))
        moved = np.mean(path != labels)
        labels = (np.cumsum(np.bincount(path) > 0) - 1)[path]
        if moved < _SETTLED:
            break
    return labels


def path_cost(labels: Ints) -> float:
    return float(_STICKINESS * np.count_nonzero(np.diff(labels)) * _switch_cost(labels))


def _switch_cost(labels: Ints) -> float:
    """What it takes to say when a switch comes, and to which mode."""
    return float(1 + np.log(len(labels) / (np.count_nonzero(np.diff(labels)) + 1) * max(labels.max(), 1)))


@kernel
def likeliest_path(losses: Floats, switch_cost: float) -> Ints:
    """Viterbi's algorithm, with one cost for every switch."""
    rows, modes = losses.shape
    total, came_from, path = np.zeros(modes), np.empty((rows, modes), np.int64), np.empty(rows, np.int64)
    best = 0
    for k in range(rows):
        lowest, leader = total[best], best
        for j in range(modes):
            stays = total[j] <= lowest + switch_cost
            came_from[k, j] = j if stays else leader
            total[j] = (total[j] - lowest if stays else switch_cost) + losses[k, j]
        for j in range(modes):
            best = j if total[j] < total[best] else best
    for k in range(rows - 1, -1, -1):
        path[k] = best
        best = came_from[k, best]
    return path
