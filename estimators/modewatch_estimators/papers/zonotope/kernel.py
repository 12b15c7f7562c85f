"""The way of one sample through the zonotope."""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Ints, Records
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.base.interface import Block, Estimates
from modewatch_estimators.bounded.sets.constants import HUGE
from modewatch_estimators.bounded.sets.correction import ONLY_TEST, correct
from modewatch_estimators.bounded.sets.intervals import clear_interval, finish_interval, widen_interval
from modewatch_estimators.bounded.sets.lines import carry_lines, free_all
from modewatch_estimators.bounded.sets.prediction import load_inputs, predict
from modewatch_estimators.bounded.sets.reduction import store_reduced
from modewatch_estimators.bounded.sets.tables import START, Limits, Scratch, Sensors, Steps
from modewatch_estimators.bounded.sets.zonotopes import GONE, fill_box
from modewatch_estimators.jit.compiled import lean_kernel, vector_kernel
from modewatch_estimators.papers.zonotope.boxing import box_shortest

STATUS = np.dtype(
    [
        ("end", np.int64),  # of the zonotope
        ("free", np.int64),  # the number of lines
        ("mode", np.int64),  # at the last sample
        ("feedback", np.int64),  # whether the next step takes the last outputs through the fixed gain
        ("doubted_until", np.int64),  # the sample at which the latest contradiction is over
        ("withheld_until", np.int64),  # and the one at which intervals are given again
    ]
)


class Memory(NamedTuple):
    zonotope: Floats
    lines: Floats
    last_u: Floats
    last_y: Floats
    status: Records


class Design(NamedTuple):
    steps: Steps
    """With a fixed gain they come twice: without it, then with it, and z ends with the last outputs."""
    sensors: Sensors
    frames: Floats
    limits: Limits
    allowed: Flags
    fixed_gain: bool
    boxed_order: int
    """With `method: paper`, the order that Remark 1 reduces to before each step. Otherwise 0."""
    same_sensors: bool
    probation: int
    recovery: int


@lean_kernel
def take_samples(
    design: Design,
    memory: Memory,
    block: Block,
    start: int,
    estimates: Estimates,
    outside: Flags,
    scratch: Scratch,
) -> tuple[int, bool]:
    """Take the rows from `start` until a contradiction begins. Return the next row, and whether one did."""
    status, zonotope, state_bound = memory.status[0], memory.zonotope, design.limits.state
    for row in range(start, len(block.y)):
        sample, is_news, y = block.first + row, False, block.y[row]
        mode = block.modes[row] if block.modes[row] >= 0 else UNDECIDED
        sensing = max(mode, 0)
        load_inputs(memory.last_u, block.u[row], design.limits, scratch)
        if sample > 0:
            if design.boxed_order:
                status.end = box_shortest(zonotope, status.end, design.boxed_order, scratch)
            end = _predict(design, memory, mode, scratch)
            if end == GONE:
                start_afresh(memory, state_bound)
            else:
                limit = zonotope.shape[1] - len(y)
                status.end = store_reduced(end, zonotope, limit, design.frames[sensing], scratch)
        _remember(memory, mode, block.u[row], y, outside, design.fixed_gain)

        # The paper's observer takes the outputs in its next step, so for now they are only tested.
        used = len(y) if mode >= 0 or design.same_sensors else 0
        free = ONLY_TEST if status.feedback or (design.boxed_order and not status.free) else status.free
        status.end, free = correct(
            zonotope, status.end, memory.lines, free, design.sensors, sensing, y[:used], outside, scratch
        )
        status.free = max(free, 0)
        if status.end == GONE:
            is_news = sample >= status.doubted_until
            status.doubted_until, status.withheld_until = sample + design.probation, sample + design.recovery
            start_afresh(memory, state_bound)

        lo, hi, trusted = estimates.lo[row], estimates.hi[row], sample >= status.withheld_until
        clear_interval(lo, hi)
        if not status.free:
            used = used if trusted and not design.fixed_gain else 0
            widen_interval(zonotope, status.end, design.sensors, sensing, y[:used], lo, hi, scratch)
        estimates.valid[row] = finish_interval(lo, hi, state_bound, trusted, estimates.state[row])
        estimates.mode[row] = mode
        if is_news:
            return row + 1, True
    return len(block.y), False


@vector_kernel
def start_afresh(memory: Memory, state_bound: Floats) -> None:
    status = memory.status[0]
    status["end"], status["feedback"] = fill_box(memory.zonotope, state_bound), False
    status["free"] = free_all(memory.lines) if state_bound[0] == np.inf else 0


@vector_kernel
def _predict(design: Design, memory: Memory, mode: int, scratch: Scratch) -> int:
    """Leave the next set in `scratch.work` and return its `end`, which is GONE if nothing is known."""
    status, steps, outputs = memory.status[0], design.steps, len(memory.last_y)
    count = _choose_steps(design.allowed, status.mode, mode, scratch.chosen)
    if status.feedback and count == 1:
        scratch.chosen[0] += design.allowed.size
        for output in range(outputs):
            scratch.z[len(scratch.z) - outputs + output] = memory.last_y[output]
    if status.free:
        if count > 1 or not steps.exact[scratch.chosen[0]]:
            return GONE
        matrix = steps.maps[scratch.chosen[0], START]
        status.free = carry_lines(memory.lines, status.free, matrix, scratch.by_state[0])
    return predict(memory.zonotope, status.end, steps, count, design.limits.state, scratch)


@vector_kernel
def _choose_steps(allowed: Flags, last: int, now: int, chosen: Ints) -> int:
    """The steps that fit the modes at both ends, either of which may be missing."""
    modes, count = len(allowed), 0
    if last >= 0 and now >= 0:
        chosen[0] = last * modes + now
        return 1
    for old in range(modes):
        for new in range(modes):
            if (last < 0 or old == last) and (now < 0 or new == now) and (old == new or allowed[old, new]):
                chosen[count] = old * modes + new
                count += 1
    return count


@vector_kernel
def _remember(memory: Memory, mode: int, u: Floats, y: Floats, outside: Flags, fixed_gain: bool) -> None:
    """Keep the sample for the next step. The fixed gain needs the mode, a bounded set and every output."""
    status = memory.status[0]
    status.mode, status.feedback = mode, fixed_gain and mode >= 0 and not status.free
    for i in range(len(u)):
        memory.last_u[i] = u[i]
    for output in range(len(y)):
        memory.last_y[output], outside[output] = y[output], False
        status.feedback &= abs(y[output]) < HUGE
