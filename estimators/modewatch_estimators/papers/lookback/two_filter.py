"""The two-filter formula: join the old mode's forward filter to a new mode's backward filter."""

import math

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.jit.compiled import inline_kernel, lean_kernel
from modewatch_estimators.papers.lookback.affine import AffineSystem, forcing
from modewatch_estimators.papers.lookback.information import Sweep, clear, givens_update, log_determinant

COST, LOG_DET, INSTANT, COST_APART, LAG_PRODUCT = range(5)
"""The rows that `join` fills. The cost apart leaves out the step across the switch."""

_STATE, _GAP, _EQUATION = 1, 2, 3
"""The rows of `work` beyond row n, the last of its triangle."""


@lean_kernel
def join(
    system: AffineSystem,
    old: int,
    new: int,
    samples: Floats,
    before: Sweep,
    after: Sweep,
    between_samples: bool,
    out: Floats,
    work: Floats,
) -> None:
    """Fill column c of `out` for a switch that sample c first shows.

    A switch that came a share `early` of a period before c moves the state by that share of the gap
    between the two modes' steps. `work` has n + 4 rows and n + 2 columns.
    """
    n = system.F.shape[1]
    for c in range(out.shape[1]):
        clear(work)
        if between_samples and c > 0 and not math.isnan(samples[c - 1, system.G.shape[2] - 1]):
            _find_gap(system, old, new, samples, c - 1, before.information[c - 1], work)
        cost = _stack(before.information[c], after.information[c], work)
        early = min(max(work[n, n + 1] / work[n, n], 0.0), 1.0) if work[n, n] > 0.0 else 0.0
        cost += (work[n, n] * early - work[n, n + 1]) ** 2
        out[COST_APART, c] = before.cost[c] + after.cost[c]
        out[LAG_PRODUCT, c] = before.lag_product[c] + after.lag_product[c]
        out[COST, c] = out[COST_APART, c] + cost
        out[LOG_DET, c] = before.log_det[c] + after.log_det[c] + log_determinant(work, n)
        out[INSTANT, c] = c - early


@inline_kernel
def _stack(before: Floats, after: Floats, work: Floats) -> float:
    """Triangularise both in the unknowns [state, early], given the gap between the steps."""
    n, cost = len(before), 0.0
    for a in range(n):
        for b in range(n):
            work[a, b] = before[a, b]
        work[a, n], work[a, n + 1] = 0.0, before[a, n]
    for a in range(n):
        moved = 0.0
        for b in range(n):
            work[n + _EQUATION, b] = after[a, b]
            moved += after[a, b] * work[n + _GAP, b]
        work[n + _EQUATION, n], work[n + _EQUATION, n + 1] = moved, after[a, n]
        cost += givens_update(work, n + 1, work)
    return cost


@inline_kernel
def _find_gap(
    system: AffineSystem, old: int, new: int, samples: Floats, k: int, information: Floats, work: Floats
) -> None:
    """Solve for the state at k, and for the gap between the two modes' steps from it."""
    n = system.F.shape[1]
    for a in range(n - 1, -1, -1):
        total = information[a, n]
        for b in range(a + 1, n):
            total -= information[a, b] * work[n + _STATE, b]
        work[n + _STATE, a] = total / information[a, a]
    for a in range(n):
        gap = forcing(system, new, samples, k, a) - forcing(system, old, samples, k, a)
        for b in range(n):
            gap += (system.F[new, a, b] - system.F[old, a, b]) * work[n + _STATE, b]
        work[n + _GAP, a] = gap
