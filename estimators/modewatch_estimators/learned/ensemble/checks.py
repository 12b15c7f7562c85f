"""Say `unknown` in place of the named mode while the residuals do not fit it.

A gross misfit is a residual past its fast limit, with one sign, for `patience` samples. A slight one is a
moving average past its slow limit, or the loudness, a long average of the size, past its own. Neither counts
while a switch may be under way: when the rival mode fits and may still be named, or for a little while when
any other does. A misfit of the dynamics that comes and goes is one `unknown`.
"""

from typing import Any, NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints, Records
from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN
from modewatch_estimators.base.sensor_health import DEAD_AFTER
from modewatch_estimators.jit.compiled import inline_kernel, inner_kernel
from modewatch_estimators.learned.bank.constants import LONG_GAP
from modewatch_estimators.learned.bank.prediction import Predictions
from modewatch_estimators.learned.ensemble.baseline import (
    Baseline,
    Limits,
    calibration_state,
    deviation,
    extra_noise,
    follow,
    forget_if_mended,
    is_drifting,
    judge_oddness,
    learn,
    leeway,
)
from modewatch_estimators.learned.ensemble.constants import (
    AFTER_GROSS,
    LOUDNESS_IN_DYNAMICS,
    LOUDNESS_IN_LEVEL,
    LOUDNESS_WINDOW,
    MOST_AVERAGE,
    MOST_STEP,
    RECOVERED,
    STAND_INS_SETTLE,
    WARM_UP,
)
from modewatch_estimators.learned.ensemble.residuals import (
    INNOVATION,
    LEVEL,
    RELATION,
    SIZE,
    Regressions,
    measure,
)
from modewatch_schemas.learned_parts import RESIDUALS

_STATUS = np.dtype(
    [
        ("mode", np.int64),  # as it is reported
        ("since", np.int64),
        ("strained", np.int64),  # samples in a row with an average past its limit
        ("awaited", np.int64),  # grows while the named mode misfits
        ("calm", np.int64),  # samples in a row that fit
        ("fitted_at", np.int64),  # the last sample that fitted well
        ("jarred_at", np.int64),  # the last sample of `unknown` at which the dynamics misfitted
        ("jarred_mode", np.int64),  # the mode that they were set against
        ("lull", np.int64),  # the longest pause between such samples, since they began
        ("unsure", np.int64),  # the samples for which the ARX models still look back on a long hole
        ("state", np.int64),  # of the calibration, as it is reported
    ]
)
SWITCHED, RESTATED, DRIFTED = 1, 2, 4
"""The kinds of news, as bits."""
_SLOW_NOISE = 1 / 3
"""An average's noise is smaller than a sample's."""


class Strain(NamedTuple):
    status: Records
    runs: Ints
    """By kind and output, the samples in a row past the fast limit, with the residual's sign."""
    averages: Floats
    """By mode, kind and output, in slow limits."""
    loudness: Floats
    """By mode and output, how far the size's long average lies above the baseline, in its limits."""
    absent: Ints
    """By kind and output, the samples in a row that had no residual. One that is held back counts more."""


class Sample(NamedTuple):
    """The last sample that was judged, by kind and output."""

    residuals: Floats
    deviations: Floats
    shares: Floats
    """Of the fast limits."""
    slow: Floats
    """The slow limits, with their leeway."""
    was_drifting: Ints


def strain_fields(modes: int, p: int) -> dict[str, Any]:
    return {
        "reported": (_STATUS, (1,)),
        "runs": (np.int64, (RESIDUALS, p)),
        "averages": (modes, RESIDUALS, p),
        "loudness": (modes, p),
        "without_residual": (np.int64, (RESIDUALS, p)),
    }


def reset_strain(strain: Strain) -> None:
    strain.status["mode"], strain.status["state"] = UNDECIDED, -1
    strain.status["jarred_mode"] = UNDECIDED


def new_sample(p: int) -> Sample:
    residuals, deviations, shares, slow = np.zeros((4, RESIDUALS, p))
    return Sample(residuals, deviations, shares, slow, np.zeros(p, np.int64))


