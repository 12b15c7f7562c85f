"""Carry a zonotope from one sample to the next."""

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.bounded.sets.constants import BEYOND_STATE_BOUND, HUGE
from modewatch_estimators.bounded.sets.tables import BOWS, END, REST, START, Limits, Scratch, Steps
from modewatch_estimators.bounded.sets.zonotopes import (
    BOX,
    CENTRE,
    FIRST,
    GONE,
    absolute_sum,
    project,
    radius,
    release_box,
)
from modewatch_estimators.jit.compiled import vector_kernel


@vector_kernel
def load_inputs(last: Floats, now: Floats, limits: Limits, scratch: Scratch) -> None:
    """Fill z = [x; u; next u; 1] but for x. A missing input is anywhere within its bound."""
    n, m = len(limits.state), len(now)
    for i in range(2 * m):
        value = last[i] if i < m else now[i - m]
        known = abs(value) < HUGE
        scratch.z[n + i] = value if known else 0.0
        scratch.z_radius[n + i] = 0.0 if known else limits.input[i % m]
    scratch.z[n + 2 * m] = 1.0


@vector_kernel
def predict(
    zonotope: Floats, end: int, steps: Steps, count: int, state_bound: Floats, scratch: Scratch
) -> int:
    """Enclose in `scratch.work` all that the first `count` chosen steps can reach. GONE if unbounded."""
    for a in range(len(zonotope)):
        scratch.z[a], scratch.z_radius[a] = zonotope[a, CENTRE], radius(zonotope, end, a)
    if count == 1 and steps.exact[scratch.chosen[0]]:
        end = _map_exactly(zonotope, end, steps, scratch)
    else:
        _map_generators(zonotope, end, steps, count, scratch)
        _add_remainders(steps, count, scratch)
        _map_centre(end, steps, count, scratch)
        end = release_box(scratch.work, end + 1)
    return _confine(scratch.work, end, state_bound)


@vector_kernel
def _map_exactly(zonotope: Floats, end: int, steps: Steps, scratch: Scratch) -> int:
    step, work, n = scratch.chosen[0], scratch.work, len(zonotope)
    matrix, rest, noise = steps.maps[step, START], steps.maps[step, REST], steps.noise[step]
    for a in range(n):
        project(zonotope, end, matrix[a], work[a])
        work[a, CENTRE] = _dot(matrix[a], scratch.z)
        work[a, BOX] = noise[a, BOX] + _reach(rest[a], scratch.z) + _reach(rest[a], scratch.z_radius)
        for b in range(n):
            work[a, BOX] += abs(matrix[a, b]) * zonotope[b, BOX]
        for g in range(FIRST, noise.shape[1]):
            work[a, end + g - FIRST] = noise[a, g]
    end += int(noise.shape[1]) - FIRST
    for b in range(n, len(scratch.z)):
        if scratch.z_radius[b] > 0:
            for a in range(n):
                work[a, end] = matrix[a, b] * scratch.z_radius[b] if matrix[a, b] != 0 else 0.0
            end += 1
    return end


@vector_kernel
def _map_generators(zonotope: Floats, end: int, steps: Steps, count: int, scratch: Scratch) -> None:
    """Map by the middle of all matrices, and box the most by which any of them differs from it."""
    work, n = scratch.work, len(zonotope)
    row, middle, image = scratch.by_state[0], scratch.by_state[1], scratch.by_column[0]
    for a in range(n):
        for b in range(n):
            low, high = np.inf, -np.inf
            for corner in range(2 * count):
                entry = steps.maps[_corner(scratch.chosen, corner)][a, b]
                low, high = min(low, entry), max(high, entry)
            middle[b] = (low + high) / 2
        project(zonotope, end, middle, work[a])
        work[a, BOX] = 0.0
        for corner in range(2 * count):
            matrix, moved = steps.maps[_corner(scratch.chosen, corner)], 0.0
            for b in range(n):
                row[b] = matrix[a, b] - middle[b]
                moved += abs(matrix[a, b]) * zonotope[b, BOX]
            moved += _reach(matrix[a, n:], scratch.z_radius[n:])
            project(zonotope, end, row, image)
            work[a, BOX] = max(work[a, BOX], moved + absolute_sum(image, end))


