"""A slow correction of the model, common to all modes, learned in short runs while all is quiet."""

import math

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.jit.compiled import inner_kernel
from modewatch_estimators.kalman_bank.arrays import Design, Memory, Scratch
from modewatch_estimators.kalman_bank.careful import (
    is_plausible,
    predict_careful,
    start_careful,
    update_careful,
)
from modewatch_estimators.kalman_bank.covariance import condition

FIRST_RUN = 384
_RUN = 128
_ADOPT_EVERY = 32
_LONGEST_PAUSE = 32_768
_FORGET_SAMPLES = 1e6
_QUIET_ODDS = 1e3
_NOTABLE_GAIN = 4.0
_WORTH_CALIBRATING = 2.0


@inner_kernel
def start_run(design: Design, memory: Memory, index: int) -> None:
    status, n = memory.status[0], len(design.resolution)
    mode = status.mode
    _loosen(memory, min((index - status.calibrated_at) / _FORGET_SAMPLES, 1.0))
    start_careful(memory, mode)
    for a in range(n):
        memory.joint_mean[mode, a] = memory.signal[mode, a]
        for b in range(n):
            memory.joint_covariance[mode, a, b] = memory.covariance[mode, a, b]
    status.calibrating, status.calibrated_at, status.advantage, status.surprise = _RUN, index, 0.0, 0.0


@inner_kernel
def forget_calibration(memory: Memory) -> None:
    _loosen(memory, 1.0)
    for i in range(len(memory.parameters)):
        memory.parameters[i] = 0.0


@inner_kernel
def _loosen(memory: Memory, share: float) -> None:
    for i in range(len(memory.parameters)):
        for j in range(len(memory.parameters)):
            memory.parameter_covariance[i, j] += share * ((i == j) - memory.parameter_covariance[i, j])


@inner_kernel
def calibrate(design: Design, memory: Memory, scratch: Scratch, odds: float, index: int) -> None:
    """One sample of a run, after tracking has predicted the next.

    `advantage` is how much better the careful filter has lately done than the tracking one. A rival
    must beat that too, since it is evidence of a wrong calibration and not of a switch.
    """
    status = memory.status[0]
    mode = status.mode
    gained = -update_careful(design, memory, scratch, mode, True)
    predict_careful(design, memory, scratch, mode, status.inputs_missing == 0)
    for o in range(len(memory.used)):
        gained += scratch.cost[mode, o]
    status.advantage = min(max(status.advantage + gained, 0.0), 100.0)
    status.calibrating -= 1
    if status.calibrating % _ADOPT_EVERY:
        return
    explained = math.exp(status.advantage)
    if odds < _QUIET_ODDS * explained and is_plausible(memory, mode):
        adopt(design, memory, scratch, mode)
        for rival in range(len(memory.odds)):
            memory.odds[rival] /= explained
        for o in range(len(memory.used)):
            memory.drift[mode, o, 1] = max(memory.drift[mode, o, 1] - status.advantage, 0.0)
        status.surprise += status.advantage
        status.advantage = 0.0
    if status.calibrating == 0:
        status.pause = (
            _RUN if status.surprise > _NOTABLE_GAIN else min(4 * status.pause + _RUN, _LONGEST_PAUSE)
        )
        end_run(memory, index + status.pause)


@inner_kernel
def end_run(memory: Memory, next_at: int) -> None:
    status = memory.status[0]
    status.calibrating, status.advantage = 0, 0.0
    status.calibrate_at = next_at if len(memory.parameters) else 1 << 62


@inner_kernel
def adopt(design: Design, memory: Memory, scratch: Scratch, source: int) -> None:
    """Track on from a careful filter's state. Its calibration goes to every mode, if the data call for it.

    This leaves the state's covariance, given the parameters, in `scratch.joint`.
    """
    n, count = len(design.resolution), len(memory.parameters)
    mean, P = memory.joint_mean[source], memory.joint_covariance[source]
    is_needed = _assume_exact_model(mean, P, n, scratch) > _WORTH_CALIBRATING
    for a in range(n):
        memory.signal[source, a] = mean[a] if is_needed else scratch.mean[a]
        memory.calibration_variance[a] = P[a, a] - scratch.joint[a, a] if is_needed else 0.0
    for i in range(count):
        memory.parameters[i] = mean[n + i]
        for j in range(count):
            memory.parameter_covariance[i, j] = P[n + i, n + j]
    for mode in range(len(design.Q)):
        for a in range(n):
            for b in range(memory.signal.shape[1]):
                entry = design.dynamics[mode, a, b]
                for i in range(count if is_needed else 0):
                    entry += memory.parameters[i] * design.sensitivity[mode, i, a, b]
                memory.dynamics[mode, a, b] = entry


@inner_kernel
def credit_if_exact(memory: Memory, scratch: Scratch, mode: int) -> float:
    """What a careful filter's log-likelihood gains if the model is as likely to be exact as to be off."""
    n = len(memory.reported_std)
    against = _assume_exact_model(memory.joint_mean[mode], memory.joint_covariance[mode], n, scratch)
    return math.log1p(math.exp(min(-against, 700.0)))


@inner_kernel
def _assume_exact_model(mean: Floats, P: Floats, n: int, scratch: Scratch) -> float:
    """Condition on parameters of zero, in `scratch`. Return the log Bayes factor against that."""
    size, against = len(mean), 0.0
    for a in range(size):
        scratch.mean[a] = mean[a]
        for b in range(size):
            scratch.joint[a, b] = P[a, b]
    for i in range(n, size):
        variance, miss = max(scratch.joint[i, i], 1e-18), -scratch.mean[i]
        against += 0.5 * (miss * miss / variance + math.log(variance))
        condition(scratch.joint, size, i, variance, scratch.column)
        for a in range(size):
            scratch.mean[a] += scratch.column[a] * miss
    return against
