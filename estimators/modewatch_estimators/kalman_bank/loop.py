"""The loop for samples that need attention: missing values, a search, a calibration or a decision."""

import math

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.interface import Estimates
from modewatch_estimators.base.sensor_health import DEAD_AFTER
from modewatch_estimators.jit.compiled import compact_kernel, inner_kernel
from modewatch_estimators.jit.references import by_reference
from modewatch_estimators.kalman_bank.arrays import Design, Memory, Scratch, Sizes
from modewatch_estimators.kalman_bank.calibration import calibrate, start_run
from modewatch_estimators.kalman_bank.covariance import LONGEST_HOLD
from modewatch_estimators.kalman_bank.decisions import begin_search, decide
from modewatch_estimators.kalman_bank.gains import refresh_gains
from modewatch_estimators.kalman_bank.intake import is_routine, take_routine_sample, take_sample
from modewatch_estimators.kalman_bank.intervals import refresh_spreads, write_interval
from modewatch_estimators.kalman_bank.routine import is_quiet, step
from modewatch_estimators.kalman_bank.search import run_trials, start_trials
from modewatch_estimators.kalman_bank.verdicts import judge_search

_LONGEST_BLIND = 1000
"""After so many samples without an output, the state is no longer worth carrying on."""
_WORTH_CRUISING = 48
"""Routine samples in a row after which more are likely, and a return to the faster loop pays."""


@compact_kernel
def attend(
    sizes: Sizes,
    design_arrays: Design,
    memory_arrays: Memory,
    scratch_arrays: Scratch,
    first: int,
    u: Floats,
    y: Floats,
    estimate_arrays: Estimates,
    start: int,
) -> tuple[int, bool]:
    """Go on until all is routine or there is something to report.

    Return the next row, and whether a sensor's health changed.
    """
    design, memory, scratch = (
        by_reference(design_arrays),
        by_reference(memory_arrays),
        by_reference(scratch_arrays),
    )
    estimates = by_reference(estimate_arrays)
    status, streak = memory.status[0], 0
    for row in range(start, len(y)):
        index, has_news = first + row, False
        streak = streak + 1 if is_quiet(memory) else 0
        if is_routine(memory, sizes, u, y, row, index):
            take_routine_sample(memory, scratch, sizes, u, y, row, index)
        else:
            has_news, streak = take_sample(design, memory, scratch, sizes, u[row], y[row], index), 0
            if status.outputs_missing > _LONGEST_BLIND:
                status.noticed_at = index
                begin_search(memory, float(index), index)
            if not status.searching:
                if not status.calibrating and index >= status.calibrate_at:
                    start_run(design, memory, index)
                refresh_gains(design, memory, scratch)
                refresh_spreads(memory, sizes)
        if status.searching:
            _search(design, memory, scratch, estimates, row, index)
        else:
            odds = step(design, memory, scratch, sizes, estimates, row, index)
            if status.calibrating:
                calibrate(design, memory, scratch, odds, index)
            if 0 <= status.noticed_at < index:
                estimates.valid[row] = not decide(design, memory, scratch, odds, index)
                estimates.mode[row] = status.mode
            if max(status.inputs_missing, status.outputs_missing) >= DEAD_AFTER:
                estimates.valid[row] = False
        if has_news or status.switched or streak >= _WORTH_CRUISING:
            return row + 1, has_news
    return len(y), False


@inner_kernel
def _search(
    design: Design, memory: Memory, scratch: Scratch, estimates: Estimates, row: int, index: int
) -> None:
    status = memory.status[0]
    if status.inputs_missing > LONGEST_HOLD:
        status.search_samples = -1
    if status.search_samples < 0 and status.inputs_missing == 0 and status.outputs_missing == 0:
        start_trials(design, memory, scratch, index)
    if status.search_samples < 0:
        for a in range(estimates.state.shape[1]):
            write_interval(estimates, row, a, math.nan, math.nan)
    else:
        run_trials(design, memory, scratch, estimates, row)
        judge_search(design, memory, scratch, index)
    estimates.mode[row], estimates.valid[row] = status.mode, status.searching == 0
