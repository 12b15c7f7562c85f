"""From zonotopes to the intervals that are reported."""

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.bounded.sets.constants import HUGE, ROUNDING
from modewatch_estimators.bounded.sets.correction import strip
from modewatch_estimators.bounded.sets.tables import Scratch, Sensors
from modewatch_estimators.bounded.sets.zonotopes import CENTRE, radius
from modewatch_estimators.jit.compiled import vector_kernel


@vector_kernel
def clear_interval(lo: Floats, hi: Floats) -> None:
    for a in range(len(lo)):
        lo[a], hi[a] = np.inf, -np.inf


@vector_kernel
def widen_interval(
    zonotope: Floats,
    end: int,
    sensors: Sensors,
    mode: int,
    y: Floats,
    lo: Floats,
    hi: Floats,
    scratch: Scratch,
) -> None:
    """Widen [lo, hi] until it holds the part of the set's box that agrees with the outputs `y`.

    A corrected zonotope still juts out of a sensor's strip, and no interval should be wider than that.
    """
    n, reach, low, high = len(zonotope), scratch.by_state[0], scratch.by_state[1], scratch.by_state[2]
    for a in range(n):
        reach[a] = high[a] = radius(zonotope, end, a) * (1 + ROUNDING)
        low[a] = -reach[a]
    for output in range(len(y)):
        row = sensors.maps[mode, output]
        error, slack = strip(zonotope, row, sensors.bound[mode, output], y[output], scratch)
        for a in range(n):
            slack += abs(row[a]) * reach[a]
        for a in range(n):
            if row[a] != 0 and abs(error) <= slack < HUGE:
                width = (slack * (1 + ROUNDING) - abs(row[a]) * reach[a]) / abs(row[a])
                low[a], high[a] = max(low[a], error / row[a] - width), min(high[a], error / row[a] + width)
    for a in range(n):
        centre, rounding = zonotope[a, CENTRE], ROUNDING * abs(zonotope[a, CENTRE])
        lo[a] = min(lo[a], centre + min(low[a], high[a]) - rounding)
        hi[a] = max(hi[a], centre + max(low[a], high[a]) + rounding)


@vector_kernel
def finish_interval(lo: Floats, hi: Floats, state_bound: Floats, trusted: bool, middle: Floats) -> bool:
    """Cut the interval to `state_bound`, find its middle, and return whether it is a guarantee.

    If it is not, it becomes NaN. If it is empty or unbounded, so does its middle.
    """
    bounded = True
    for a in range(len(lo)):
        bounded &= -HUGE < lo[a] <= hi[a] < HUGE
    for a in range(len(lo)):
        if lo[a] <= state_bound[a] and hi[a] >= -state_bound[a]:
            lo[a], hi[a] = max(lo[a], -state_bound[a]), min(hi[a], state_bound[a])
        middle[a] = (lo[a] + hi[a]) / 2 if bounded else np.nan
        if not (bounded and trusted):
            lo[a] = hi[a] = np.nan
    return bounded and trusted