@inner_kernel
def judge(
    regressions: Regressions,
    limits: Limits,
    own: Baseline,
    strain: Strain,
    health: Records,
    gain_spread: float,
    now: int,
    u: Floats,
    y: Floats,
    seen: Predictions,
    named: Records,
    sample: Sample,
    spare: Sample,
    expected: Floats,
) -> int:
    """Set the one row of `u` and `y` against the mode that is named, and return the news."""
    status, j, rival = strain.status[0], named[0].mode, named[0].rival
    age = now - named[0].since
    trusts_stand_ins = age >= STAND_INS_SETTLE and not status.unsure
    share = _compare(regressions, limits, own, gain_spread, trusts_stand_ins, u, y, seen, 0, j, sample)
    is_strained = share >= 1 or status.strained > 0
    status.awaited = status.awaited + 1 if is_strained else max(status.awaited - 1, 0)
    is_passing = False
    for other in range(len(own.modes) if is_strained or rival != j else 0):
        is_awaited = is_strained and status.mode != UNKNOWN and status.awaited <= limits.grace[other]
        is_rival = other == rival and status.awaited <= limits.longest_wait
        if other != j and not is_passing and (is_rival or is_awaited):
            own_share = _compare(regressions, limits, own, gain_spread, False, u, y, seen, 0, other, spare)
            is_passing = own_share < (max(1, share / 2) if is_rival else 1)
    _count_absences(limits, strain, health, sample)
    # Just after a switch, the ARX models look back on the old mode.
    if not is_passing and age >= limits.memory:
        _average_loudness(limits, own, strain, j, sample)
    mode = _decide(limits, strain, now, j, sample, is_passing)
    news = SWITCHED if mode != status.mode else 0
    status.mode, status.awaited = mode, 0 if news else min(status.awaited, limits.longest_wait + 2)
    news |= _calibrate(limits, own, strain, u, 0, j, sample, is_passing)
    for c in range(y.shape[1]):
        kind = INNOVATION if mode >= 0 and not np.isnan(sample.residuals[INNOVATION, c]) else RELATION
        expected[c] = y[0, c] - sample.residuals[kind, c] + own.followed[j, kind, c]
    return news


@inner_kernel
def _compare(
    regressions: Regressions,
    limits: Limits,
    own: Baseline,
    gain_spread: float,
    trusts_stand_ins: bool,
    u: Floats,
    y: Floats,
    seen: Predictions,
    k: int,
    j: int,
    sample: Sample,
) -> float:
    """Set sample k against mode j, and return the largest share of a fast limit."""
    measure(regressions, u, y, seen, k, j, own.baseline, own.followed, trusts_stand_ins, sample.residuals)
    worst = 0.0
    for c in range(y.shape[1]):
        noise = extra_noise(own, regressions.std, j, c)
        for kind in range(RESIDUALS):
            room, louder = leeway(limits, own, gain_spread, u, k, j, kind, c), 0.0 if kind == SIZE else noise
            gap = deviation(limits, own, j, kind, c, sample.residuals[kind, c])
            share = gap / (limits.fast[j, kind, c] + room + louder)
            sample.deviations[kind, c], sample.shares[kind, c] = (
                gap,
                max(share, 0.0) if kind == SIZE and gap < 0 else share,
            )
            sample.slow[kind, c] = limits.slow[j, kind, c] + room + _SLOW_NOISE * louder
            if abs(sample.shares[kind, c]) > worst:
                worst = abs(sample.shares[kind, c])
    return worst


@inline_kernel
def _count_absences(limits: Limits, strain: Strain, health: Records, sample: Sample) -> None:
    status, step = strain.status[0], 1
    status.unsure = max(status.unsure - 1, 0)
    for c in range(len(health)):
        # A sensor that sticks is not waited for: its readings in between are no better.
        step = DEAD_AFTER if health[c].distrusted else step
    for c in range(strain.absent.shape[1]):
        for kind in range(RESIDUALS):
            strain.absent[kind, c] = (
                strain.absent[kind, c] + step if np.isnan(sample.residuals[kind, c]) else 0
            )
        if strain.absent[LEVEL, c] >= LONG_GAP:
            status.unsure = limits.memory + 1


