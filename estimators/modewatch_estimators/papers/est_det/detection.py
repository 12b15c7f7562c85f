"""Observer (6) and algorithm DET, sample by sample."""

import math
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Records
from modewatch_estimators.base.interface import Block, Estimates
from modewatch_estimators.jit.compiled import inline_kernel, lean_kernel
from modewatch_estimators.papers.lookback.affine import (
    AffineSystem,
    innovation,
    is_measured,
    predict,
    store_sample,
)

STATUS = np.dtype(
    [
        ("mode", np.int64),
        ("watching", np.int64),  # 1 while DET runs, 0 during the blackout
        ("since", np.int64),  # the first sample of DET
        ("due", np.int64),  # the last sample of the next window for EST
        ("detected", np.int64),  # the first sign of a switch whose mode is not named yet, or -1
        ("switched", np.int64),  # the first sample of the mode
        ("covered", np.int64),  # 1 while all since the last EST is as the theorem assumes
        ("energy", np.float64),  # s(t) - s(t - Delta), over the period
        ("level", np.float64),
        ("largest_input", np.float64),  # squared, since the last EST
    ]
)

_NEXT, _INJECTION = range(2)
"""The rows of the scratch array."""


class Memory(NamedTuple):
    status: Records
    history: Floats
    x_hat: Floats
    """The observer's state."""
    x_check: Floats
    """That of the copy without feedback."""
    squares: Floats
    """The terms of `energy`, as a ring."""


class Detector(NamedTuple):
    L: Floats
    weights: Floats
    state_limit: float
    """The square of the right side of (18)."""
    energy_limit: float
    """S_Delta over the period."""
    blackout: int
    """The samples from an alarm until EST has its result: delta and T_comp."""


def new_scratch(states: int) -> Floats:
    return np.empty((_INJECTION + 1, states))


@lean_kernel
def detect(
    system: AffineSystem,
    detector: Detector,
    memory: Memory,
    block: Block,
    row: int,
    out: Estimates,
    work: Floats,
) -> int:
    """Run from `row` until EST is due, and return that row."""
    status, history = memory.status[0], memory.history
    while row < len(block.y):
        index = block.first + row
        slot = index % len(history)
        if not store_sample(history, slot, block.u, block.y, row):
            status.watching = status.covered = 0
            status.due = index + 1 + detector.blackout
        _note_input(status, block.u, row)
        if status.watching and _is_alarm(system, detector, memory, slot, index):
            status.watching, status.detected, status.due = 0, index, index + detector.blackout
        trusted = status.watching == 1 and status.detected < 0
        out.mode[row], out.valid[row] = status.mode, trusted and is_measured(history, slot, system.G.shape[2])
        for a in range(len(memory.x_hat)):
            out.state[row, a] = memory.x_hat[a] if status.watching else np.nan
        if status.watching:
            _observe(system, detector, status.mode, memory.x_hat, history, slot, work)
            predict(system, status.mode, memory.x_check, history, slot, work[_NEXT])
        if index == status.due:
            break
        row += 1
    return row


@lean_kernel
def rerun_observer(
    system: AffineSystem, detector: Detector, mode: int, state: Floats, samples: Floats, work: Floats
) -> None:
    """Line 10 of EST: run the observer through stored samples."""
    for k in range(len(samples)):
        _observe(system, detector, mode, state, samples, k, work)


@inline_kernel
def _note_input(status: Records, u: Floats, row: int) -> None:
    square = 0.0
    for a in range(u.shape[1]):
        square += u[row, a] ** 2
    if square > status.largest_input:
        status.largest_input = square


@inline_kernel
def _is_alarm(system: AffineSystem, detector: Detector, memory: Memory, slot: int, index: int) -> bool:
    status, x_hat, x_check = memory.status[0], memory.x_hat, memory.x_check
    phase = (index - status.since) % len(memory.squares)
    apart = square = 0.0
    for a in range(len(x_hat)):
        apart += (x_check[a] - x_hat[a]) ** 2
    if phase == 0:
        for a in range(len(x_hat)):
            x_check[a] = x_hat[a]
        # Summed afresh, so that rounding cannot build up.
        status.energy = 0.0
        for k in range(len(memory.squares)):
            status.energy += memory.squares[k]
    for output in range(len(detector.weights)):
        error = innovation(system, status.mode, x_check, memory.history, slot, output)
        if math.isnan(error):
            status.covered = 0
        else:
            square += (error * detector.weights[output]) ** 2
    change = square - memory.squares[phase]
    memory.squares[phase] = square
    status.energy += change
    trapezoid = status.energy - change / 2
    return not (apart <= detector.state_limit and trapezoid <= detector.energy_limit)


@inline_kernel
def _observe(
    system: AffineSystem, detector: Detector, mode: int, state: Floats, samples: Floats, k: int, work: Floats
) -> None:
    for a in range(len(state)):
        work[_INJECTION, a] = 0.0
    for output in range(len(detector.weights)):
        error = innovation(system, mode, state, samples, k, output)
        if not math.isnan(error):
            for a in range(len(state)):
                work[_INJECTION, a] += detector.L[mode, a, output] * error
    predict(system, mode, state, samples, k, work[_NEXT])
    for a in range(len(state)):
        state[a] += work[_INJECTION, a]
