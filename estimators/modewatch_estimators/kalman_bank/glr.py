"""The generalised likelihood ratio (GLR) test: is a fresh switch rather a fault that resembles one?"""

import math

from modewatch_estimators.jit.compiled import inline_kernel, inner_kernel
from modewatch_estimators.kalman_bank.arrays import Design, Memory, Scratch
from modewatch_estimators.kalman_bank.constants import (
    AGAINST_GAIN,
    AGAINST_GROWTH,
    AGAINST_WITHIN_STEP,
    BLEND_MARGIN,
    FAULT_LAG,
    FAULT_LEAD,
    FAULT_SIZE_VARIANCE,
    FOR_FAULT,
    FOR_FAULT_OF_OTHER_MODE,
    FREE_OUTLIERS,
    HISTORY,
    LARGEST_LEAD,
    LARGEST_RATIO,
    LARGEST_Z,
    OUTLIER_COST,
    PER_OUTLIER,
    SHARE_MEAN,
    SHARE_VARIANCE,
    USUAL_COST,
    VISIBLE_STEP,
)
from modewatch_estimators.kalman_bank.kalman import capped_cost, forgive_rounding

_MEAN, _BY_SHARE = range(2)
"""The rows of a rerun: its signal or innovations, and their derivative by the share of the first step."""


@inner_kernel
def glr_test(design: Design, memory: Memory, scratch: Scratch, leader: int, onset: int, index: int) -> None:
    """Put the best single hypothesis in the place of each rival's blend, and set its misfit.

    In its first samples a fault often resembles a known mode. So each rival is rerun from the samples
    around its onset, which gives its innovations z[k]. A simple fault of size a adds a g[k] to them,
    where g is a row of `design.signatures` (modes, 2n+p, HISTORY, p). Its log Bayes factor is

        d^2 / (2 J) - log(J V) / 2        d = sum_k g[k]' z[k]        J = sum_k g[k]' g[k] + 1 / V

    This is the test of Willsky and Jones (IEEE Trans. Autom. Control 21, 1976), with a normal prior of
    variance V on the size in place of its best fit. What the likeliest fault, on top of any mode,
    explains better than a rival alone becomes that rival's misfit.
    """
    current, modes = memory.status[0].mode, len(memory.odds)
    for mode in range(modes):
        scratch.rival_ratios[mode] = scratch.fault_ratios[mode] = -math.inf
    # The leader goes first, so that faults which cannot come near it are not worked out.
    for turn in range(modes):
        mode = (leader + turn) % modes
        if mode == current:
            _test_current(design, memory, scratch, onset, index)
        elif memory.odds[mode] > 0:
            blend = math.log(memory.odds[mode]) - BLEND_MARGIN
            for kind in range(2 if _step_matters(design, memory, mode, onset) else 1):
                _climb(design, memory, scratch, mode, onset, index, blend, kind == 1)
    for rival in range(modes):
        fault = -math.inf
        for mode in range(modes):
            fault = max(
                fault, scratch.fault_ratios[mode] + FOR_FAULT + FOR_FAULT_OF_OTHER_MODE * (mode != rival)
            )
        for o in range(len(memory.used) if memory.odds[rival] > 0 else 0):
            memory.cusum[rival, o].misfit = min(max(fault - scratch.rival_ratios[rival], 0.0), LARGEST_LEAD)


@inner_kernel
def earliest_rerun(memory: Memory, index: int) -> int:
    """The first sample that a rerun can start from. It also needs the one before."""
    return int(max(index - HISTORY + 2, memory.status[0].recorded_from + 1))


@inner_kernel
def misfit_onset(memory: Memory, index: int) -> int:
    """The sample of the history from which the current mode's innovations are too large."""
    total, top, onset = 0.0, -math.inf, index
    for past in range(index, earliest_rerun(memory, index) - 1, -1):
        worst = 0.0
        for o in range(len(memory.used)):
            worst = max(worst, capped_cost(memory.past_readings[past % HISTORY, o].z))
        total += worst - USUAL_COST - 0.5 * math.log(len(memory.used))
        if total > top:
            top, onset = total, past
    return onset


@inner_kernel
def _climb(
    design: Design,
    memory: Memory,
    scratch: Scratch,
    rival: int,
    onset: int,
    index: int,
    blend: float,
    within_step: bool,
) -> None:
    """Try later and then earlier switches, for as long as they fit better."""
    earliest = max(earliest_rerun(memory, index), memory.status[0].open_from)
    start, prior = max(onset, earliest), -AGAINST_WITHIN_STEP * within_step
    first, step, top = start, 1, -math.inf
    while True:
        is_better = False
        if earliest <= first <= index:
            ratio, time, outliers = _rerun(design, memory, scratch, rival, first, index, within_step, True)
            ratio += prior
            is_better, top = ratio > top, max(ratio, top)
            if ratio > scratch.rival_ratios[rival]:
                scratch.rival_ratios[rival] = ratio
                if ratio > blend:
                    _take_rerun(memory, scratch, rival, ratio, time)
            if outliers:
                # One outlier is a spike. More are a fault, even if not a simple one.
                scratch.fault_ratios[rival] = max(
                    scratch.fault_ratios[rival], ratio + PER_OUTLIER * (outliers - FREE_OUTLIERS)
                )
                ratio = prior + _rerun(design, memory, scratch, rival, first, index, within_step, False)[0]
            _weigh_fault(design, memory, scratch, rival, ratio, first, first, index)
        if is_better:
            first += step
        elif step > 0 and first <= start + 1:
            first, step = start - 1, -1
        else:
            return


