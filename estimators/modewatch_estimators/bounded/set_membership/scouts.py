"""Start with no knowledge of the mode, and without `state_bound` with none of the state either.

An unbounded set cannot be carried across a switch at an unknown instant. So scouts, one for each mode,
assume that there is none until the measurements have bounded them all. In case there was one, a second
round follows at once, and within `min_dwell` that round cannot meet another.
"""

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.bounded.set_membership.memory import LONG_AGO, SCOUT, SETTLED, Memory
from modewatch_estimators.bounded.sets.lines import free_all
from modewatch_estimators.bounded.sets.zonotopes import GONE, fill_box
from modewatch_estimators.jit.compiled import vector_kernel


@vector_kernel
def start_afresh(memory: Memory, state_bound: Floats, sample: int) -> None:
    """Forget every hypothesis, and begin again at this sample."""
    for mode in range(memory.hypotheses.shape[0]):
        for slot in range(memory.hypotheses.shape[1]):
            memory.hypotheses[mode, slot]["end"] = GONE
    memory.status[0]["started"], memory.status[0]["scouting"] = sample, 1
    _send_scouts(memory, state_bound, sample)


@vector_kernel
def review_scouts(memory: Memory, state_bound: Floats, sample: int) -> None:
    """After a sample's measurements: end a round whose scouts are all bounded or ruled out."""
    status = memory.status[0]
    scouts = memory.hypotheses[:, status.scouting - 1]
    for mode in range(len(scouts)):
        if scouts[mode].role == SCOUT and scouts[mode].end != GONE and scouts[mode].free:
            return
    for mode in range(len(scouts)):
        if scouts[mode].role == SCOUT:
            scouts[mode].role = SETTLED
    # Switches out of these hypotheses need a span of their own from the very next step.
    status.span_end = sample
    if status.scouting == 1 and sample > status.started:
        status.scouting = 2
        _send_scouts(memory, state_bound, sample)
    else:
        status.scouting = 0


@vector_kernel
def _send_scouts(memory: Memory, state_bound: Floats, sample: int) -> None:
    """Each round has a slot of its own, since no other hypothesis is born before the first round ends."""
    slot = memory.status[0]["scouting"] - 1
    for mode in range(len(memory.sets)):
        scout = memory.hypotheses[mode, slot]
        scout["role"], scout["earliest"], scout["latest"], scout["origins"] = SCOUT, LONG_AGO, sample, 0
        scout["end"] = fill_box(memory.sets[mode, slot], state_bound)
        scout["free"] = free_all(memory.lines[mode]) if state_bound[0] == np.inf else 0