@inline_kernel
def _is_in_hole(strain: Strain, kind: int, c: int) -> bool:
    """A check waits through a hole, or rare readings would never add up. In a longer one a misfit fades."""
    return bool(0 < strain.absent[kind, c] < DEAD_AFTER)


@inline_kernel
def _average_loudness(limits: Limits, own: Baseline, strain: Strain, j: int, sample: Sample) -> None:
    """Against the baseline and not the followed size, so that noise which grows slowly shows too."""
    for c in range(strain.loudness.shape[1]):
        if strain.absent[SIZE, c] >= DEAD_AFTER:
            strain.loudness[j, c] -= strain.loudness[j, c] / limits.window
        elif not strain.absent[SIZE, c] and own.taken[j, SIZE, c] >= WARM_UP:
            step = (sample.residuals[SIZE, c] - max(own.baseline[j, SIZE, c], 0.0)) / limits.loudness[j, c]
            strain.loudness[j, c] += (min(step, MOST_STEP) - strain.loudness[j, c]) / LOUDNESS_WINDOW


@inline_kernel
def _decide(limits: Limits, strain: Strain, now: int, j: int, sample: Sample, is_passing: bool) -> int:
    status = strain.status[0]
    is_gross, longest = _count_runs(limits, strain, sample, is_passing)
    level, dynamics = _average(limits, strain, j, sample, is_passing, is_gross)
    highest = max(level, dynamics)
    if not is_passing:
        status.strained = status.strained + 1 if highest >= 1 else 0
    status.calm = status.calm + 1 if longest < 2 and highest < RECOVERED and not is_passing else 0
    if not longest and highest < 1 / 2:
        status.fitted_at = now
    # The averages are by mode, so they show a fault in stays that are too short for any patience.
    is_lasting = status.strained >= limits.patience[LEVEL if level >= 1 else INNOVATION]
    is_misfit = is_gross or is_lasting or (level >= MOST_AVERAGE and not is_passing)
    if is_misfit or (status.mode == UNKNOWN and dynamics >= 1):
        _note_misfit(limits, strain, now, j, level < 1 and not _is_level_gross(limits, strain))
    if status.mode == UNKNOWN:
        status.strained = 0
        is_lull = j == status.jarred_mode and now - status.jarred_at < min(
            2 * status.lull, limits.longest_lull
        )
        patience = limits.patience[INNOVATION if status.jarred_mode >= 0 else LEVEL]
        return j if status.calm >= patience and not is_lull else UNKNOWN
    if is_misfit and _is_shown(limits, strain, j):
        return UNKNOWN
    if j != status.jarred_mode:
        status.jarred_mode = UNDECIDED
    # A mode is not named while it misfits, or the way to `unknown` would lead through every other mode.
    is_doubtful = j != status.mode and longest >= (2 if status.mode >= 0 else 1) and _is_far(sample)
    return int(status.mode) if is_doubtful else j


@inline_kernel
def _note_misfit(limits: Limits, strain: Strain, now: int, j: int, is_of_dynamics: bool) -> None:
    status = strain.status[0]
    pause = now - status.jarred_at
    is_relapse = j == status.jarred_mode and pause <= limits.longest_lull
    status.lull = max(status.lull, pause) if is_relapse else 0
    status.jarred_at, status.jarred_mode = now, j if is_of_dynamics else UNDECIDED


@inline_kernel
def _is_level_gross(limits: Limits, strain: Strain) -> bool:
    for c in range(strain.runs.shape[1]):
        if max(abs(strain.runs[LEVEL, c]), abs(strain.runs[RELATION, c])) >= limits.patience[LEVEL]:
            return True
    return False


@inline_kernel
def _is_shown(limits: Limits, strain: Strain, j: int) -> bool:
    """Whether this sample has a residual that misfits. The event names it, so it does not come in a hole."""
    for kind in range(RESIDUALS):
        for c in range(strain.runs.shape[1]):
            average = strain.averages[j, kind, c]
            average = max(average, strain.loudness[j, c]) if kind == SIZE else abs(average)
            if not strain.absent[kind, c] and (
                average >= 1 or abs(strain.runs[kind, c]) >= limits.patience[kind]
            ):
                return True
    return False