@inner_kernel
def _test_current(design: Design, memory: Memory, scratch: Scratch, onset: int, index: int) -> None:
    current, first = memory.status[0].mode, max(onset - FAULT_LEAD, earliest_rerun(memory, index))
    ratio = _rerun(design, memory, scratch, current, first, index, False, False)[0]
    for begin in range(first, min(onset + FAULT_LAG, index) + 1):
        _weigh_fault(design, memory, scratch, current, ratio, first, begin, index)


@inner_kernel
def _weigh_fault(
    design: Design,
    memory: Memory,
    scratch: Scratch,
    mode: int,
    ratio: float,
    first: int,
    begin: int,
    last: int,
) -> None:
    """Add a fault from `begin` to the latest rerun, which ran from `first` and gave `ratio`."""
    relevant = scratch.fault_ratios[mode]
    for rival in range(len(memory.odds)):
        relevant = max(relevant, scratch.rival_ratios[rival] - FOR_FAULT - FOR_FAULT_OF_OTHER_MODE)
    if ratio + _most_fault_gain(scratch, begin - first, last - first) > relevant:
        gain = _fault_gain(design, memory, scratch, mode, first, begin, last)
        scratch.fault_ratios[mode] = max(scratch.fault_ratios[mode], ratio + gain)


@inner_kernel
def _take_rerun(memory: Memory, scratch: Scratch, rival: int, ratio: float, time: float) -> None:
    memory.odds[rival] = max(memory.odds[rival], math.exp(min(ratio, LARGEST_RATIO)))
    memory.onset[rival] = time
    for a in range(len(memory.reported_std)):
        memory.signal[rival, a] = scratch.rerun_signals[_MEAN, a]
    for o in range(len(memory.used)):
        memory.evidence[rival, o] = scratch.rerun_evidence[o]


@inner_kernel
def _step_matters(design: Design, memory: Memory, rival: int, onset: int) -> bool:
    """Whether the sensors could tell where in a step the switch fell."""
    for a in range(len(design.resolution) if design.is_continuous else 0):
        if abs(_step_difference(design, memory, rival, onset, a)) > VISIBLE_STEP * design.resolution[a]:
            return True
    return False


@inner_kernel
def _rerun(
    design: Design,
    memory: Memory,
    scratch: Scratch,
    mode: int,
    first: int,
    last: int,
    within_step: bool,
    gated: bool,
) -> tuple[float, float, int]:
    """Run the hypothesis "the machine switched to `mode` at `first`" through the history.

    A switch may also fall within the step before that sample. The share of the step that the new mode
    had is then one more unknown, which is estimated beside the state as a constant bias (Friedland,
    IEEE Trans. Autom. Control 14, 1969).

    Return the log-likelihood ratio over the current mode, the time of the switch, and the outliers.
    `scratch` gets the signal predicted for the next sample, the normalised innovations and the evidence.
    """
    n, p, current = len(design.resolution), len(memory.used), memory.status[0].mode
    signals, innovations, rows = scratch.rerun_signals, scratch.rerun_innovations, 1 + within_step
    _start(design, memory, scratch, mode, first, within_step)
    bias, variance, outliers = 0.0, SHARE_VARIANCE, 0
    for index in range(first, last + 1):
        slot = index % HISTORY
        for b in range(n, signals.shape[1]):
            signals[_MEAN, b] = memory.past_signals[slot, b]
        for o in range(p):
            reading, z = memory.past_readings[slot, o].value, 0.0
            is_used = not math.isnan(reading)
            if is_used:
                for row in range(rows):
                    _innovate(design, memory, scratch, mode, row, o, 0.0 if row else reading)
                scale = memory.innovation_std[mode, o].inverse * memory.noise[o].weight
                slope = -innovations[_BY_SHARE, o] * scale if within_step else 0.0
                miss = forgive_rounding(innovations[_MEAN, o], memory.past_readings[slot, o].slack, False)[0]
                z = miss * scale - slope * bias
                cost, widened = memory.innovation_std[mode, o].log, 1.0
                if within_step:
                    widened = math.sqrt(1 + slope * slope * variance)
                    z, cost = z / widened, cost + math.log(widened)
                is_used = z * z < 2 * OUTLIER_COST or (not gated and abs(z) < LARGEST_Z)
                outliers += not is_used
                if is_used and within_step:
                    bias, variance = bias + variance * slope * z / widened, variance / widened**2
                cost += 0.5 * z * z if is_used else OUTLIER_COST
                current_cost = (
                    capped_cost(memory.past_readings[slot, o].z) + memory.innovation_std[current, o].log
                )
                scratch.rerun_evidence[o] += current_cost - cost
            scratch.rerun_z[index - first, o] = z if is_used else 0.0
            if not is_used:
                innovations[_MEAN, o] = innovations[_BY_SHARE, o] = 0.0
        for row in range(rows):
            _step(design, memory, scratch, mode, row)
    ratio = 0.0
    for o in range(p):
        ratio += scratch.rerun_evidence[o]
    if not within_step:
        return ratio, float(first), outliers
    for a in range(n):
        signals[_MEAN, a] += bias * signals[_BY_SHARE, a]
    return ratio, first - min(max(SHARE_MEAN + bias, 0.0), 1.0), outliers


