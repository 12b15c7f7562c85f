"""Each mode's evidence from the features: boosted trees, a linear discriminant and Gaussians."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Ints
from modewatch_estimators.jit.compiled import inline_kernel, lean_kernel
from modewatch_estimators.learned.bank.prediction import Predictions
from modewatch_estimators.learned.ensemble.constants import POOR_FIT, TAIL
from modewatch_estimators.learned.ensemble.features import Table
from modewatch_schemas.learned_parts import Classifier, Scores, Tree

_LEAF = -1
_NODE = np.dtype(
    [("feature", np.int32), ("right", np.int32), ("missing_left", np.int32), ("value", np.float32)]
)
"""The left child is the next node. `value` is a split's threshold, or a leaf's score."""


class Experts(NamedTuple):
    cap: float
    dynamics_weight: float
    trees_weight: float
    nodes: np.ndarray
    roots: Ints
    owners: Ints
    """The mode of each tree."""
    linear_weight: float
    linear_features: Ints
    linear: Floats
    gaussian_weights: Floats
    gaussian_features: Ints
    means: Floats
    """By Gaussian, mode and feature."""
    covariances: Floats
    factors: Floats
    """Their Cholesky factors, for when no feature is missing."""
    log_sizes: Floats


class Scoring(NamedTuple):
    """Room to work in. It holds nothing of an asset."""

    scores: Floats
    white: Floats
    present: Flags
    """By Gaussian, the features for which `factors` were last made."""
    factors: Floats
    log_sizes: Floats


def experts_of(
    classifier: Classifier, scores: Sequence[Scores], dynamics_weight: float, cap: float
) -> Experts:
    trees = [tree for own in scores for tree in own.trees]
    roots = np.cumsum([0, *map(len, trees)])
    terms, linear = classifier.gaussians, classifier.linear
    shape = (len(terms), len(scores), len(terms[0].features) if terms else 0)
    gaussians = [own.gaussians[i] for i in range(len(terms)) for own in scores]
    covariances = np.reshape([gaussian.covariance for gaussian in gaussians], (*shape, shape[-1]))
    factors = np.linalg.cholesky(covariances)
    with np.errstate(over="ignore"):
        nodes = np.array(
            [node for tree, root in zip(trees, roots, strict=False) for node in _nodes(tree, root)], _NODE
        )
    return Experts(
        cap=float(cap),
        dynamics_weight=float(dynamics_weight),
        trees_weight=float(classifier.trees_weight),
        nodes=nodes,
        roots=roots[:-1].astype(np.int64),
        owners=np.repeat(np.arange(len(scores)), [len(own.trees) for own in scores]),
        linear_weight=float(linear.weight if linear else 0),
        linear_features=np.array(linear.features if linear else [], np.int64),
        linear=np.array([own.linear for own in scores], np.float64),
        gaussian_weights=np.array([term.weight for term in terms], np.float64),
        gaussian_features=np.array([term.features for term in terms], np.int64).reshape(shape[::2]),
        means=np.reshape([gaussian.mean for gaussian in gaussians], shape),
        covariances=covariances,
        factors=np.ascontiguousarray(factors),
        log_sizes=np.log(np.diagonal(factors, axis1=2, axis2=3)).sum(2),
    )


def _nodes(tree: Tree, root: int) -> list[tuple[int, int, int, float]]:
    right, waiting = [0] * len(tree), []
    for i, node in enumerate(tree):
        if len(node) > 1:
            waiting.append(i)
        elif waiting:
            right[waiting.pop()] = root + i + 1
    return [
        (int(node[0]), right[i], int(node[2] != 0), node[1]) if len(node) > 1 else (_LEAF, 0, 0, node[0])
        for i, node in enumerate(tree)
    ]


@lean_kernel
def temper(seen: Predictions, likelihood: Floats) -> None:
    """Fill in the ARX models' log-likelihoods. Being the least wrong says little."""
    for k in range(len(likelihood)):
        least = np.inf
        for misfit in seen.misfit[k]:
            least = min(misfit, least)
        for j in range(likelihood.shape[1]):
            likelihood[k, j] = seen.likelihood[k, j] / (
                least / POOR_FIT if POOR_FIT < least < np.inf else 1.0
            )


def new_scoring(experts: Experts) -> Scoring:
    count, n = experts.gaussian_features.shape
    return Scoring(
        np.empty(len(experts.linear)),
        np.empty(n),
        np.zeros((count, n), np.bool_),
        np.empty_like(experts.factors),
        np.empty_like(experts.log_sizes),
    )


