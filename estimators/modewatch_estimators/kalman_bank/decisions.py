"""While tracking: when to name another mode, and when to give up and search."""

import math

from modewatch_estimators.jit.compiled import inner_kernel
from modewatch_estimators.kalman_bank.arrays import Design, Memory, Scratch
from modewatch_estimators.kalman_bank.calibration import end_run, forget_calibration
from modewatch_estimators.kalman_bank.constants import (
    BURST_SAMPLES,
    BURST_SURCHARGE,
    CONTENDER,
    FATAL_MISFIT,
    GOOD_FIT,
    HAZARD,
    LEAD_NEEDED,
    LONGEST_DOUBT,
    MISFIT_OF_CHANGE,
    OLDEST_TESTED,
    SAMPLES_AFTER_SWITCH,
    SURE,
    TEST_SPACING,
    WORTH_TESTING,
    YOUNGEST,
)
from modewatch_estimators.kalman_bank.glr import earliest_rerun, glr_test, misfit_onset
from modewatch_estimators.kalman_bank.sensors import blame_stuck_sensor
from modewatch_estimators.kalman_bank.tracking import forget_rivals, misfit


@inner_kernel
def decide(design: Design, memory: Memory, scratch: Scratch, total: float, index: int) -> bool:
    """Act on a change that has been noticed. Return whether the current mode is in doubt.

    The leading rival is named once its odds reach the threshold and LEAD_NEEDED times the others', and
    neither the GLR test nor its CUSUM speaks against it. If nothing fits, a search begins.
    """
    status, odds, outputs = memory.status[0], memory.odds, len(memory.used)
    current_misfit = misfit(memory.cusum, status.mode, outputs)
    if total < design.noticeable / 10 and current_misfit < MISFIT_OF_CHANGE / 2:
        status.noticed_at = -1
    is_misfit = current_misfit >= MISFIT_OF_CHANGE + status.advantage
    if total < design.threshold * math.exp(status.advantage) and not is_misfit:
        return False
    _keep_odds_finite(memory, total)
    if status.inputs_missing or status.outputs_missing:
        return True
    best = _leader(memory)
    onset = misfit_onset(memory, index) if is_misfit and odds[best] < CONTENDER else memory.onset[best]
    age = index - round(onset)
    # On its way to one mode, a machine may resemble another for a while.
    if max(age, index - status.noticed_at) < max(YOUNGEST, 0 if is_misfit else design.switch_samples // 2):
        return True
    surcharge = BURST_SURCHARGE * max(1 - age / BURST_SAMPLES, 0.0)
    needed = (design.threshold * math.exp(status.advantage)) ** (1 + surcharge)
    if age <= OLDEST_TESTED and index - age >= earliest_rerun(memory, index):
        # The GLR test seldom raises the odds by more than a little, and is costly.
        if index < status.test_at or (odds[best] < needed / WORTH_TESTING and not is_misfit):
            return True
        glr_test(design, memory, scratch, best, index - age, index)
        best, status.test_at = _leader(memory), index + 1 + age // TEST_SPACING
    others, best_misfit = _odds_of_others(memory, best), misfit(memory.cusum, best, outputs)
    wins = odds[best] >= max(needed, LEAD_NEEDED * others) and best_misfit < GOOD_FIT
    is_lost = best_misfit >= FATAL_MISFIT if odds[best] >= CONTENDER else is_misfit
    if wins or is_lost or index - status.noticed_at > LONGEST_DOUBT:
        _conclude(design, memory, best, wins, memory.onset[best] if wins else onset, others, index)
    return bool(status.noticed_at >= 0)


@inner_kernel
def _conclude(
    design: Design, memory: Memory, best: int, wins: bool, onset: float, others: float, index: int
) -> None:
    status = memory.status[0]
    for o in range(len(memory.used)):
        memory.switch_evidence[o] = memory.evidence[best, o] if wins else memory.cusum[status.mode, o].misfit
    if blame_stuck_sensor(memory, index - onset, wins):
        forget_rivals(memory, index)
    elif wins:
        status.confidence = memory.odds[best] / (memory.odds[best] + others + 1 / HAZARD)
        announce(design, memory, best, onset, status.noticed_at)
        forget_rivals(memory, index)
        end_run(memory, max(status.calibrate_at, index + SAMPLES_AFTER_SWITCH))
    else:
        begin_search(memory, onset, index)


@inner_kernel
def begin_search(memory: Memory, lost_at: float, index: int) -> None:
    status = memory.status[0]
    status.lost_at, status.searching, status.search_samples, status.failures = lost_at, 1, -1, 0
    status.recorded_to = index
    # What was learned under a doubtful name could make every true mode look wrong.
    if status.confidence < SURE:
        forget_calibration(memory)
    end_run(memory, index)


@inner_kernel
def announce(design: Design, memory: Memory, mode: int, onset: float, detected: int) -> None:
    """Leave a switch for the estimator to report, with `switch_evidence`."""
    status = memory.status[0]
    # A first mode may have begun long ago. An onset is an estimate, so it gets some slack too.
    held = design.dwell - 1 - design.dwell // 20 if status.mode >= 0 and mode >= 0 else 0
    for o in range(len(memory.used) if status.mode < 0 else 0):
        memory.switch_evidence[o] = 0.0
    status.mode, status.switched, status.switched_at, status.detected_at = mode, 1, onset, detected
    status.open_from = int(onset) + held


@inner_kernel
def _leader(memory: Memory) -> int:
    best = 0
    for rival in range(len(memory.odds)):
        if memory.odds[rival] > memory.odds[best]:
            best = rival
    return best


@inner_kernel
def _odds_of_others(memory: Memory, best: int) -> float:
    total = 0.0
    for rival in range(len(memory.odds)):
        total += memory.odds[rival] if rival != best else 0.0
    return total


@inner_kernel
def _keep_odds_finite(memory: Memory, total: float) -> None:
    for rival in range(len(memory.odds) if total > 1e200 else 0):
        memory.odds[rival] *= 1e150 / total