@inner_kernel
def _step_difference(design: Design, memory: Memory, mode: int, index: int, a: int) -> float:
    """How much further a state moves in the step from `index` under `mode` than under the current one."""
    total, current = 0.0, memory.status[0].mode
    for b in range(memory.signal.shape[1]):
        apart = memory.dynamics[mode, a, b] - memory.dynamics[current, a, b]
        total += apart * memory.past_signals[index % HISTORY, b]
    return total


@inline_kernel
def _start(
    design: Design, memory: Memory, scratch: Scratch, mode: int, first: int, within_step: bool
) -> None:
    current, signals, slot = memory.status[0].mode, scratch.rerun_signals, first % HISTORY
    for a in range(len(design.resolution)):
        state = memory.past_signals[slot, a]
        if mode != current and design.jumps[current]:
            state = 0.0
            for b in range(signals.shape[1]):
                state += design.jump[current, a, b] * memory.past_signals[slot, b]
        signals[_BY_SHARE, a] = _step_difference(design, memory, mode, first - 1, a) if within_step else 0.0
        signals[_MEAN, a] = state + SHARE_MEAN * signals[_BY_SHARE, a]
    for o in range(len(memory.used)):
        scratch.rerun_evidence[o] = 0.0


@inline_kernel
def _innovate(
    design: Design, memory: Memory, scratch: Scratch, mode: int, row: int, o: int, innovation: float
) -> None:
    for b in range(scratch.rerun_signals.shape[1]):
        innovation -= memory.readout[mode, o, b] * scratch.rerun_signals[row, b]
    for earlier in range(o):
        gain = memory.gain[mode, earlier, len(design.resolution) + o]
        innovation -= gain * scratch.rerun_innovations[row, earlier]
    scratch.rerun_innovations[row, o] = innovation


@inline_kernel
def _step(design: Design, memory: Memory, scratch: Scratch, mode: int, row: int) -> None:
    n, signals, filtered = len(design.resolution), scratch.rerun_signals, scratch.signal
    for b in range(len(filtered)):
        state = signals[row, b]
        for o in range(len(memory.used) if b < n else 0):
            state += memory.gain[mode, o, b] * scratch.rerun_innovations[row, o]
        filtered[b] = state
    for a in range(n):
        state = 0.0
        for b in range(len(filtered)):
            state += memory.dynamics[mode, a, b] * filtered[b]
        signals[row, a] = state


@inner_kernel
def _fault_gain(
    design: Design, memory: Memory, scratch: Scratch, mode: int, first: int, begin: int, last: int
) -> float:
    """The log Bayes factor of the likeliest fault from `begin`, in the rerun that ran from `first`."""
    best = -math.inf
    for fault in range(design.signatures.shape[1]):
        match, precision = 0.0, 1 / FAULT_SIZE_VARIANCE
        for age in range(last - begin + 1):
            for o in range(design.signatures.shape[3]):
                effect = design.signatures[mode, fault, age, o]
                match += effect * scratch.rerun_z[begin - first + age, o]
                precision += effect * effect
        gain = 0.5 * match * match / precision - _unlikeliness(design, memory, fault, match, begin, last)
        if gain > best:
            best = max(best, gain - 0.5 * math.log(precision * FAULT_SIZE_VARIANCE))
    return best


@inline_kernel
def _unlikeliness(design: Design, memory: Memory, fault: int, size: float, begin: int, last: int) -> float:
    """Faults count the constant pushes, then the growing ones, then the offsets. A loss pushes towards 0."""
    kind, state = divmod(fault, len(design.state_error))
    if kind > 1:
        return AGAINST_GAIN
    is_loss = size * memory.past_signals[(last if kind else begin) % HISTORY, state] < 0
    return AGAINST_GROWTH * kind + (0.0 if is_loss else AGAINST_GAIN)


@inner_kernel
def _most_fault_gain(scratch: Scratch, first_row: int, last_row: int) -> float:
    """What a fault would gain if it explained these rows of the rerun entirely."""
    total = 0.0
    for row in range(first_row, last_row + 1):
        for o in range(scratch.rerun_z.shape[1]):
            total += 0.5 * scratch.rerun_z[row, o] ** 2
    return total
