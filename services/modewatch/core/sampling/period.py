"""The sample period, from timestamps that are rounded, jittered and sometimes absent."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats

_LONGEST_STEP = 10
"""In periods. Over a longer step the number of absent samples is not sure."""
_CLOCK_DRIFT = 1e-4


def estimate_period(batches: Iterable[Floats], magnitude: float, *, quickest: bool = False) -> float | None:
    """The roundest period that fits the steps between rows. `magnitude` is the size of the times.

    Where a logger changes its rate, that is the one it keeps for most of the time, or the `quickest`.
    """
    guess, span, periods, squares, count, doubtful, runs = 0.0, 0.0, 0.0, 0.0, 0, 0, 0
    for batch in batches:
        if not len(steps := batch[batch > 0]):
            continue
        guess = guess or (_first_guess(steps) if quickest else _main_cadence(steps, _first_guess(steps)))
        short = steps[steps < (_LONGEST_STEP + 0.5) * guess]
        short = short[~_beside_extra_rows(short / guess)]
        multiples = np.rint(short / guess)
        errors = short / guess - multiples
        span, periods = span + float(short.sum()), periods + float(multiples.sum())
        squares, count = squares + float(np.square(errors).sum()), count + len(short)
        doubtful += int(np.count_nonzero(np.abs(errors) > 0.4))
        runs += 1 + len(steps) - len(short)
    if not periods:
        return guess or None
    period = span / periods
    # The errors of neighbouring steps cancel, so only the ends of each run count.
    rounding = 3 * math.sqrt(squares / count) + 2 * math.ulp(magnitude) / period
    tolerance = (rounding * math.sqrt(runs) + 2 * math.sqrt(doubtful)) / periods
    return next(
        (value for value, slack in _round_values(period) if abs(value / period - 1) <= tolerance + slack),
        period,
    )


def fits_period(steps: Floats, period: float) -> bool:
    """Whether rows come at this period, give or take jitter and absent rows."""
    steps = steps[steps > 0]
    if len(steps) < 3:
        return True
    tolerance = 0.01 + 0.75 / len(steps)

    def candidates() -> Iterator[float]:
        yield estimate_period([steps], 0.0) or period
        yield estimate_period([steps], 0.0, quickest=True) or period
        # Stamps coarser than the period make steps of two sizes, whose mean is the period.
        if len(near := steps[steps < 2.5 * period]) > len(steps) / 2:
            yield float(near.mean())

    return any(abs(candidate / period - 1) <= tolerance for candidate in candidates())


def _beside_extra_rows(steps: Floats) -> Flags:
    """In periods. Where the other steps are exact, a short one is no jitter but a row between two samples."""
    short = steps < 0.6
    beside = short | np.r_[short[1:], False] | np.r_[False, short[:-1]]
    rest = steps[~beside]
    exact = len(rest) >= 5 and np.median(np.abs(rest - np.rint(rest))) < 0.05
    return beside if exact else np.zeros(len(steps), np.bool_)


def _main_cadence(steps: Floats, guess: float) -> float:
    """A slower step than the guess, if rows keep to it one after another for most of the time."""
    steady = np.sort(steps[1:][np.abs(steps[1:] / steps[:-1] - 1) < 0.05])
    if len(steady) < 10:
        return guess
    step = float(steady[np.searchsorted(np.cumsum(steady), steady.sum() / 2)])
    own = steady[np.abs(steady / step - 1) < 0.05]
    lasts = own.sum() > steps[steps < _LONGEST_STEP * step].sum() / 2 and len(own) > len(steps) / 5
    return step if lasts and step > 1.15 * guess else guess


def _first_guess(steps: Floats) -> float:
    guess = float(np.quantile(steps, 0.5, method="lower"))
    # Where most rows are absent, the median is a multiple of the period.
    while len(shorter := steps[steps < 0.7 * guess]) > len(steps) / 20:
        smaller = float(np.quantile(shorter, 0.5, method="lower"))
        if smaller < guess / _LONGEST_STEP:
            break
        multiples = steps[steps < 2 * guess] / smaller
        if np.abs(multiples - np.rint(multiples)).mean() > 0.1:
            break
        guess = smaller
    single = steps[np.abs(steps / guess - 1) < 0.9]
    return float(single.mean()) if single.std() > 0.1 * guess and _is_smooth(single / guess) else guess


def _is_smooth(steps: Floats) -> bool:
    """Jitter spreads steps evenly round the period, so that their mean is better than their median."""
    return abs(float(steps.mean()) - 1) < 0.03


def _round_values(period: float) -> Iterator[tuple[float, float]]:
    """Ever more exact periods and rates, each with the drift that a clock meant for it may have."""
    for digits in range(1, 16):
        slack = _CLOCK_DRIFT if digits <= 2 else 1e-14
        pair = float(f"{period:.{digits}g}"), 1 / float(f"{1 / period:.{digits}g}")
        for value in sorted(
            pair, key=lambda value: abs(value - period) - 1e-12 * period * (value == pair[0])
        ):
            yield value, slack