@vector_kernel
def _map_centre(column: int, steps: Steps, count: int, scratch: Scratch) -> None:
    """Enclose the centre's images in a segment, from the first to the farthest, and a box."""
    work, n = scratch.work, len(scratch.work)
    weight, offset = scratch.by_state[0], scratch.by_state[1]
    low, high = scratch.by_state[2], scratch.by_state[3]
    for a in range(n):
        work[a, CENTRE] = _dot(steps.maps[scratch.chosen[0], START, a], scratch.z)
        weight[a] = 1 / max(radius(work, column, a), 1 / HUGE) ** 2
        work[a, column] = low[a] = high[a] = 0.0
    longest = 0.0
    for corner in range(1, 2 * count):
        square = 0.0
        for a in range(n):
            offset[a] = _dot(steps.maps[_corner(scratch.chosen, corner)][a], scratch.z) - work[a, CENTRE]
            square += offset[a] ** 2 * weight[a]
        if square > longest:
            longest = square
            for a in range(n):
                work[a, column] = offset[a]
    for corner in range(1, 2 * count):
        along = 0.0
        for a in range(n):
            offset[a] = _dot(steps.maps[_corner(scratch.chosen, corner)][a], scratch.z) - work[a, CENTRE]
            along += offset[a] * work[a, column] * weight[a]
        share = min(along / longest, 1.0) if 0 < along < np.inf else 0.0
        for a in range(n):
            aside = offset[a] - share * work[a, column]
            low[a], high[a] = min(low[a], aside), max(high[a], aside)
    for a in range(n):
        work[a, column] /= 2
        work[a, CENTRE] += work[a, column] + (low[a] + high[a]) / 2
        work[a, BOX] += (high[a] - low[a]) / 2


@vector_kernel
def _add_remainders(steps: Steps, count: int, scratch: Scratch) -> None:
    for a in range(len(scratch.work)):
        most = 0.0
        for i in range(count):
            step = scratch.chosen[i]
            maps, moved = steps.maps[step], 0.0
            for bow in range(BOWS, REST):
                moved = max(
                    moved, abs(_dot(maps[bow, a], scratch.z)) + _reach(maps[bow, a], scratch.z_radius)
                )
            moved += _reach(maps[REST, a], scratch.z) + _reach(maps[REST, a], scratch.z_radius)
            most = max(most, moved + radius(steps.noise[step], steps.noise.shape[2], a))
        scratch.work[a, BOX] += most


@vector_kernel
def _confine(zonotope: Floats, end: int, state_bound: Floats) -> int:
    """A set that has far outgrown `state_bound` becomes the part of its box that lies within it."""
    outgrown = False
    for a in range(len(zonotope)):
        reach = radius(zonotope, end, a)
        if not abs(zonotope[a, CENTRE]) + reach < HUGE:
            return GONE
        outgrown |= reach > BEYOND_STATE_BOUND * state_bound[a]
    if not outgrown:
        return end
    for a in range(len(zonotope)):
        centre, reach, bound = zonotope[a, CENTRE], radius(zonotope, end, a), state_bound[a]
        low, high = max(centre - reach, -bound), min(centre + reach, bound)
        zonotope[a, CENTRE], zonotope[a, BOX] = (low + high) / 2, abs(high - low) / 2
    return release_box(zonotope, FIRST)


@vector_kernel
def _corner(chosen: Ints, corner: int) -> tuple[int, int]:
    """Each chosen step has two corners: its start and its end."""
    return chosen[corner // 2], END if corner % 2 else START


@vector_kernel
def _dot(row: Floats, values: Floats) -> float:
    total = 0.0
    for b in range(len(row)):
        total += row[b] * values[b]
    return total


@vector_kernel
def _reach(row: Floats, values: Floats) -> float:
    """|row| |values|, where zero times infinity is zero."""
    total = 0.0
    for b in range(len(row)):
        if row[b] != 0:
            total += abs(row[b] * values[b])
    return total
