"""Cut a zonotope down to the states that agree with a sample's measurements."""

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats
from modewatch_estimators.bounded.sets.constants import HUGE, ROUNDING
from modewatch_estimators.bounded.sets.lines import pin_line
from modewatch_estimators.bounded.sets.tables import Scratch, Sensors
from modewatch_estimators.bounded.sets.zonotopes import (
    BOX,
    CENTRE,
    FIRST,
    GONE,
    absolute_sum,
    fill_scale,
    project,
    regress,
    shear,
)
from modewatch_estimators.jit.compiled import vector_kernel

ONLY_TEST = -1
"""In place of the number of lines: there are none, and the set is to be left as it is."""


@vector_kernel
def correct(
    zonotope: Floats,
    end: int,
    lines: Floats,
    free: int,
    sensors: Sensors,
    mode: int,
    y: Floats,
    outside: Flags,
    scratch: Scratch,
) -> tuple[int, int]:
    """Take each output in turn, and return the new `end` and number of lines.

    If no state of the set can give an output, that is marked in `outside`, and `end` is GONE.
    """
    seen, gain, refuted = scratch.by_column[0], scratch.by_state[1], False
    for output in range(len(y)):
        row = sensors.maps[mode, output]
        error, slack = strip(zonotope, row, sensors.bound[mode, output], y[output], scratch)
        if np.isnan(y[output]) or slack == np.inf:
            continue
        project(zonotope, end, row, seen)
        reach = absolute_sum(seen, end) * (1 + ROUNDING)
        if abs(error) < HUGE and free > 0 and pin_line(lines, free, row, gain):
            free -= 1
        elif not abs(error) <= reach + slack:
            outside[output] = refuted = True
            continue
        elif free == ONLY_TEST:
            continue
        else:
            # Only the part of the strip that meets the set matters.
            low, high = max(error - slack, -reach), min(error + slack, reach)
            error, slack = (low + high) / 2, abs(high - low) / 2
            error -= _trim(zonotope, end, seen, error, slack, reach)
            _kalman_gain(zonotope, end, seen, slack, gain, scratch)
        # For any gain K, a state with |h x - y| <= slack equals x + K (y - h x) + K v for a |v| <= slack.
        shear(zonotope, end, gain, seen)
        for a in range(len(zonotope)):
            operands = abs(zonotope[a, CENTRE]) + abs(gain[a]) * (abs(error) + slack + reach)
            zonotope[a, BOX] += ROUNDING * operands
            zonotope[a, CENTRE] += gain[a] * error
            zonotope[a, end] = gain[a] * slack
        end += 1
    return (GONE if refuted else end), free


@vector_kernel
def strip(zonotope: Floats, row: Floats, slack: float, y: float, scratch: Scratch) -> tuple[float, float]:
    """How far the reading is from the centre's, and how much of that the generators need not explain."""
    n = len(zonotope)
    m = len(row) - n - 1
    expected, size = row[n + m], abs(row[n + m])
    for b in range(n + m):
        if row[b] != 0:
            value = zonotope[b, CENTRE] if b < n else scratch.z[b + m]
            expected += row[b] * value
            size += abs(row[b] * value)
            slack += abs(row[b]) * (zonotope[b, BOX] if b < n else scratch.z_radius[b + m])
    return y - expected, slack + ROUNDING * (size + slack + min(abs(y), HUGE))


@vector_kernel
def _trim(zonotope: Floats, end: int, seen: Floats, error: float, slack: float, reach: float) -> float:
    """Shorten each generator whose far end no state in the strip can use. Return how far the centre moved."""
    overlap, moved = (reach + slack) * (1 + ROUNDING) - abs(error), 0.0
    for g in range(FIRST, end):
        if 2 * abs(seen[g]) > overlap:
            kept = overlap / (2 * abs(seen[g]))
            shift = (1 - kept) * np.sign(seen[g]) * np.sign(error)
            for a in range(len(zonotope)):
                zonotope[a, CENTRE] += shift * zonotope[a, g]
                zonotope[a, BOX] += ROUNDING * abs(zonotope[a, g])
                zonotope[a, g] *= kept
            moved += shift * seen[g]
            seen[g] *= kept
    return moved


@vector_kernel
def _kalman_gain(
    zonotope: Floats, end: int, seen: Floats, slack: float, gain: Floats, scratch: Scratch
) -> None:
    """P h / (h P h + r), with each generator weighted as in `regress`, the new one too."""
    scale = scratch.by_state[0]
    fill_scale(zonotope, end, scale)
    variance = regress(zonotope, end, seen, scale, gain, scratch.by_column[1])
    square = 0.0
    for a in range(len(zonotope)):
        square += (gain[a] * scale[a]) ** 2
    held = variance * np.sqrt(square)
    for a in range(len(zonotope)):
        gain[a] = gain[a] * (held / (held + slack)) if 0 < held < np.inf else 0.0
