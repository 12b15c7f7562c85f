"""Find the modes of samples that have no labels.

Several first guesses are each improved by turns: fit a regression per mode, then find the likeliest path
of modes. The modes share one error covariance, or a quiet stretch of one mode would pass for another mode.
All guesses are judged alike: by how much knowing the mode helps to predict the next sample, less the
cost of saying when it switches.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.learned.training.arx_fit import Scaled
from modewatch_estimators.learned.training.cleaning import mended, without_absurd_values
from modewatch_estimators.learned.training.clustering import k_means, window_features
from modewatch_estimators.learned.training.samples import Samples
from modewatch_estimators.learned.training.segmentation import Table, path_cost, refine

MOST_MODES = 8
"""That `auto` looks for."""

_MOST_REGRESSORS, _MOST_ORDER = 56, 16
_SEARCH_ROWS, _SEARCH_SPANS = 60_000, 10
_WINDOWS = (50, 200)
_LEVEL_GUESSES = 4
_SHORTEST_MODE = 3
_FEWEST_ROWS = 20
_WORTH_A_MODE = 0.1
"""Another mode must add this share to what the modes so far explain."""


class _Found(NamedTuple):
    score: float
    labels: Ints
    uses_dynamics: bool


def discover(samples: Samples, modes: int | None, seed: int, progress: Callable[[float], None]) -> Samples:
    """Label the samples with up to `modes` modes, the commonest first. None finds how many there are."""
    scaled, rng = Scaled(mended(without_absurd_values(samples))), np.random.default_rng(seed)
    orders = scaled.orders(samples.labels >= 0, modes or 3, _MOST_ORDER)
    order = max(order for order in orders if order <= 1 or order * (scaled.m + scaled.p) <= _MOST_REGRESSORS)
    rows = np.flatnonzero(scaled.whole(order))
    search = _Search(scaled, rows[_spans(len(rows))], order, rng)
    found = single = search.judge(np.zeros(len(search.rows), np.int64), uses_dynamics=False)
    for count in [modes] if modes else range(2, MOST_MODES + 1):
        better = search.best(count)
        progress(1.0 if modes else count / MOST_MODES)
        if better is None or not (
            modes or better.score - found.score > _WORTH_A_MODE * (found.score - single.score)
        ):
            break
        found = better
    # The last turns take in every row, of which the search saw a part.
    order *= found.uses_dynamics
    labels, rows = np.full(len(samples.labels), UNDECIDED), np.flatnonzero(scaled.whole(order))
    labels[search.rows] = found.labels
    labels[rows] = refine(Table.of(scaled, rows, order), labels[rows], turns=3)
    counts = np.bincount(labels[rows])
    labels[rows] = np.argsort(np.argsort(-counts, kind="stable"))[labels[rows]]
    labels[rows[np.sort(counts)[::-1][labels[rows]] < _FEWEST_ROWS]] = UNDECIDED
    return replace(samples, labels=labels, modes=int(labels.max()) + 1) if labels.max() >= 0 else samples


def _spans(count: int) -> Ints:
    """Of a long recording, some unbroken spans from all over it."""
    if count <= _SEARCH_ROWS:
        return np.arange(count)
    length = _SEARCH_ROWS // _SEARCH_SPANS
    starts = np.linspace(0, count - length, _SEARCH_SPANS).astype(np.int64)
    return np.unique(starts[:, None] + np.arange(length))


class _Search:
    def __init__(self, scaled: Scaled, rows: Ints, order: int, rng: np.random.Generator) -> None:
        self.rows, self._rng = rows, rng
        self._levels, self._dynamics = Table.of(scaled, rows, 0), Table.of(scaled, rows, order)
        self._features = {
            w: window_features(self._dynamics, w) for w in _WINDOWS if order and len(rows) >= 10 * w
        }

    def best(self, modes: int) -> _Found | None:
        """The best labelling whose modes all last, or None."""
        found = [
            self.judge(refine(self._dynamics if dynamic else self._levels, guess), uses_dynamics=dynamic)
            for guess, dynamic in self._guesses(modes)
        ]
        lasting = [one for one in found if _modes_last(one.labels)]
        return max(lasting, key=lambda one: (one.labels.max(), one.score), default=None)

    def judge(self, labels: Ints, *, uses_dynamics: bool) -> _Found:
        return _Found(self._dynamics.evidence(labels) - path_cost(labels), labels, uses_dynamics)

    def _guesses(self, modes: int) -> Iterator[tuple[Ints, bool]]:
        values: Floats = self._levels.y
        # A channel that moves in steps has a large spread against its usual change.
        change = np.quantile(np.abs(np.diff(values, axis=0)), 0.999, axis=0) / (values.std(0) + 1e-9)
        yield k_means(values, modes, self._rng), False
        for c in np.argsort(-change, kind="stable")[:_LEVEL_GUESSES]:
            yield k_means(values[:, [c]], modes, self._rng), False
        for window, features in self._features.items():
            for width in (modes - 1, 2 * modes):
                labels = k_means(features[:, :width], modes, self._rng)
                yield labels[np.minimum(np.arange(len(values)) // window, len(labels) - 1)], True


def _modes_last(labels: Ints) -> bool:
    """A cluster of single samples is a kind of jump, and no mode."""
    starts = np.flatnonzero(np.diff(labels, prepend=-1))
    lengths = np.diff(starts, append=len(labels))
    return all(np.median(lengths[labels[starts] == j]) >= _SHORTEST_MODE for j in np.unique(labels))