@inline_kernel
def _is_far(sample: Sample) -> bool:
    farthest = 0.0
    for c in range(sample.shares.shape[1]):
        if abs(sample.shares[LEVEL, c]) > farthest:
            farthest = abs(sample.shares[LEVEL, c])
    return farthest > 2


@inline_kernel
def _is_off(sample: Sample) -> bool:
    for c in range(sample.shares.shape[1]):
        if abs(sample.shares[LEVEL, c]) >= 1 or abs(sample.shares[RELATION, c]) >= 1:
            return True
    return False


@inline_kernel
def _count_runs(limits: Limits, strain: Strain, sample: Sample, is_passing: bool) -> tuple[bool, int]:
    """Return whether a run has outlasted its patience, and the longest."""
    is_gross, longest = False, 0
    for kind in range(RESIDUALS):
        for c in range(strain.runs.shape[1]):
            run, share = strain.runs[kind, c], sample.shares[kind, c]
            if is_passing or strain.absent[kind, c] >= DEAD_AFTER:
                run -= np.sign(run)
            elif abs(share) >= 1:
                run = max(run, 0) + 1 if share > 0 else min(run, 0) - 1
            elif not strain.absent[kind, c]:
                run = 0
            patience = limits.patience[kind]
            strain.runs[kind, c] = min(max(run, -patience), patience)
            is_gross, longest = is_gross or abs(run) >= patience, max(longest, abs(run))
    return is_gross, longest


@inline_kernel
def _average(
    limits: Limits, strain: Strain, j: int, sample: Sample, is_passing: bool, is_gross: bool
) -> tuple[float, float]:
    """Return the highest average of the levels and relations, and that of the dynamics."""
    most, level, dynamics = AFTER_GROSS if is_gross else MOST_AVERAGE, 0.0, 0.0
    for kind in range(RESIDUALS):
        for c in range(strain.runs.shape[1]):
            average, step = strain.averages[j, kind, c], sample.deviations[kind, c] / sample.slow[kind, c]
            if not (is_passing or _is_in_hole(strain, kind, c)):
                step = 0.0 if np.isnan(step) else min(max(step, -MOST_STEP), MOST_STEP)
                average += (step - average) / limits.window
            strain.averages[j, kind, c] = average = min(max(average, -most), most)
            if kind <= RELATION:
                level = max(level, abs(average))
            else:
                dynamics = max(dynamics, average if kind == SIZE else abs(average))
    most = LOUDNESS_IN_DYNAMICS if is_gross or dynamics >= 1 else MOST_AVERAGE
    if level >= 1 or (is_gross and _is_level_gross(limits, strain)):
        most = LOUDNESS_IN_LEVEL
    for c in range(strain.runs.shape[1]):
        strain.loudness[j, c] = min(strain.loudness[j, c], most)
        dynamics = max(dynamics, strain.loudness[j, c])
    return level, dynamics


@inline_kernel
def _calibrate(
    limits: Limits, own: Baseline, strain: Strain, u: Floats, k: int, j: int, sample: Sample, is_passing: bool
) -> int:
    status, mode, news = strain.status[0], own.modes[j], 0
    # The first samples weigh most. One whose level is off would pass for noise, and so widen its own limit.
    learns = status.mode == j and not is_passing and (mode.samples >= WARM_UP or not _is_off(sample))
    own.totals[0].rejected += status.mode == UNKNOWN
    if mode.oddness >= (1 / 2 if status.mode == UNKNOWN else 1) and not is_passing:
        forget_if_mended(limits, own, j, sample.residuals, strain.loudness)
    if learns:
        learn(limits, own, u, k, j, sample.residuals, sample.shares, strain.loudness)
    if not is_passing:
        follow(limits, own, j, sample.residuals, sample.shares, strain.averages, learns)
    if learns and mode.samples % WARM_UP == 0 and mode.samples > WARM_UP:
        judge_oddness(limits, own, j)
        for c in range(len(sample.was_drifting)):
            sample.was_drifting[c] = own.drifting[j, c]
            own.drifting[j, c] = is_drifting(limits, own, j, c)
            news |= DRIFTED if own.drifting[j, c] != sample.was_drifting[c] else 0
    state = calibration_state(limits, own)
    if state != status.state:
        status.state, news = state, news | RESTATED
    return news
