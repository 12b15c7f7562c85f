"""Enclose one zonotope, or two, in a zonotope with few generators.

What is given up goes into a parallelotope, which is found one edge at a time: the edge takes all of the
generators that one row of a frame can see. The result is sound for any frame, and exact along its first row.
"""

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.bounded.sets.constants import ROUNDING
from modewatch_estimators.bounded.sets.tables import Scratch
from modewatch_estimators.bounded.sets.zonotopes import (
    BOX,
    CENTRE,
    FIRST,
    absolute_sum,
    copy_set,
    fill_scale,
    project,
    radius,
    regress,
    release_box,
    shear,
    square_lengths,
)
from modewatch_estimators.jit.compiled import vector_kernel


@vector_kernel
def store_reduced(end: int, target: Floats, limit: int, frame: Floats, scratch: Scratch) -> int:
    """Move the set in `scratch.work` to `target`. If it has over `limit` columns, leave half as many.

    Leaving half saves time, and width too: what has been enclosed once is not soon enclosed again.
    """
    work, n = scratch.work, len(target)
    if end <= limit:
        copy_set(work, end, target)
        return end
    end = release_box(work, end)
    scale, squares = scratch.by_state[0], scratch.by_column[0]
    fill_scale(work, end, scale)
    square_lengths(work, end, scale, squares)
    kept, dropped, most = FIRST, FIRST, (limit - FIRST) // 2 - n
    for g in range(FIRST, end):
        longer = 0
        for other in range(FIRST, end):
            longer += squares[other] > squares[g]
        if longer < most and kept - FIRST < most:
            for a in range(n):
                target[a, kept] = work[a, g]
            kept += 1
        else:
            for a in range(n):
                work[a, dropped] = work[a, g]
            dropped += 1
    for a in range(n):
        target[a, CENTRE], target[a, BOX] = work[a, CENTRE], 0.0
    return _add_edges(target, kept, dropped, dropped, frame, scratch)


@vector_kernel
def enclose_both(
    target: Floats, end: int, second: Floats, second_end: int, frame: Floats, scratch: Scratch
) -> int:
    """Replace `target` by a parallelotope that holds both sets."""
    work, joined = scratch.work, end + second_end - FIRST + 1
    copy_set(target, end, work)
    for a in range(len(target)):
        for g in range(FIRST, second_end):
            work[a, end + g - FIRST] = second[a, g]
        work[a, joined - 1] = second[a, CENTRE] - target[a, CENTRE]
        target[a, BOX] = max(target[a, BOX], second[a, BOX])
    fill_scale(work, joined, scratch.by_state[0])
    return _add_edges(target, FIRST, end, joined, frame, scratch)


@vector_kernel
def _add_edges(target: Floats, place: int, split: int, end: int, frame: Floats, scratch: Scratch) -> int:
    """Enclose the columns of `scratch.work` in edges, which are added to `target` from `place` on.

    The columns from `split` on, if any, are a second set, and the last is the way to its centre.
    """
    work, n = scratch.work, len(target)
    scale, edge, seen = scratch.by_state[0], scratch.by_state[1], scratch.by_column[0]
    for i in range(n):
        project(work, end, frame[i], seen)
        regress(work, end, seen, scale, edge, scratch.by_column[1])
        shear(work, end, edge, seen)
        high = absolute_sum(seen, split)
        low = -high
        if split < end:
            reach = absolute_sum(seen[split - FIRST :], end - 1 - split + FIRST)
            low, high = min(low, seen[end - 1] - reach), max(high, seen[end - 1] + reach)
        for a in range(n):
            target[a, CENTRE] += edge[a] * (low + high) / 2
            target[a, place + i] = edge[a] * (high - low) / 2
    for a in range(n):
        rounding = ROUNDING * (abs(target[a, CENTRE]) + radius(target, place + n, a))
        target[a, BOX] += absolute_sum(work[a], end) + rounding
    return place + n
