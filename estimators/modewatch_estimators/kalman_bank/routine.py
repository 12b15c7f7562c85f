"""The step that every tracked sample takes, and the loop for samples that need nothing else."""

from collections.abc import Callable
from functools import cache
from hashlib import sha256

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.interface import Estimates
from modewatch_estimators.jit.compiled import inline_kernel, lean_kernel
from modewatch_estimators.jit.entry import for_fixed_types
from modewatch_estimators.jit.pinning import pinned, plan_of
from modewatch_estimators.jit.references import by_reference
from modewatch_estimators.kalman_bank.arrays import Design, Memory, Scratch, Sizes
from modewatch_estimators.kalman_bank.evidence import MISFIT_OF_CHANGE, misfit
from modewatch_estimators.kalman_bank.intake import is_routine, take_routine_sample
from modewatch_estimators.kalman_bank.intervals import refresh_spreads, write_estimate
from modewatch_estimators.kalman_bank.tracking import predict, track

_REFRESH_EVERY = 16


@inline_kernel
def step(
    design: Design, memory: Memory, scratch: Scratch, sizes: Sizes, estimates: Estimates, row: int, index: int
) -> float:
    """Track the sample in `scratch`, notice a change, and return the odds of one."""
    status = memory.status[0]
    odds = track(design, memory, scratch, sizes, index)
    write_estimate(memory, scratch, sizes, odds, estimates, row)
    predict(memory, scratch, sizes)
    if index % _REFRESH_EVERY == 0:
        refresh_spreads(memory, sizes)
    is_misfit = misfit(memory.drift, status.mode, sizes.outputs) >= MISFIT_OF_CHANGE
    if (odds >= design.noticeable or is_misfit) and status.noticed_at < 0:
        status.noticed_at = index
    return odds


@inline_kernel
def is_quiet(memory: Memory) -> bool:
    return bool(memory.status[0].noticed_at < 0 and memory.status[0].calibrating == 0)


def cruise_for(sizes: Sizes, design: Design, memory: Memory, scratch: Scratch) -> Callable[..., int]:
    """The loop for routine samples, compiled for arrays of the same shapes as these."""
    return _cruise(
        sizes, plan_of(design, "anywhere"), plan_of(memory, "one buffer"), plan_of(scratch, "stack")
    )


@cache
def _cruise(sizes: Sizes, design_plan: str, memory_plan: str, scratch_plan: str) -> Callable[..., int]:
    def cruise(
        design_arrays: Design,
        memory_arrays: Memory,
        scratch_arrays: Scratch,
        first: int,
        u: Floats,
        y: Floats,
        estimate_arrays: Estimates,
        row: int,
    ) -> int:
        design = by_reference(pinned(design_arrays, design_plan))
        memory = by_reference(pinned(memory_arrays, memory_plan))
        scratch = by_reference(pinned(scratch_arrays, scratch_plan))
        estimates = by_reference(estimate_arrays)
        while row < len(y) and is_quiet(memory) and is_routine(memory, sizes, u, y, row, first + row):
            take_routine_sample(memory, scratch, sizes, u, y, row, first + row)
            step(design, memory, scratch, sizes, estimates, row, first + row)
            row += 1
        return row

    # A cache index of its own: two processes that add sizes to a shared one can mix them up.
    cruise.__qualname__ = "cruise_" + sha256((design_plan + memory_plan).encode()).hexdigest()[:16]
    return for_fixed_types(lean_kernel(cruise))
