"""Fit the experts that read the features: boosted trees, a linear discriminant and Gaussians."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Ints
from modewatch_estimators.learned.ensemble.features import Table
from modewatch_estimators.learned.training.samples import Samples
from modewatch_schemas.errors import InputError
from modewatch_schemas.learned_parts import STATISTICS, Gaussian, Scores, Tree

_TREE_ROWS, _OTHER_CELLS = 10_000, 6_000_000
_NEAR_A_SWITCH, _NEAR_WEIGHT = 3, 5.0
"""Rows so near to a switch are few and decide the delay, so they are drawn so much more often."""
_ROUNDS, _MOST_TREES = 40, 640
_FEATURES_PER_TREE = 60
_WITH_NOISE = 0.25
"""The share of rows that the trees also see through noisier sensors, as another machine may have."""
_WITHOUT_A_CHANNEL = 0.1
"""The share of rows that the trees also see with one channel missing, so that they learn a spare."""
_BOOSTING = {
    "objective": "multiclass",
    "num_leaves": 12,
    "max_bin": 63,
    "lambda_l2": 1.0,
    "min_data_in_leaf": 5,
    "min_data_in_bin": 1,
    "max_delta_step": 2.0,
    "min_gain_to_split": 0.05,
    "verbose": -1,
    "num_threads": 1,
    "force_col_wise": True,
    "deterministic": True,
}
_TOTAL_STEP, _MOST_STEP = 10.0, 0.5
_OWN_VARIANCE, _LINEAR_OWN_VARIANCE, _LEAST_VARIANCE = 0.01, 0.05, 1e-3
"""Added to each feature's variance: shares of that within the mode, and of that over all modes."""
_LEAST_POOLING = 0.02


class Expert(NamedTuple):
    kind: Literal["trees", "linear", "gaussian"]
    features: tuple[int, ...]


