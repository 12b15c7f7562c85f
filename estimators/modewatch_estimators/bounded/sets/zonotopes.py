"""A zonotope as a matrix with a row per state.

The columns are its centre, the radii of a box that is added to it, and its generators. An integer
`end` goes with the matrix, and tells how many columns are in use.
"""

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.bounded.sets.constants import HUGE
from modewatch_estimators.jit.compiled import vector_kernel

CENTRE, BOX, FIRST = 0, 1, 2

GONE = 0
"""In place of `end`: there is no such set."""


@vector_kernel
def absolute_sum(values: Floats, end: int) -> float:
    total = 0.0
    for g in range(FIRST, end):
        total += abs(values[g])
    return total


@vector_kernel
def radius(zonotope: Floats, end: int, state: int) -> float:
    return float(zonotope[state, BOX] + absolute_sum(zonotope[state], end))


@vector_kernel
def copy_set(source: Floats, end: int, target: Floats) -> None:
    for a in range(len(source)):
        for g in range(end):
            target[a, g] = source[a, g]


@vector_kernel
def release_box(zonotope: Floats, end: int) -> int:
    """Turn the box into generators, which can then turn with the state instead of being boxed again."""
    n = len(zonotope)
    for a in range(n):
        for b in range(n):
            zonotope[a, end + b] = zonotope[a, BOX] if a == b else 0.0
        zonotope[a, BOX] = 0.0
    return end + n


@vector_kernel
def fill_box(zonotope: Floats, radii: Floats) -> int:
    """Make it a box around zero. Infinite radii leave a point, to which the caller adds lines."""
    for a in range(len(zonotope)):
        zonotope[a, CENTRE] = 0.0
        zonotope[a, BOX] = radii[a] if radii[a] < np.inf else 0.0
    return release_box(zonotope, FIRST)


@vector_kernel
def project(zonotope: Floats, end: int, row: Floats, out: Floats) -> None:
    """Multiply every generator by a row."""
    for g in range(FIRST, end):
        out[g] = 0.0
    for a in range(len(zonotope)):
        factor = row[a]
        if factor != 0.0:
            for g in range(FIRST, end):
                out[g] += factor * zonotope[a, g]


@vector_kernel
def shear(zonotope: Floats, end: int, direction: Floats, amounts: Floats) -> None:
    """Take its amount of `direction` off every generator."""
    for a in range(len(zonotope)):
        factor = direction[a]
        for g in range(FIRST, end):
            zonotope[a, g] -= factor * amounts[g]


@vector_kernel
def fill_scale(zonotope: Floats, end: int, scale: Floats) -> None:
    """Lengths are taken with each state in units of its own radius, so that no unit matters."""
    for a in range(len(zonotope)):
        scale[a] = 1 / max(radius(zonotope, end, a), 1 / HUGE)


@vector_kernel
def square_lengths(zonotope: Floats, end: int, scale: Floats, out: Floats) -> None:
    for g in range(FIRST, end):
        out[g] = 0.0
    for a in range(len(zonotope)):
        factor = scale[a]
        for g in range(FIRST, end):
            scaled = zonotope[a, g] * factor
            out[g] += scaled * scaled


@vector_kernel
def regress(zonotope: Floats, end: int, seen: Floats, scale: Floats, slope: Floats, weights: Floats) -> float:
    """Fit the generators as `slope` times `seen`, and return the weighted sum of the squares of `seen`.

    Each is weighted by one over its length, since a width is a sum of lengths and not of squares.
    """
    square_lengths(zonotope, end, scale, weights)
    variance = 0.0
    for g in range(FIRST, end):
        weights[g] = seen[g] / np.sqrt(weights[g] + 1e-30)
        variance += seen[g] * weights[g]
    for a in range(len(zonotope)):
        total = 0.0
        for g in range(FIRST, end):
            total += zonotope[a, g] * weights[g]
        slope[a] = total / variance if variance > 0 else 0.0
    return variance
