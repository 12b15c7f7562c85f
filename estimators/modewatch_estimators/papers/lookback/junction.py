"""Join what the old mode says before a switch to what a new mode says after it."""

import math

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.jit.compiled import inline_kernel, lean_kernel
from modewatch_estimators.papers.lookback.information import Sweep, absorb, clear, log_determinant
from modewatch_estimators.papers.lookback.plant import Plant, forcing


@lean_kernel
def join(
    plant: Plant,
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

    Its rows are the cost, the spread, the time, the cost without the step across the switch, and its echo.
    A switch that came a share `early` of a period before c moves the state by that share of the gap
    between the two modes' steps. `work` has n + 4 rows and n + 2 columns.
    """
    n = plant.F.shape[1]
    for c in range(out.shape[1]):
        clear(work)
        if between_samples and c > 0 and not math.isnan(samples[c - 1, plant.G.shape[2] - 1]):
            _find_gap(plant, old, new, samples, c - 1, before.known[c - 1], work)
        cost = _stack(before.known[c], after.known[c], work)
        early = min(max(work[n, n + 1] / work[n, n], 0.0), 1.0) if work[n, n] > 0.0 else 0.0
        cost += (work[n, n] * early - work[n, n + 1]) ** 2
        out[3, c] = before.cost[c] + after.cost[c]
        out[4, c] = before.echo[c] + after.echo[c]
        out[0, c] = out[3, c] + cost
        out[1, c] = before.spread[c] + after.spread[c] + log_determinant(work, n)
        out[2, c] = c - early


@inline_kernel
def _stack(before: Floats, after: Floats, work: Floats) -> float:
    """Triangularise both in the unknowns [state, early]. The gap between the steps is in row n + 2."""
    n, cost = len(before), 0.0
    for a in range(n):
        for b in range(n):
            work[a, b] = before[a, b]
        work[a, n], work[a, n + 1] = 0.0, before[a, n]
    for a in range(n):
        moved = 0.0
        for b in range(n):
            work[n + 3, b] = after[a, b]
            moved += after[a, b] * work[n + 2, b]
        work[n + 3, n], work[n + 3, n + 1] = moved, after[a, n]
        cost += absorb(work, n + 1, work)
    return cost


@inline_kernel
def _find_gap(plant: Plant, old: int, new: int, samples: Floats, k: int, known: Floats, work: Floats) -> None:
    """Solve for the state at k, into row n + 1, and put the gap between the steps from it in row n + 2."""
    n = plant.F.shape[1]
    for a in range(n - 1, -1, -1):
        total = known[a, n]
        for b in range(a + 1, n):
            total -= known[a, b] * work[n + 1, b]
        work[n + 1, a] = total / known[a, a]
    for a in range(n):
        gap = forcing(plant, new, samples, k, a) - forcing(plant, old, samples, k, a)
        for b in range(n):
            gap += (plant.F[new, a, b] - plant.F[old, a, b]) * work[n + 1, b]
        work[n + 2, a] = gap