def weigh(experts: Experts, table: Table, likelihood: Floats) -> Floats:
    """By sample and mode, the weighted sum of the experts' scores, each less its best and capped."""
    evidence = np.array(likelihood, np.float64, order="C")
    x = table.reshape(len(table), table.shape[1] * table.shape[2])
    add_experts(experts, x, new_scoring(experts), evidence)
    return evidence


@lean_kernel
def add_experts(experts: Experts, x: Table, scratch: Scoring, evidence: Floats) -> None:
    """`evidence` comes with the ARX models' log-likelihoods."""
    scores = scratch.scores
    for k in range(len(x)):
        for j in range(len(scores)):
            scores[j], evidence[k, j] = evidence[k, j], 0.0
        heard = _add(experts.dynamics_weight, experts.cap, scores, evidence, k)
        whole = experts.dynamics_weight + experts.trees_weight + experts.linear_weight
        if len(experts.roots):
            _score_trees(experts, x, k, scores)
            heard += _add(experts.trees_weight, experts.cap, scores, evidence, k)
        if len(experts.linear_features):
            _score_linear(experts, x, k, scores)
            heard += _add(experts.linear_weight, experts.cap, scores, evidence, k)
        for g in range(len(experts.gaussian_weights)):
            whole += experts.gaussian_weights[g]
            if _score_gaussian(experts, x, k, g, scratch):
                heard += _add(experts.gaussian_weights[g], experts.cap, scores, evidence, k)
        for j in range(len(scores) if heard else 0):
            evidence[k, j] *= whole / heard


@inline_kernel
def _add(weight: float, cap: float, scores: Floats, evidence: Floats, k: int) -> float:
    """Return the weight that was used. An expert whose scores are NaN abstains, and leaves it to the rest."""
    best = -np.inf
    for j in range(len(scores)):
        if not abs(scores[j]) < np.inf:
            return 0.0
        best = max(best, scores[j])
    for j in range(len(scores)):
        evidence[k, j] += weight * max(scores[j] - best, -cap)
    return weight


@inline_kernel
def _score_trees(experts: Experts, x: Table, k: int, scores: Floats) -> None:
    for j in range(len(scores)):
        scores[j] = 0.0
    for tree in range(len(experts.roots)):
        at = experts.roots[tree]
        while experts.nodes[at].feature != _LEAF:
            node = experts.nodes[at]
            value = x[k, node.feature]
            at = at + 1 if value <= node.value or (np.isnan(value) and node.missing_left) else node.right
        scores[experts.owners[tree]] += experts.nodes[at].value


@inline_kernel
def _score_linear(experts: Experts, x: Table, k: int, scores: Floats) -> None:
    for j in range(len(scores)):
        total = experts.linear[j, 0]
        for i in range(len(experts.linear_features)):
            total += experts.linear[j, 1 + i] * x[k, experts.linear_features[i]]
        scores[j] = total


@inline_kernel
def _score_gaussian(experts: Experts, x: Table, k: int, g: int, scratch: Scoring) -> bool:
    """Missing features are integrated out. Return whether any is left."""
    n, white = len(scratch.white), scratch.white
    count, changed = 0, False
    for i in range(n):
        present = not np.isnan(x[k, experts.gaussian_features[g, i]])
        count, changed = count + present, changed or present != scratch.present[g, i]
        scratch.present[g, i] = present
    if changed and count < n:
        _factorise(experts, g, scratch)
    factors, log_sizes = (
        (experts.factors, experts.log_sizes) if count == n else (scratch.factors, scratch.log_sizes)
    )
    for j in range(len(scratch.scores) if count else 0):
        distance = 0.0
        for i in range(n):
            error = x[k, experts.gaussian_features[g, i]] - experts.means[g, j, i]
            for h in range(i):
                error -= factors[g, j, i, h] * white[h]
            white[i] = error / factors[g, j, i, i] if scratch.present[g, i] else 0.0
            distance += white[i] ** 2
        scratch.scores[j] = -log_sizes[g, j] - (TAIL / 2 + count) * np.log1p(distance / (TAIL + count))
    return count > 0


@inline_kernel
def _factorise(experts: Experts, g: int, scratch: Scoring) -> None:
    present, factors = scratch.present, scratch.factors
    for j in range(len(scratch.scores)):
        scratch.log_sizes[g, j] = 0.0
        for i in range(len(scratch.white)):
            for h in range(i + 1):
                total = experts.covariances[g, j, i, h] if present[g, i] and present[g, h] else 1.0 * (i == h)
                for e in range(h):
                    total -= factors[g, j, i, e] * factors[g, j, h, e]
                factors[g, j, i, h] = np.sqrt(total) if i == h else total / factors[g, j, h, h]
            scratch.log_sizes[g, j] += np.log(factors[g, j, i, i])
