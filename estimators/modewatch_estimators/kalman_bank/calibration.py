"""Calibrate the model to one asset, by an augmented extended Kalman filter (EKF).

That costs several times as much as tracking, so it runs only in a search, and in short runs while all
is quiet.
"""

import math

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.jit.compiled import inner_kernel
from modewatch_estimators.kalman_bank.arrays import Design, Memory, Scratch
from modewatch_estimators.kalman_bank.constants import (
    ADOPT_EVERY,
    FARTHEST_PARAMETERS,
    FORGET_SAMPLES,
    LARGEST_LEAD,
    LARGEST_Z,
    LEAST_VARIANCE,
    LONGEST_PAUSE,
    NOTABLE_GAIN,
    OUTLIER_COST,
    QUIET_ODDS,
    RUN,
    WORTH_CALIBRATING,
)
from modewatch_estimators.kalman_bank.kalman import (
    capped_cost,
    condition,
    forgive_rounding,
    join_outputs,
    propagate,
)


@inner_kernel
def update_ekf(design: Design, memory: Memory, scratch: Scratch, mode: int, gated: bool) -> float:
    """Correct one mode's augmented EKF by the readings, and return their cost.

    Its state is [x; theta], with the mean `memory.ekf_mean` (modes, n+q) and the covariance
    `memory.ekf_covariance` (modes, n+q, n+q). With the signal s = [x; u; 1],

        x[k+1] = (dynamics + sum_i theta_i sensitivity_i) s[k] + w[k]        theta[k+1] = theta[k]

    whose Jacobian by theta_i is sensitivity_i s[k] (Ljung, IEEE Trans. Autom. Control 24, 1979).
    `scratch.ekf_z` (p,) gets the normalised innovations, and `scratch.joint` the corrected covariance.
    """
    mean, joint, gain, reading = memory.ekf_mean[mode], scratch.joint, scratch.column, scratch.reading
    n, size, p = len(design.resolution), len(mean), len(reading)
    is_search = memory.status[0].searching != 0
    noise = memory.search_noise if is_search else memory.noise
    join_outputs(memory.ekf_covariance[mode], design.readout[mode], design.R[mode], n, joint)
    for o in range(p):
        scratch.innovation[o] = reading[o].value
        for b in range(len(scratch.signal)):
            scratch.innovation[o] -= design.readout[mode, o, b] * (
                mean[b] if b < n else memory.signal[mode, b]
            )
    total = 0.0
    for o in range(p):
        scratch.ekf_z[o] = math.nan
        if math.isnan(reading[o].value):
            continue
        miss, innovation = forgive_rounding(scratch.innovation[o], reading[o].slack, reading[o].at_rest > 0)
        variance = max(joint[size + o, size + o], LEAST_VARIANCE * design.R[mode, o, o])
        z = miss * noise[o].weight / math.sqrt(variance)
        scratch.ekf_z[o] = z = z if abs(z) < LARGEST_Z else LARGEST_Z
        # Where the noise is overstated, a narrower prediction is no merit of a mode.
        total += capped_cost(z) + 0.5 * math.log(variance) * (min(noise[o].ratio, 1.0) if is_search else 1.0)
        if gated and 0.5 * z * z >= OUTLIER_COST:
            continue
        condition(joint, size + p, size + o, variance, gain)
        for a in range(size):
            mean[a] += gain[a] * innovation
        for later in range(o + 1, p):
            scratch.innovation[later] -= gain[size + later] * innovation
    return total


@inner_kernel
def predict_ekf(design: Design, memory: Memory, scratch: Scratch, mode: int, learning: bool) -> None:
    """Step on from `update_ekf`. The parameters only learn once the state is roughly known."""
    mean, signal, transition = memory.ekf_mean[mode], scratch.signal, scratch.transition
    n, width = len(design.resolution), len(signal)
    for b in range(width):
        signal[b] = mean[b] if b < n else memory.signal[mode, b]
    for a in range(n):
        state = 0.0
        for b in range(width):
            state += design.dynamics[mode, a, b] * signal[b]
        for b in range(n):
            transition[a, b] = memory.dynamics[mode, a, b]
        for i in range(len(memory.parameters)):
            effect = 0.0
            for b in range(width):
                effect += design.sensitivity[mode, i, a, b] * signal[b]
            state += effect * mean[n + i]
            transition[a, n + i] = effect if learning else 0.0
        mean[a] = state
    propagate(design, memory, scratch, mode, memory.ekf_covariance[mode])