def fit_expert(
    expert: Expert, table: Table, noisy: Table, samples: Samples, usable: Flags, seed: int
) -> list[Scores]:
    """Each mode's scores, as logarithms of likelihoods, from the usable rows."""
    x, features, rng = table.reshape(len(table), -1), np.array(expert.features), np.random.default_rng(seed)
    usable = usable & (samples.labels >= 0) & samples.informed
    if expert.kind == "trees":
        rows, weights = _draw(samples, usable, _TREE_ROWS, rng)
        again = rng.random(len(rows)) < _WITH_NOISE
        values = np.vstack([x[np.ix_(rows, features)], noisy.reshape(x.shape)[np.ix_(rows[again], features)]])
        labels, weights = samples.labels[np.r_[rows, rows[again]]], np.r_[weights, weights[again]]
        return _trees(values, features, labels, weights, samples.modes, rng)
    rows = _draw(samples, usable, _OTHER_CELLS // len(features), rng, near=1.0)[0]
    values = x[np.ix_(rows, features)].astype(np.float64)
    whole = ~np.isnan(values).any(1)
    parts = [values[whole & (samples.labels[rows] == j)] for j in range(samples.modes)]
    floor = _LEAST_VARIANCE * (values[whole].var(0) if whole.any() else np.ones(len(features))) + 1e-9
    return (_linear if expert.kind == "linear" else _gaussians)(parts, floor)


def _draw(
    samples: Samples, usable: Flags, count: int, rng: np.random.Generator, near: float = _NEAR_WEIGHT
) -> tuple[Ints, Floats]:
    """About so many rows, and weights that undo the draw. Rare modes are drawn more often."""
    rows = np.flatnonzero(usable)
    if len(rows) <= count:
        return rows, np.ones(len(rows))
    age, labels = samples.age[rows], samples.labels[rows]
    is_near = np.minimum(age, samples.lengths[samples.stretch[rows]] - age) < _NEAR_A_SWITCH
    chance = np.where(is_near, near, 1.0) / np.sqrt(np.bincount(labels)[labels])
    chance = np.minimum(chance * count / chance.sum(), 1.0)
    drawn = rng.random(len(rows)) < chance
    return rows[drawn], 1 / chance[drawn]


def _moments(parts: list[Floats]) -> tuple[Floats, Iterator[Floats], Floats]:
    """The means, the covariances one by one, and their pool."""
    means = np.array([part.sum(0) / max(len(part), 1) for part in parts])

    def covariances() -> Iterator[Floats]:
        for part, mean in zip(parts, means, strict=True):
            yield (part - mean).T @ (part - mean) / max(len(part), 1)

    weights = np.sqrt([len(part) for part in parts]) + 1e-9
    pooled = sum(weight * own for weight, own in zip(weights / weights.sum(), covariances(), strict=True))
    return means, covariances(), np.asarray(pooled)


def _linear(parts: list[Floats], floor: Floats) -> list[Scores]:
    means, _, pooled = _moments(parts)
    centred = means - means.mean(0)
    weights = np.linalg.solve(pooled + np.diag(_LINEAR_OWN_VARIANCE * np.diag(pooled) + floor), centred.T).T
    constants = -np.sum(weights * (centred / 2 + means.mean(0)), axis=1)
    return [
        Scores(linear=[constant, *own])
        for constant, own in zip(constants.tolist(), weights.tolist(), strict=True)
    ]


def _gaussians(parts: list[Floats], floor: Floats) -> list[Scores]:
    means, covariances, pooled = _moments(parts)
    scores = []
    for part, mean, own in zip(parts, means, covariances, strict=True):
        pooling = max(_LEAST_POOLING, len(floor) / (len(floor) + len(part)))
        covariance = (1 - pooling) * own + pooling * pooled
        covariance = (covariance + covariance.T) / 2 + np.diag(_OWN_VARIANCE * np.diag(covariance) + floor)
        scores.append(Scores(gaussians=[Gaussian(mean=mean.tolist(), covariance=covariance.tolist())]))
    return scores


def _trees(
    x: Table, features: Ints, labels: Ints, weights: Floats, modes: int, rng: np.random.Generator
) -> list[Scores]:
    """The mean of two forests. Random thresholds carry over better to new data, and the best fit finer."""
    try:
        import lightgbm
    except OSError as error:
        raise InputError(f"LightGBM cannot be loaded: {error}; install OpenMP (libgomp1 on Debian)") from None

    x, labels, weights = _with_missing_channels(x, features, labels, weights, rng)
    weights = weights / np.sqrt(np.bincount(labels, weights)[labels])
    weights /= weights.mean()
    priors = np.log(np.bincount(labels, weights, modes) + 1e-3)
    forests: list[list[Tree]] = [[[[-prior]]] for prior in (priors - priors.mean()).tolist()]
    rounds = min(_ROUNDS, _MOST_TREES // modes)
    settings = _BOOSTING | {
        "num_class": modes,
        "learning_rate": min(_TOTAL_STEP / rounds, _MOST_STEP),
        "feature_fraction": max(min(0.3, _FEATURES_PER_TREE / len(features)), min(4 / len(features), 1.0)),
        "seed": int(rng.integers(2**31)),
        "feature_pre_filter": False,
    }
    data = lightgbm.Dataset(x, labels, weight=weights, params=settings, free_raw_data=False)
    for is_random in (False, True):
        booster = lightgbm.train(settings | {"extra_trees": is_random}, data, rounds)
        for i, tree in enumerate(booster.dump_model()["tree_info"]):
            nodes = list(_preorder(tree["tree_structure"], features))
            if len(nodes) > 1:
                forests[i % modes].append(nodes)
            else:
                forests[i % modes][0][0][0] += nodes[0][0]
    return [Scores(trees=trees) for trees in forests]


def _with_missing_channels(
    x: Table, features: Ints, labels: Ints, weights: Floats, rng: np.random.Generator
) -> tuple[Table, Ints, Floats]:
    channels = features // STATISTICS
    rows = np.flatnonzero(rng.random(len(x)) < _WITHOUT_A_CHANNEL * (np.ptp(channels) > 0))
    # The channels stand in order of how much they tell, and losing an early one matters most.
    odds = 1 / (1 + np.arange(channels.max() + 1))
    lost = rng.choice(len(odds), len(rows), p=odds / odds.sum())
    copies = np.where(channels == lost[:, None], np.float32(np.nan), x[rows])
    return np.vstack([x, copies]), np.r_[labels, labels[rows]], np.r_[weights, weights[rows]]


def _preorder(node: dict[str, Any], features: Ints) -> Iterator[list[float]]:
    if "leaf_value" in node:
        yield [round(node["leaf_value"] / 2, 3)]
        return
    threshold = float(f"{min(node['threshold'], 1e30):.6g}")
    # Where training had no missing value, LightGBM takes one for zero.
    is_left = node["default_left"] if node["missing_type"] == "NaN" else threshold >= 0
    yield [int(features[node["split_feature"]]), threshold, int(is_left)]
    yield from _preorder(node["left_child"], features)
    yield from _preorder(node["right_child"], features)
