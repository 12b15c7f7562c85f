"""The way of one sample through all hypotheses."""

from modewatch_estimators.base.arrays import Flags, Floats, Ints, Records
from modewatch_estimators.base.findings import UNKNOWN
from modewatch_estimators.base.interface import Block, Estimates
from modewatch_estimators.bounded.set_membership.hypotheses import open_span, ripe_modes
from modewatch_estimators.bounded.set_membership.memory import OPEN, SETTLED, Design, Memory
from modewatch_estimators.bounded.set_membership.proof import conclude
from modewatch_estimators.bounded.set_membership.scouts import review_scouts, start_afresh
from modewatch_estimators.bounded.sets.correction import correct
from modewatch_estimators.bounded.sets.intervals import clear_interval, finish_interval, widen_interval
from modewatch_estimators.bounded.sets.lines import carry_lines
from modewatch_estimators.bounded.sets.prediction import load_inputs, predict
from modewatch_estimators.bounded.sets.reduction import store_reduced
from modewatch_estimators.bounded.sets.tables import START, Scratch
from modewatch_estimators.bounded.sets.zonotopes import GONE
from modewatch_estimators.jit.compiled import lean_kernel, vector_kernel

NOTHING, NAMED, CONTRADICTED = 0, 1, 2


@lean_kernel
def take_samples(
    design: Design,
    memory: Memory,
    block: Block,
    start: int,
    estimates: Estimates,
    outside: Flags,
    scratch: Scratch,
) -> tuple[int, int]:
    """Take the rows from `start` until there is a finding. Return the next row, and what was found."""
    status, state_bound = memory.status[0], design.limits.state
    for row in range(start, len(block.y)):
        sample, found, u, y = block.first + row, NOTHING, block.u[row], block.y[row]
        load_inputs(memory.last_u, u, design.limits, scratch)
        for i in range(len(u)):
            memory.last_u[i] = u[i]
        if sample > status.span_end:
            status.span_end = sample - 1 + design.span
            open_span(design, memory, sample - 1, status.span_end, scratch)
        overdue = status.scouting > 0 and sample - status.started > design.dwell
        if sample > 0 and (overdue or not _predict_all(design, memory, sample, scratch)):
            start_afresh(memory, state_bound, sample)

        lo, hi = estimates.lo[row], estimates.hi[row]
        clear_interval(lo, hi)
        survivors = _correct_all(design, memory, y, outside, lo, hi, scratch)
        if status.scouting:
            review_scouts(memory, state_bound, sample)
        if not survivors and not status.scouting:
            found = CONTRADICTED if sample >= status.doubted_until else NOTHING
            status.doubted_until, status.named, status.refuted_at = sample + design.probation, UNKNOWN, -1
            start_afresh(memory, state_bound, sample)
        if status.scouting:
            clear_interval(lo, hi)
        trusted = sample >= status.doubted_until
        estimates.valid[row] = finish_interval(lo, hi, state_bound, trusted, estimates.state[row])

        _close_spans(memory.hypotheses, design.dwell, sample, status.span_end)
        if conclude(
            memory.hypotheses, status, design.dwell, design.probation, sample, estimates.possible[row]
        ):
            found = NAMED
        estimates.mode[row] = status.believed
        if found != NOTHING:
            return row + 1, found
    return len(block.y), NOTHING


@vector_kernel
def _predict_all(design: Design, memory: Memory, sample: int, scratch: Scratch) -> bool:
    """Return False if a set has lost its bounds."""
    modes, slots = memory.hypotheses.shape
    limit = memory.sets.shape[3] - design.sensors.bound.shape[1]
    for mode in range(modes):
        for slot in range(slots):
            each, zonotope = memory.hypotheses[mode, slot], memory.sets[mode, slot]
            if each.end == GONE:
                continue
            count = _choose_steps(each, mode, modes, sample, design.steps.exact, scratch.chosen)
            end = predict(zonotope, each.end, design.steps, count, design.limits.state, scratch)
            if end == GONE:
                return False
            each.end = store_reduced(end, zonotope, limit, design.frames[mode], scratch)
            if each.free:
                matrix = design.steps.maps[scratch.chosen[0], START]
                each.free = carry_lines(memory.lines[mode], each.free, matrix, scratch.by_state[0])
    return True


@vector_kernel
def _choose_steps(hypothesis: Records, mode: int, modes: int, sample: int, exact: Flags, chosen: Ints) -> int:
    """An open hypothesis holds states that have switched already, switch now, or will switch later.

    A step with a switch at any instant covers all three. One that is exact covers the last two.
    """
    count, stays = 0, True
    if hypothesis.role == OPEN:
        hypothesis.latest, stays = sample, sample > hypothesis.earliest + 1
        for origin in range(modes):
            if hypothesis.origins >> origin & 1:
                chosen[count] = origin * modes + mode
                stays &= exact[chosen[count]]
                count += 1
    if stays:
        chosen[count] = mode * modes + mode
        count += 1
    return count


@vector_kernel
def _correct_all(
    design: Design, memory: Memory, y: Floats, outside: Flags, lo: Floats, hi: Floats, scratch: Scratch
) -> int:
    """Return how many hypotheses the measurements leave, and widen [lo, hi] until it holds them all."""
    survivors = 0
    for output in range(len(y)):
        outside[output] = False
    for mode in range(memory.hypotheses.shape[0]):
        for slot in range(memory.hypotheses.shape[1]):
            each, zonotope = memory.hypotheses[mode, slot], memory.sets[mode, slot]
            if each.end == GONE:
                continue
            each.end, each.free = correct(
                zonotope, each.end, memory.lines[mode], each.free, design.sensors, mode, y, outside, scratch
            )
            if each.end != GONE:
                widen_interval(zonotope, each.end, design.sensors, mode, y, lo, hi, scratch)
                survivors += 1
    return survivors


@vector_kernel
def _close_spans(hypotheses: Records, dwell: int, sample: int, span_end: int) -> None:
    """An open hypothesis settles when its span ends, or when all that could switch into it is ruled out."""
    parents = ripe_modes(hypotheses, dwell, span_end) if sample < span_end else 0
    for mode in range(hypotheses.shape[0]):
        for slot in range(hypotheses.shape[1]):
            if hypotheses[mode, slot].role == OPEN and not hypotheses[mode, slot].origins & parents:
                hypotheses[mode, slot].role = SETTLED