@inner_kernel
def start_ekf(memory: Memory, mode: int) -> None:
    """Take up the calibration so far. The caller fills in the state and its covariance."""
    mean, P = memory.ekf_mean[mode], memory.ekf_covariance[mode]
    n = len(mean) - len(memory.parameters)
    for a in range(len(mean)):
        mean[a] = memory.parameters[a - n] if a >= n else 0.0
        for b in range(len(mean)):
            P[a, b] = memory.parameter_covariance[a - n, b - n] if a >= n and b >= n else 0.0


@inner_kernel
def is_plausible(memory: Memory, mode: int) -> bool:
    """Whether the parameters are within the model's tolerance, so that no fault is learned as normal."""
    count, distance = len(memory.parameters), 0.0
    for i in range(count):
        distance += memory.ekf_mean[mode, -1 - i] ** 2
    return distance < FARTHEST_PARAMETERS + count


@inner_kernel
def start_run(design: Design, memory: Memory, index: int) -> None:
    status, n = memory.status[0], len(design.resolution)
    mode = status.mode
    _loosen(memory, min((index - status.calibrated_at) / FORGET_SAMPLES, 1.0))
    start_ekf(memory, mode)
    for a in range(n):
        memory.ekf_mean[mode, a] = memory.signal[mode, a]
        for b in range(n):
            memory.ekf_covariance[mode, a, b] = memory.covariance[mode, a, b]
    status.calibrating, status.calibrated_at, status.advantage, status.run_gain = RUN, index, 0.0, 0.0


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

    `advantage` is how much better the augmented EKF has lately done than the tracking one. A rival
    must beat that too, since it is evidence of a wrong calibration and not of a switch.
    """
    status = memory.status[0]
    mode = status.mode
    gained = -update_ekf(design, memory, scratch, mode, True)
    predict_ekf(design, memory, scratch, mode, status.inputs_missing == 0)
    for o in range(len(memory.used)):
        gained += scratch.cost[mode, o]
    status.advantage = min(max(status.advantage + gained, 0.0), LARGEST_LEAD)
    status.calibrating -= 1
    if status.calibrating % ADOPT_EVERY:
        return
    explained = math.exp(status.advantage)
    if odds < QUIET_ODDS * explained and is_plausible(memory, mode):
        adopt(design, memory, scratch, mode)
        for rival in range(len(memory.odds)):
            memory.odds[rival] /= explained
        for o in range(len(memory.used)):
            memory.cusum[mode, o].misfit = max(memory.cusum[mode, o].misfit - status.advantage, 0.0)
        status.run_gain += status.advantage
        status.advantage = 0.0
    if status.calibrating == 0:
        status.pause = RUN if status.run_gain > NOTABLE_GAIN else min(4 * status.pause + RUN, LONGEST_PAUSE)
        end_run(memory, index + status.pause)


@inner_kernel
def end_run(memory: Memory, next_at: int) -> None:
    status = memory.status[0]
    status.calibrating, status.advantage = 0, 0.0
    status.calibrate_at = next_at if len(memory.parameters) else 1 << 62


@inner_kernel
def adopt(design: Design, memory: Memory, scratch: Scratch, source: int) -> None:
    """Track on from an augmented EKF's state. Its calibration goes to every mode, if the data call for it.

    This leaves the state's covariance, given the parameters, in `scratch.joint`.
    """
    n, count = len(design.resolution), len(memory.parameters)
    mean, P = memory.ekf_mean[source], memory.ekf_covariance[source]
    is_needed = _assume_exact_model(mean, P, n, scratch) > WORTH_CALIBRATING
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
    """What an augmented EKF's log-likelihood gains if the model is as likely to be exact as to be off."""
    n = len(memory.reported_std)
    against = _assume_exact_model(memory.ekf_mean[mode], memory.ekf_covariance[mode], n, scratch)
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
