"""A second look at a fresh switch, before it is named.

In its first samples a fault often resembles a known mode. So each rival is replayed from the
samples around its onset, as it is and with a simple fault on top. What a fault explains better
than the rival alone becomes the rival's misfit.
"""

import math

from modewatch_estimators.jit.compiled import inner_kernel
from modewatch_estimators.kalman_bank.arrays import HISTORY, Design, Memory, Scratch
from modewatch_estimators.kalman_bank.evidence import capped_cost
from modewatch_estimators.kalman_bank.faults import fault_gain, most_fault_gain
from modewatch_estimators.kalman_bank.replay import replay, step_difference

# Priors, as log-odds.
_FOR_FAULT = 1.8
_FOR_FAULT_OF_OTHER_MODE = 2.5
"""More caution where a fault would mean that the name is wrong, and not merely incomplete."""
_AGAINST_WITHIN_STEP = 3.0
_PER_OUTLIER = 3.0

_FAULT_LEAD = 8
"""A fault may begin this many samples before the switch that it resembles."""
_BLEND_MARGIN = 3.0
_USUAL_COST = 1.5
_VISIBLE_STEP = 3.0
_LARGEST_RATIO = 450.0


@inner_kernel
def earliest_replay(memory: Memory, index: int) -> int:
    """The first sample that a replay can start from. It also needs the one before."""
    return int(max(index - HISTORY + 2, memory.status[0].recorded_from + 1))


@inner_kernel
def misfit_onset(memory: Memory, index: int) -> int:
    """The sample of the history from which the current mode's innovations are too large."""
    total, top, onset = 0.0, -math.inf, index
    for past in range(index, earliest_replay(memory, index) - 1, -1):
        worst = 0.0
        for o in range(len(memory.used)):
            worst = max(worst, capped_cost(memory.past_readings[past % HISTORY, o, 2]))
        total += worst - _USUAL_COST - 0.5 * math.log(len(memory.used))
        if total > top:
            top, onset = total, past
    return onset


@inner_kernel
def review(design: Design, memory: Memory, scratch: Scratch, leader: int, onset: int, index: int) -> None:
    """Put the best single hypothesis in the place of each rival's blend, and set its misfit."""
    current, modes = memory.status[0].mode, len(memory.odds)
    for mode in range(modes):
        scratch.reviewed[mode] = scratch.faults[mode] = -math.inf
    # The leader goes first, so that faults which cannot come near it are not worked out.
    for turn in range(modes):
        mode = (leader + turn) % modes
        if mode == current:
            _review_current(design, memory, scratch, onset, index)
        elif memory.odds[mode] > 0:
            blend = math.log(memory.odds[mode]) - _BLEND_MARGIN
            for kind in range(2 if _step_matters(design, memory, mode, onset) else 1):
                _climb(design, memory, scratch, mode, onset, index, blend, kind == 1)
    for rival in range(modes):
        fault = -math.inf
        for mode in range(modes):
            fault = max(fault, scratch.faults[mode] + _FOR_FAULT + _FOR_FAULT_OF_OTHER_MODE * (mode != rival))
        for o in range(len(memory.used) if memory.odds[rival] > 0 else 0):
            memory.drift[rival, o, 1] = min(max(fault - scratch.reviewed[rival], 0.0), 100.0)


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
    earliest = max(earliest_replay(memory, index), memory.status[0].open_from)
    start, prior = max(onset, earliest), -_AGAINST_WITHIN_STEP * within_step
    first, step, top = start, 1, -math.inf
    while True:
        is_better = False
        if earliest <= first <= index:
            ratio, time, outliers = replay(design, memory, scratch, rival, first, index, within_step, True)
            ratio += prior
            is_better, top = ratio > top, max(ratio, top)
            if ratio > scratch.reviewed[rival]:
                scratch.reviewed[rival] = ratio
                if ratio > blend:
                    _take_replay(memory, scratch, rival, ratio, time)
            if outliers:
                # One outlier is a spike. More are a fault, even if not a simple one.
                scratch.faults[rival] = max(scratch.faults[rival], ratio + _PER_OUTLIER * (outliers - 1.3))
                ratio = prior + replay(design, memory, scratch, rival, first, index, within_step, False)[0]
            _weigh_fault(design, memory, scratch, rival, ratio, first, first, index)
        if is_better:
            first += step
        elif step > 0 and first <= start + 1:
            first, step = start - 1, -1
        else:
            return


@inner_kernel
def _review_current(design: Design, memory: Memory, scratch: Scratch, onset: int, index: int) -> None:
    current, first = memory.status[0].mode, max(onset - _FAULT_LEAD, earliest_replay(memory, index))
    ratio = replay(design, memory, scratch, current, first, index, False, False)[0]
    for begin in range(first, min(onset + 3, index) + 1):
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
    """Add a fault from `begin` to the latest replay, which ran from `first` and gave `ratio`."""
    relevant = scratch.faults[mode]
    for rival in range(len(memory.odds)):
        relevant = max(relevant, scratch.reviewed[rival] - _FOR_FAULT - _FOR_FAULT_OF_OTHER_MODE)
    if ratio + most_fault_gain(scratch, begin - first, last - first) > relevant:
        gain = fault_gain(design, memory, scratch, mode, first, begin, last)
        scratch.faults[mode] = max(scratch.faults[mode], ratio + gain)


@inner_kernel
def _take_replay(memory: Memory, scratch: Scratch, rival: int, ratio: float, time: float) -> None:
    memory.odds[rival] = max(memory.odds[rival], math.exp(min(ratio, _LARGEST_RATIO)))
    memory.onset[rival] = time
    for a in range(len(memory.reported_std)):
        memory.signal[rival, a] = scratch.replayed[0, a]
    for o in range(len(memory.used)):
        memory.evidence[rival, o] = scratch.replay_evidence[o]


@inner_kernel
def _step_matters(design: Design, memory: Memory, rival: int, onset: int) -> bool:
    """Whether the sensors could tell where in a step the switch fell."""
    for a in range(len(design.resolution) if design.is_continuous else 0):
        if abs(step_difference(design, memory, rival, onset, a)) > _VISIBLE_STEP * design.resolution[a]:
            return True
    return False
