"""The tracking filters' gains. They depend only on which outputs are missing, so they soon settle."""

import math

from modewatch_estimators.jit.compiled import inner_kernel
from modewatch_estimators.kalman_bank.arrays import Design, Memory, Scratch
from modewatch_estimators.kalman_bank.covariance import condition, join_outputs, propagate

_SETTLED_CHANGE = 1e-4
_NEARLY_STEADY = 0.15
_SAME_SPREAD = 0.2
"""Spreads whose logarithms differ by less count as equal, or overstated noise would favour one mode."""


@inner_kernel
def refresh_gains(design: Design, memory: Memory, scratch: Scratch) -> None:
    status = memory.status[0]
    for o in range(len(memory.used)):
        used = not math.isnan(scratch.reading[o, 0])
        if used != memory.used[o] or status.inputs_missing:
            memory.used[o], status.settled = used, 0
    if status.settled:
        return
    status.settled = is_whole = status.inputs_missing == 0
    for o in range(len(memory.used)):
        is_whole &= memory.used[o]
    for mode in range(len(design.Q)):
        if is_whole:
            _snap_to_steady(design, memory, mode)
        if not _step_covariance(design, memory, scratch, mode):
            status.settled = 0
    spread = memory.spread
    for mode in range(len(design.Q)):
        for o in range(len(memory.used)):
            if abs(spread[mode, o, 1] - spread[status.mode, o, 1]) < _SAME_SPREAD:
                spread[mode, o, 0], spread[mode, o, 1] = spread[status.mode, o, 0], spread[status.mode, o, 1]


@inner_kernel
def _snap_to_steady(design: Design, memory: Memory, mode: int) -> None:
    """Skip the long tail of a covariance's approach."""
    P, steady = memory.covariance[mode], design.steady[mode]
    for a in range(len(P)):
        if not abs(P[a, a] - steady[a, a]) <= _NEARLY_STEADY * steady[a, a]:
            return
    for a in range(len(P)):
        for b in range(len(P)):
            P[a, b] = steady[a, b]


@inner_kernel
def _step_covariance(design: Design, memory: Memory, scratch: Scratch, mode: int) -> bool:
    """Work out this sample's gains and the next covariance. Return whether nothing changed."""
    P, joint = memory.covariance[mode], scratch.joint
    n, p = len(P), len(memory.used)
    join_outputs(P, design.readout[mode], design.R[mode], n, joint)
    for o in range(p):
        if memory.used[o]:
            variance = max(joint[n + o, n + o], 1e-9 * design.R[mode, o, o])
            condition(joint, n + p, n + o, variance, memory.gain[mode, o])
            memory.spread[mode, o, 0], memory.spread[mode, o, 1] = variance**-0.5, 0.5 * math.log(variance)
    unchanged = True
    for a in range(n):
        std = math.sqrt(max(joint[a, a], 0.0))
        if not abs(std - memory.state_std[mode, a]) <= _SETTLED_CHANGE * std:
            unchanged = False
        memory.state_std[mode, a] = std
        for b in range(n):
            scratch.transition[a, b] = memory.dynamics[mode, a, b]
    propagate(design, memory, scratch, mode, P)
    return unchanged
