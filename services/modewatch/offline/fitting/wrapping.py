"""Tell a channel that wraps round, as an angle does from 359 to 0 degrees."""

import math
import re

import numpy as np

from modewatch_estimators.base.arrays import Floats

_TURNS = (360.0, 2 * math.pi, 24.0, 400.0, 1024.0, 4096.0, 65536.0)
"""Degrees, radians, the hour of the day, gons, and the counts of an encoder."""
_ANGLE = re.compile(
    r"(?i)angle|heading|direction|azimuth|yaw|theta|winkel|richtung|(?<![a-z])(?:w|wind)?dir(?![a-z])|^phase$"
)


def wraps_at(name: str, values: Floats) -> float | None:
    """The length of one turn, if the channel's leaps from end to end are small steps round a circle."""
    low, high = float(values.min()), float(values.max())
    for turn in _TURNS:
        bottom = 0.0 if low >= 0 else -turn / 2
        inside = bottom - 1e-3 * turn <= low and high <= bottom + 1.001 * turn
        if inside and high - low > 0.9 * turn and _goes_round(values, turn, named=bool(_ANGLE.search(name))):
            return turn
    return None


def _goes_round(values: Floats, turn: float, *, named: bool) -> bool:
    unwrapped = np.unwrap(values, period=turn)
    leaps, steps = np.abs(np.diff(values)) > turn / 2, np.abs(np.diff(unwrapped))
    if named or leaps.all() or not leaps.any():
        return named and bool(leaps.any())
    # A power that switches between 0 and 358 W leaps too, but goes nowhere in between.
    low, high = np.quantile(unwrapped, [0.05, 0.95])
    travels = high - low > max(10 * steps.mean(), 0.05 * turn) and steps.mean() < 0.2 * turn
    # A vane that flutters round north goes nowhere either, but often crosses when it is within a step.
    near = np.abs((values[:-1] - values.min() + turn / 2) % turn - turn / 2) < np.median(steps)
    flutters = np.count_nonzero(leaps & near) > max(0.15 * np.count_nonzero(near), 10)
    flutters &= turn - np.ptp(values) < 0.075 * (high - low) and steps.mean() < 0.1 * turn
    ends = values[np.r_[leaps, False]], values[np.r_[False, leaps]]
    rests = np.mean(np.isin(values, [np.min(ends), np.max(ends)])) > 0.15
    # Noise and set points leap too, and by so much that it is no small step either way round.
    gentle = np.median(steps[leaps]) <= min(2 * np.quantile(steps[~leaps], 0.99), 0.25 * turn)
    return bool((travels or flutters) and gentle and not rests)
