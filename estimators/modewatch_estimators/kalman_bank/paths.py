"""The two loops over samples, which give the same results.

The fast path is compiled for one size of model, and takes routine samples only. The slow path takes
any: missing values, a search, a run of calibration, a decision.
"""

import math
from collections.abc import Callable
from functools import cache

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.interface import Estimates
from modewatch_estimators.base.sensor_health import DEAD_AFTER
from modewatch_estimators.jit.compiled import inline_kernel, inner_kernel, lean_kernel
from modewatch_estimators.jit.references import by_reference
from modewatch_estimators.kalman_bank.arrays import Design, Memory, Scratch, Sizes
from modewatch_estimators.kalman_bank.calibration import calibrate, follow_experience, start_run
from modewatch_estimators.kalman_bank.constants import (
    LONGEST_BLIND,
    LONGEST_HOLD,
    MISFIT_OF_CHANGE,
    REFRESH_EVERY,
    WORTH_FAST_PATH,
)
from modewatch_estimators.kalman_bank.decisions import begin_search, decide
from modewatch_estimators.kalman_bank.kalman import refresh_gains
from modewatch_estimators.kalman_bank.search import judge_search, run_candidates, start_candidates
from modewatch_estimators.kalman_bank.sensors import is_routine, take_routine_sample, take_sample
from modewatch_estimators.kalman_bank.tracking import (
    misfit,
    predict,
    refresh_deviations,
    track,
    write_estimate,
    write_expected,
    write_interval,
)


@inline_kernel
def _step(
    design: Design, memory: Memory, scratch: Scratch, sizes: Sizes, estimates: Estimates, row: int, index: int
) -> float:
    """Track the sample in `scratch`, notice a change, and return the odds of one."""
    status = memory.status[0]
    write_expected(memory, sizes, estimates, row, index)
    odds = track(design, memory, scratch, sizes, index)
    write_estimate(design, memory, scratch, sizes, odds, estimates, row)
    predict(memory, scratch, sizes)
    if index % REFRESH_EVERY == 0:
        refresh_deviations(design, memory, sizes)
        follow_experience(memory, sizes, REFRESH_EVERY, index)
    is_misfit = misfit(memory.cusum, status.mode, sizes.outputs) >= MISFIT_OF_CHANGE
    if (odds >= design.noticeable or is_misfit) and status.noticed_at < 0:
        status.noticed_at = index
    return odds


@inline_kernel
def _is_quiet(memory: Memory) -> bool:
    return bool(memory.status[0].noticed_at < 0 and memory.status[0].calibrating == 0)


@cache
def fast_path_for(sizes: Sizes) -> Callable[..., int]:
    """The loop for routine samples. The compiler knows these sizes, and unrolls the loops over them."""

    def fast_path(
        design_arrays: Design,
        memory_arrays: Memory,
        scratch_arrays: Scratch,
        first: int,
        u: Floats,
        y: Floats,
        estimate_arrays: Estimates,
        row: int,
    ) -> int:
        design, memory = by_reference(design_arrays), by_reference(memory_arrays)
        scratch, estimates = by_reference(scratch_arrays), by_reference(estimate_arrays)
        while row < len(y) and _is_quiet(memory) and is_routine(memory, sizes, u, y, row, first + row):
            take_routine_sample(memory, scratch, sizes, u, y, row, first + row)
            _step(design, memory, scratch, sizes, estimates, row, first + row)
            row += 1
        return row

    # A cache index of its own: two processes that add sizes to a shared one can mix them up.
    fast_path.__qualname__ = "fast_path_" + "_".join(map(str, sizes))
    return lean_kernel(fast_path)


@lean_kernel
def slow_path(
    sizes: Sizes,
    design_arrays: Design,
    memory_arrays: Memory,
    scratch_arrays: Scratch,
    first: int,
    u: Floats,
    y: Floats,
    estimate_arrays: Estimates,
    recorded: Floats,
    start: int,
) -> tuple[int, bool, bool]:
    """Go on until all is routine or there is something to report.

    Return the next row, and whether a sensor's health changed, and whether the mode did.
    """
    design, memory = by_reference(design_arrays), by_reference(memory_arrays)
    scratch, estimates = by_reference(scratch_arrays), by_reference(estimate_arrays)
    status, streak = memory.status[0], 0
    for row in range(start, len(y)):
        index, has_news = first + row, False
        streak = streak + 1 if _is_quiet(memory) else 0
        if is_routine(memory, sizes, u, y, row, index):
            take_routine_sample(memory, scratch, sizes, u, y, row, index)
        else:
            has_news, streak = (
                take_sample(design, memory, scratch, sizes, recorded[row], u[row], y[row], index),
                0,
            )
            if status.outputs_missing > LONGEST_BLIND:
                status.noticed_at = index
                begin_search(memory, float(index), index)
            if not status.searching:
                if not status.calibrating and index >= status.calibrate_at:
                    start_run(design, memory, index)
                refresh_gains(design, memory, scratch)
                refresh_deviations(design, memory, sizes)
        if status.searching:
            _search(design, memory, scratch, estimates, row, index)
        else:
            odds = _step(design, memory, scratch, sizes, estimates, row, index)
            if status.calibrating:
                calibrate(design, memory, scratch, odds, index)
            if 0 <= status.noticed_at < index:
                estimates.valid[row] = not decide(design, memory, scratch, odds, index)
                estimates.mode[row] = status.mode
            if max(status.inputs_missing, status.outputs_missing) >= DEAD_AFTER:
                estimates.valid[row] = False
        if has_news or status.switched or streak >= WORTH_FAST_PATH:
            return row + 1, has_news, status.switched != 0
    return len(y), False, False


@inner_kernel
def _search(
    design: Design, memory: Memory, scratch: Scratch, estimates: Estimates, row: int, index: int
) -> None:
    status = memory.status[0]
    if status.inputs_missing > LONGEST_HOLD:
        status.search_samples = -1
    if status.search_samples < 0 and status.inputs_missing == 0 and status.outputs_missing == 0:
        start_candidates(design, memory, scratch, index)
    if status.search_samples < 0:
        for a in range(estimates.state.shape[1]):
            write_interval(estimates, row, a, math.nan, math.nan)
    else:
        run_candidates(design, memory, scratch, estimates, row, index)
        judge_search(design, memory, scratch, index)
    estimates.mode[row], estimates.valid[row] = status.mode, status.searching == 0
