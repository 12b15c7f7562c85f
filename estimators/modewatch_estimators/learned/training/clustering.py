"""First guesses at the modes."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2, vq

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.learned.training.segmentation import Table

_MOST_POINTS, _RESTARTS = 4000, 5


def k_means(points: Floats, clusters: int, rng: np.random.Generator) -> Ints:
    """Each point's cluster, numbered from 0. There are fewer clusters where the points allow no more."""
    some = points[rng.permutation(len(points))[:_MOST_POINTS]]
    clusters = min(clusters, len(np.unique(some, axis=0)))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        tries = [kmeans2(some, clusters, minit="++", seed=rng)[0] for _ in range(_RESTARTS)]
    centres = min(tries, key=lambda centres: float(np.sum(vq(some, centres)[1] ** 2)))
    return np.unique(vq(points, centres)[0], return_inverse=True)[1].astype(np.int64)


def window_features(table: Table, window: int) -> Floats:
    """How each window would change the regression that all share, along the directions that vary most."""
    count = len(table.y) // window
    errors = np.clip(table.y @ table.fit(np.zeros(len(table.y), np.int64))[1], -4, 4)
    x, errors = (values[: count * window].reshape(count, window, -1) for values in (table.x, errors))
    pulls = (x.mT @ errors).reshape(count, -1)
    left, size, _ = np.linalg.svd(pulls - pulls.mean(0), full_matrices=False)
    features: Floats = left * size
    return features
