"""Find the few channels whose values tell the mode, by logistic regression on held-out folds."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.learned.bank.classifier import LevelRule
from modewatch_estimators.learned.training.samples import FOLDS, Samples

_MOST_CHANNELS, _MOST_CANDIDATES, _MOST_ROWS = 4, 8, 15_000
_WORTH_A_CHANNEL = 0.9
"""Another channel must cut the held-out loss to this share, and help in nearly every fold."""
_WORTH_A_FALLBACK = 0.5
_PENALTY = 1e-6


class _Table(NamedTuple):
    values: Floats
    labels: Ints
    weights: Floats
    """Equal in sum for every mode, so that the scores are likelihood ratios."""
    fold: Ints


class LogisticRules:
    """The best set of channels, then for each of them the best set without it, for when it is missing."""

    def __init__(self, samples: Samples) -> None:
        self._modes, places = samples.modes, places_of(samples)
        self._centre, self._spread = np.nanmean(places, 0), np.nanstd(places, 0) + 1e-9
        self._table = self._thinned(samples, (places - self._centre) / self._spread)
        self._losses: dict[tuple[int, ...], Floats] = {}
        contrast = self._contrast()
        candidates: list[int] = np.argsort(-contrast, kind="stable")[:_MOST_CANDIDATES].tolist()
        best = self._select(candidates) if samples.modes > 1 else ()
        self.channels = [best] if best else []
        self.telling = [c for c in candidates if contrast[c] >= 1 or c in best]
        """The channels that follow the mode. Others, such as the weather, would only bring their drift."""
        for lost in best:
            spare = self._select([c for c in candidates if c != lost])
            if (
                spare not in self.channels
                and self._loss(spare).sum() < _WORTH_A_FALLBACK * self._loss(()).sum()
            ):
                self.channels.append(spare)

    def fit(self, without: int | None = None) -> list[LevelRule]:
        rules = []
        for channels in map(list, self.channels):
            theta = self._regress(channels, without)
            slopes = theta[:, 1:] / self._spread[channels]
            weights = np.c_[theta[:, 0] - slopes @ self._centre[channels], slopes]
            rules.append(LevelRule(tuple(channels), np.empty((0, 0)), weights))
        return rules

    @staticmethod
    def _thinned(samples: Samples, values: Floats) -> _Table:
        usable = np.where(np.isnan(values).any(1), -1, samples.labels)
        parts = [np.flatnonzero(usable == j) for j in range(samples.modes)]
        parts = [part[:: len(part) * samples.modes // _MOST_ROWS + 1] for part in parts]
        rows = np.concatenate(parts)
        weights = np.concatenate([np.full(len(part), 1 / max(len(part), 1)) for part in parts])
        return _Table(values[rows], usable[rows], weights / weights.sum(), samples.fold[rows])

    def _contrast(self) -> Floats:
        """By channel, the variance between the modes over that within one."""
        values, labels = self._table.values, self._table.labels
        parts = [values[labels == j] for j in np.unique(labels)]
        contrast: Floats = np.var([p.mean(0) for p in parts], 0) / (
            np.mean([p.var(0) for p in parts], 0) + 1e-9
        )
        return contrast

    def _select(self, candidates: list[int]) -> tuple[int, ...]:
        chosen: tuple[int, ...] = ()
        while len(chosen) < min(_MOST_CHANNELS, len(candidates)):
            best = min(
                ((*chosen, c) for c in candidates if c not in chosen), key=lambda s: self._loss(s).sum()
            )
            old, new = self._loss(chosen), self._loss(best)
            if new.sum() > _WORTH_A_CHANNEL * old.sum() - 1e-3 or np.count_nonzero(new > old) > 1:
                break
            chosen = best
        return chosen

    def _loss(self, channels: tuple[int, ...]) -> Floats:
        """The held-out loss of each fold."""
        if channels not in self._losses:
            table, losses, theta = self._table, np.zeros(FOLDS), None
            for fold in range(FOLDS):
                theta, own = self._regress(list(channels), fold, theta), table.fold == fold
                x = np.c_[np.ones(np.count_nonzero(own)), table.values[own][:, list(channels)]]
                losses[fold] = _log_loss(x, theta, table.labels[own], table.weights[own])
            self._losses[channels] = losses
        return self._losses[channels]

    def _regress(self, channels: list[int], without: int | None, start: Floats | None = None) -> Floats:
        table = self._table
        kept = table.fold != without
        x = np.c_[np.ones(np.count_nonzero(kept)), table.values[kept][:, channels]]
        theta = np.zeros((self._modes, x.shape[1])) if start is None else start
        labels = table.labels[kept]
        return _newton(x, theta, labels, 1 / (self._modes * np.bincount(labels)[labels]))


def places_of(samples: Samples) -> Floats:
    """Where each value lies in its channel's range, from -1 to 1."""
    low, high = samples.ranges.T
    places: Floats = (2 * samples.channels - low - high) / np.where(high > low, high - low, 1.0)
    return places


def _log_loss(x: Floats, theta: Floats, labels: Ints, weights: Floats) -> float:
    return -float(weights @ log_softmax(theta @ x.T, axis=0)[labels, np.arange(len(x))])


def _newton(x: Floats, theta: Floats, labels: Ints, weights: Floats) -> Floats:
    def loss(theta: Floats) -> float:
        return _log_loss(x, theta, labels, weights) + _PENALTY * float(np.sum(theta**2)) / 2

    (modes, n), best = theta.shape, loss(theta)
    truth, columns = np.arange(modes)[:, None] == labels, np.ascontiguousarray(x.T)
    for _ in range(50):
        chance = np.exp(log_softmax(theta @ columns, axis=0))
        gradient = ((chance - truth) * weights) @ x + _PENALTY * theta
        spread = (chance[:, None] * columns).reshape(modes * n, -1)
        hessian = _PENALTY * np.eye(modes * n) - (spread * weights) @ spread.T
        for j, block in enumerate(((spread * weights) @ x).reshape(modes, n, n)):
            hessian[j * n : (j + 1) * n, j * n : (j + 1) * n] += block
        step = np.linalg.solve(hessian, gradient.ravel()).reshape(modes, n)
        if np.sum(step * gradient) < 1e-6:
            break
        while (new := loss(theta - step)) > best and np.abs(step).max() > 1e-9:
            step /= 2
        theta, best = theta - step, new
    return theta
