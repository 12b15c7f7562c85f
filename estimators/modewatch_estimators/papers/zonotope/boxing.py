"""The reduction of Remark 1, after Combastel."""

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.bounded.sets.constants import ROUNDING
from modewatch_estimators.bounded.sets.tables import Scratch
from modewatch_estimators.bounded.sets.zonotopes import BOX, FIRST, release_box, square_lengths
from modewatch_estimators.jit.compiled import vector_kernel


@vector_kernel
def box_shortest(zonotope: Floats, end: int, order: int, scratch: Scratch) -> int:
    """Leave at most `order` generators: the longest, and a box along the axes around the others."""
    n, unit, squares = len(zonotope), scratch.by_state[0], scratch.by_column[0]
    if end - FIRST <= order:
        return end
    for a in range(n):
        unit[a] = 1.0
    square_lengths(zonotope, end, unit, squares)
    kept = FIRST
    for g in range(FIRST, end):
        longer = 0
        for other in range(FIRST, end):
            longer += squares[other] > squares[g] or (squares[other] == squares[g] and other < g)
        for a in range(n):
            if longer < order - n:
                zonotope[a, kept] = zonotope[a, g]
            else:
                zonotope[a, BOX] += abs(zonotope[a, g]) * (1 + ROUNDING)
        kept += longer < order - n
    return release_box(zonotope, kept)
