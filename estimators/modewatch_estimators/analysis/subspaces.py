"""Subspaces as orthonormal columns. Matrices come in natural units, with a norm of about one or less."""

import numpy as np

from modewatch_estimators.base.arrays import Floats

TOLERANCE = 1e-9
"""A singular value below this is rounding error."""


def normalised(matrix: Floats) -> Floats:
    return matrix / (np.linalg.norm(matrix) or 1.0)


def null(matrix: Floats) -> Floats:
    _, values, right = np.linalg.svd(matrix)
    return right[np.count_nonzero(values > TOLERANCE) :].T


def span(columns: Floats) -> Floats:
    left, values, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, values > TOLERANCE]


def complement(space: Floats) -> Floats:
    return null(space.T)


def intersection(first: Floats, second: Floats) -> Floats:
    return first @ null(_outside(second, first))


def image(matrix: Floats, space: Floats) -> Floats:
    return span(normalised(matrix) @ space)


def preimage(matrix: Floats, space: Floats) -> Floats:
    return null(_outside(space, normalised(matrix)))


def largest_invariant(space: Floats, matrix: Floats) -> Floats:
    """The largest part of `space` that `matrix` maps into itself."""
    while (staying := null(_outside(space, matrix @ space))).shape[1] < space.shape[1]:
        space = space @ staying
    return space


def smallest_invariant(space: Floats, matrix: Floats) -> Floats:
    """The smallest subspace around `space` that `matrix` maps into itself."""
    return complement(largest_invariant(complement(space), matrix.T))


def involved(space: Floats) -> list[int]:
    """The coordinates that change along the subspace."""
    return [int(i) for i in np.flatnonzero(np.linalg.norm(space, axis=1) > TOLERANCE**0.5)]


def _outside(space: Floats, columns: Floats) -> Floats:
    return columns - space @ (space.T @ columns)
