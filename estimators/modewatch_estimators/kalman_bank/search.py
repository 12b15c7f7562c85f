"""The search: with the state unknown, try each mode on its own until one fits, or none does."""

import math

from modewatch_estimators.base.interface import Estimates
from modewatch_estimators.jit.compiled import inner_kernel
from modewatch_estimators.kalman_bank.arrays import Design, Memory, Scratch
from modewatch_estimators.kalman_bank.calibration import credit_if_exact
from modewatch_estimators.kalman_bank.careful import (
    is_plausible,
    predict_careful,
    start_careful,
    update_careful,
)
from modewatch_estimators.kalman_bank.covariance import WIDEST
from modewatch_estimators.kalman_bank.evidence import (
    FATAL_MISFIT,
    follow_noise,
    judge_fit,
    misfit,
    refresh_weights,
)
from modewatch_estimators.kalman_bank.intervals import write_interval

LIKELIHOOD, FIT, _CREDIT = range(3)
_CREDIT_EVERY = 8
_NOISE_PRIOR_SAMPLES = 8


@inner_kernel
def start_trials(design: Design, memory: Memory, scratch: Scratch, index: int) -> None:
    """Start every mode that may follow, from a state as wide as the readings are large."""
    status, width = memory.status[0], 100.0
    for o in range(len(memory.used)):
        if not math.isnan(scratch.reading[o, 0]):
            for mode in range(len(design.Q)):
                size = abs(scratch.reading[o, 0] - design.readout[mode, o, -1])
                width = max(width, 2 * size / math.sqrt(design.R[mode, o, o]))
        memory.trial_noise[o, 0], memory.trial_noise[o, 1] = memory.noise[o, 0], 0.0
    for mode in range(len(design.Q)):
        start_careful(memory, mode)
        for a in range(len(design.resolution)):
            memory.joint_covariance[mode, a, a] = (min(width, WIDEST) * design.resolution[a]) ** 2
        may_follow = status.mode < 0 or mode == status.mode or design.allowed[status.mode, mode]
        memory.trial[mode, LIKELIHOOD] = 0.0 if may_follow else -math.inf
        memory.trial[mode, FIT] = memory.trial[mode, _CREDIT] = 0.0
        for o in range(len(memory.used)):
            memory.drift[mode, o, 0] = memory.drift[mode, o, 1] = 0.0
    status.search_start, status.search_samples = index, 0


@inner_kernel
def run_trials(design: Design, memory: Memory, scratch: Scratch, estimates: Estimates, row: int) -> None:
    """Take one sample in every trial that is alive, and write the estimate of the likeliest."""
    status, n = memory.status[0], len(design.resolution)
    leader = likeliest(memory, -1)
    # Until the readings pin the state down, they say nothing of the mode.
    judged = status.search_samples >= n and status.inputs_missing == 0
    weight = refresh_weights(memory.trial_noise, len(memory.used))
    for mode in range(len(design.Q)):
        if memory.trial[mode, LIKELIHOOD] == -math.inf:
            continue
        cost = update_careful(design, memory, scratch, mode, status.search_samples >= n)
        if mode == leader:
            for a in range(n):
                std = math.sqrt(max(scratch.joint[a, a], 0.0)) / weight
                write_interval(estimates, row, a, memory.joint_mean[mode, a], std)
        predict_careful(design, memory, scratch, mode, judged and status.search_samples >= 2 * n)
        if judged:
            memory.trial[mode, LIKELIHOOD] -= cost
            _judge_fit(memory, scratch, mode, mode == leader)
        if judged and status.search_samples % _CREDIT_EVERY == 0:
            credit = credit_if_exact(memory, scratch, mode)
            memory.trial[mode, LIKELIHOOD] += credit - memory.trial[mode, _CREDIT]
            memory.trial[mode, _CREDIT] = credit
    status.search_samples += status.outputs_missing == 0 and status.inputs_missing == 0


@inner_kernel
def likeliest(memory: Memory, other_than: int) -> int:
    """The likeliest trial that is alive, or -1."""
    best, top = -1, -math.inf
    for mode in range(len(memory.trial)):
        if mode != other_than and memory.trial[mode, LIKELIHOOD] > top:
            best, top = mode, memory.trial[mode, LIKELIHOOD]
    return best


@inner_kernel
def _judge_fit(memory: Memory, scratch: Scratch, mode: int, is_leader: bool) -> None:
    """Weigh a trial against the drift hypothesis on its own innovations, and end it if it loses."""
    rate = 1 / min(memory.status[0].search_samples + _NOISE_PRIOR_SAMPLES, 256)
    for o in range(len(memory.used)):
        z = scratch.scaled[-1, o]
        if not math.isnan(z):
            memory.trial[mode, FIT] += judge_fit(memory.drift, mode, o, z)
            if is_leader:
                follow_noise(memory.trial_noise, o, z, rate)
    if misfit(memory.drift, mode, len(memory.used)) > FATAL_MISFIT or not is_plausible(memory, mode):
        memory.trial[mode, LIKELIHOOD] = -math.inf
