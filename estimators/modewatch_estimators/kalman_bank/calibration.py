"""Calibrate the model to one asset, by an augmented extended Kalman filter (EKF).

That costs several times as much as tracking, so it runs only in a search, and in short runs while all
is quiet.
"""

import math

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.jit.compiled import inline_kernel, inner_kernel
from modewatch_estimators.kalman_bank.arrays import AFRESH, Design, Memory, Scratch, Sizes
from modewatch_estimators.kalman_bank.constants import (
    ADOPT_EVERY,
    BIAS_DOUBT,
    COLOUR_HASTE,
    FARTHEST_AT_FIRST,
    FARTHEST_PARAMETERS,
    FORGET_SAMPLES,
    HISTORY,
    LARGEST_LEAD,
    LARGEST_Z,
    LEAST_DOUBT,
    LEAST_VARIANCE,
    LOAD_PAUSE,
    LOAD_SAMPLES,
    LONGEST_PAUSE,
    MATURE_AFTER,
    NOISE_RATE,
    NOTABLE_COLOUR,
    NOTABLE_GAIN,
    OUTLIER_COST,
    QUIET_ODDS,
    REACH_MARGIN,
    REACH_SAMPLES,
    RUN,
    SLOWEST_COLOUR_RATE,
    WORTH_CALIBRATING,
)
from modewatch_estimators.kalman_bank.kalman import (
    capped_cost,
    condition,
    excess_colour,
    forgive_rounding,
    join_outputs,
    propagate,
)


@inner_kernel
def update_ekf(design: Design, memory: Memory, scratch: Scratch, mode: int, gated: bool) -> float:
    """Correct one mode's augmented EKF by the readings, and return their cost.

    Its state is [x; theta; b], with the mean `memory.ekf_mean` (modes, n+q+1) and the covariance
    `memory.ekf_covariance` (modes, n+q+1, n+q+1). With the signal s = [x; u; 1], and M_j the rows of
    `dynamics` and `readout` of mode j,

        [x[k+1]; y[k]] = (M_j + sum_i theta_i sensitivity_i + b (M_current - M_j)) s[k] + [w[k]; v[k]]

    whose Jacobian by theta_i is sensitivity_i s[k] (Ljung, IEEE Trans. Autom. Control 24, 1979). theta
    is constant. b is 0, but in a blending search a random walk. Both noises are inflated as measured.
    `scratch.ekf_z` (p,) gets the normalised innovations, and `scratch.joint` the corrected covariance.
    """
    mean, joint, gain, reading = memory.ekf_mean[mode], scratch.joint, scratch.column, scratch.reading
    n, size, p = len(design.resolution), len(mean), len(reading)
    is_search = memory.status[0].searching != 0
    noise, inflation = memory.search_noise if is_search else memory.noise, ekf_inflation(memory)
    _take_signal(memory, scratch, mode)
    for o in range(p):
        expected = _linearise(design, memory, scratch, mode, n + o, design.readout, memory.readout)
        scratch.expected[o], scratch.innovation[o] = expected, reading[o].value - expected
    join_outputs(memory.ekf_covariance[mode], scratch.observation, design.R[mode], inflation, size, joint)
    total = 0.0
    for o in range(p):
        scratch.ekf_z[o] = math.nan
        if math.isnan(reading[o].value):
            continue
        miss, innovation = forgive_rounding(scratch.innovation[o], reading[o].slack, reading[o].at_rest > 0)
        variance = max(joint[size + o, size + o], LEAST_VARIANCE * design.R[mode, o, o])
        z = miss * noise[o].weight / math.sqrt(variance / inflation)
        scratch.ekf_z[o] = z = z if abs(z) < LARGEST_Z else LARGEST_Z
        # Where the noise is overstated, a narrower prediction is no merit of a mode.
        merit = min(noise[o].ratio, 1.0) if is_search else 1.0
        total += capped_cost(z) + 0.5 * math.log(variance / inflation) * merit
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
    mean, P, n = memory.ekf_mean[mode], memory.ekf_covariance[mode], len(design.resolution)
    _take_signal(memory, scratch, mode)
    for a in range(n):
        mean[a] = _linearise(design, memory, scratch, mode, a, design.dynamics, memory.dynamics)
        for i in range(n, n if learning else len(mean) - 1):
            scratch.transition[a, i] = 0.0
    propagate(design, memory, scratch, mode, ekf_inflation(memory), P)


@inner_kernel
def _take_signal(memory: Memory, scratch: Scratch, mode: int) -> None:
    for b in range(len(scratch.signal)):
        is_state = b < len(memory.reported_std)
        scratch.signal[b] = memory.ekf_mean[mode, b] if is_state else memory.signal[mode, b]


@inner_kernel
def _linearise(
    design: Design, memory: Memory, scratch: Scratch, mode: int, row: int, stated: Floats, used: Floats
) -> float:
    """The value of one equation, of a state or then of an output. Its Jacobian goes to `scratch`."""
    n, mean, signal = len(design.resolution), memory.ekf_mean[mode], scratch.signal
    a, jacobian = (row, scratch.transition) if row < n else (row - n, scratch.observation)
    current, value, apart = max(memory.status[0].mode, 0), 0.0, 0.0
    for b in range(len(signal)):
        value += stated[mode, a, b] * signal[b]
        apart += (used[current, a, b] - used[mode, a, b]) * signal[b]
    for b in range(n):
        jacobian[a, b] = used[mode, a, b]
    for i in range(len(memory.parameters)):
        effect = 0.0
        for b in range(len(signal) if design.moves[i, row] else 0):
            effect += design.sensitivity[mode, i, row, b] * signal[b]
        value += effect * mean[n + i]
        jacobian[a, n + i] = effect
    jacobian[a, -1] = apart
    return float(value + apart * mean[-1])


@inner_kernel
def ekf_inflation(memory: Memory) -> float:
    """The factor on the EKF's noises: that of the cleanest output."""
    noise, least = memory.search_noise if memory.status[0].searching else memory.noise, math.inf
    for o in range(len(noise)):
        least = min(least, noise[o].inflation)
    return least


@inner_kernel
def start_ekf(design: Design, memory: Memory, mode: int, index: int) -> None:
    """Take up the calibration, less certain for its age at `index`. The caller fills in the state."""
    mean, P = memory.ekf_mean[mode], memory.ekf_covariance[mode]
    n, count = len(design.resolution), len(memory.parameters)
    for a in range(len(mean)):
        mean[a] = 0.0
        for b in range(len(mean)):
            P[a, b] = 0.0
    status = memory.status[0]
    age, is_loaded = index - status.calibrated_at, index < status.loaded_until
    # Time in `unknown` does not count, or a lasting fault would be learned as normal in the end.
    tracked_age = max(status.lost_at - status.calibrated_at, 0.0) if status.searching else float(age)
    is_afresh = status.searching and status.search_kind == AFRESH
    for i in range(count):
        mean[n + i] = 0.0 if is_afresh else memory.parameters[i]
        for j in range(count):
            P[n + i, n + j] = memory.parameter_covariance[i, j]
        for a in range(0 if status.searching else n):
            P[a, n + i] = P[n + i, a] = memory.calibration_covariance[a, n + i]
    for i in range(count):
        forgotten = age / LOAD_SAMPLES if is_loaded and design.wanders[i] else tracked_age / FORGET_SAMPLES
        _loosen(P, n + i, 1.0 if is_afresh else min(forgotten, 1.0))


@inner_kernel
def _loosen(P: Floats, entry: int, share: float) -> None:
    """Let one parameter's variance return to its prior of 1 by a share."""
    kept = math.sqrt(1 - share)
    for a in range(len(P)):
        P[a, entry] *= kept
        P[entry, a] *= kept
    P[entry, entry] += share


@inline_kernel
def _is_coloured(memory: Memory, outputs: int) -> bool:
    excess = 0.0
    for o in range(outputs):
        excess = max(excess, excess_colour(memory.noise, o))
    return excess > NOTABLE_COLOUR


@inline_kernel
def follow_experience(memory: Memory, sizes: Sizes, samples: int, index: int) -> None:
    """Count tracked samples. While the innovations are coloured, a load may be moving: calibrate often."""
    status = memory.status[0]
    status.experience = min(status.experience + samples, REACH_SAMPLES)
    status.colour_rate = min(max(COLOUR_HASTE / status.experience, SLOWEST_COLOUR_RATE), NOISE_RATE)
    if len(memory.parameters) and _is_coloured(memory, sizes.outputs):
        status.loaded_until = index + LOAD_SAMPLES
        status.calibrate_at = min(
            status.calibrate_at, max(status.calibrated_at, status.detected_at) + LOAD_PAUSE
        )


@inline_kernel
def is_lenient(memory: Memory) -> bool:
    """Whether a misfit is put down to the model, since the asset has not yet been seen to fit it."""
    status = memory.status[0]
    return bool(status.experience < MATURE_AFTER and (status.failures > 0 or status.mode >= 0))


@inner_kernel
def is_plausible(memory: Memory, mode: int) -> bool:
    """Whether the parameters are within reach, so that no fault is learned as normal."""
    status, count = memory.status[0], len(memory.parameters)
    reach = max(status.reach, FARTHEST_PARAMETERS + count)
    if is_lenient(memory):
        reach = FARTHEST_PARAMETERS + FARTHEST_AT_FIRST * count
    return _squared_length(memory.ekf_mean[mode], len(memory.reported_std), count) <= reach


@inner_kernel
def is_nearer_the_model(memory: Memory, mode: int) -> bool:
    """Whether an EKF's parameters are smaller than the calibration's."""
    count = len(memory.parameters)
    own = _squared_length(memory.ekf_mean[mode], len(memory.reported_std), count)
    return own <= _squared_length(memory.parameters, 0, count)


@inner_kernel
def _squared_length(values: Floats, first: int, count: int) -> float:
    total = 0.0
    for i in range(first, first + count):
        total += values[i] * values[i]
    return total


@inner_kernel
def start_run(design: Design, memory: Memory, index: int) -> None:
    status, n = memory.status[0], len(design.resolution)
    mode, inflation = status.mode, ekf_inflation(memory)
    start_ekf(design, memory, mode, index)
    for a in range(n):
        memory.ekf_mean[mode, a] = memory.signal[mode, a] + memory.calibration_shift[a]
        for b in range(n):
            tracked = inflation * memory.covariance[mode, a, b]
            memory.ekf_covariance[mode, a, b] = tracked + memory.calibration_covariance[a, b]
    status.calibrating, status.advantage, status.run_gain = RUN, 0.0, 0.0


@inner_kernel
def forget_calibration(memory: Memory) -> None:
    for i in range(len(memory.parameters)):
        memory.parameters[i] = 0.0
        _loosen(memory.parameter_covariance, i, 1.0)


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
        adopt(design, memory, scratch, mode, index)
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
def adopt(design: Design, memory: Memory, scratch: Scratch, source: int, index: int) -> None:
    """Track on from an augmented EKF's state, and give its calibration to every mode.

    The parameters without a stated tolerance are used only if the data call for them. This leaves the
    state's covariance, given the parameters, in `scratch.joint`.
    """
    status, n, count = memory.status[0], len(design.resolution), len(memory.parameters)
    mean, P = memory.ekf_mean[source], memory.ekf_covariance[source]
    is_needed = _assume_exact_model(design, mean, P, scratch) > WORTH_CALIBRATING
    used = mean if is_needed else scratch.mean
    for a in range(n):
        memory.signal[source, a], memory.calibration_shift[a] = used[a], mean[a] - used[a]
        memory.calibration_variance[a] = P[a, a] if is_needed else scratch.joint[a, a]
    _apply(design, used, design.dynamics, 0, memory.dynamics)
    _apply(design, used, design.readout, n, memory.readout)
    for i in range(n + design.unstated, n + count):
        condition(scratch.joint, len(mean), i, max(scratch.joint[i, i], 1e-18), scratch.column)
    for a in range(n):
        memory.calibration_variance[a] -= scratch.joint[a, a]
        for b in range(n + count):
            memory.calibration_covariance[a, b] = P[a, b] - (scratch.joint[a, b] if b < n else 0.0)
    for i in range(count):
        memory.parameters[i] = mean[n + i]
        for j in range(count):
            memory.parameter_covariance[i, j] = P[n + i, n + j]
    for a in range(n):
        memory.reported_shift[a] = 0.0
    if is_needed:
        _doubt_calibration(design, memory, mean)
    status.calibrated_at = index
    if status.experience < REACH_SAMPLES:
        reach = FARTHEST_PARAMETERS + count + REACH_MARGIN * _squared_length(mean, n, count)
        status.reach = min(max(status.reach, reach), FARTHEST_PARAMETERS + FARTHEST_AT_FIRST * count)


@inner_kernel
def _doubt_calibration(design: Design, memory: Memory, used: Floats) -> None:
    """A model that needs unstated parameters is wrong in other ways too, which they then stand in for.

    So estimates follow the sensors as they read, with an interval that also covers their fitted bias.
    """
    n = len(design.resolution)
    for a in range(len(design.state_error)):
        shift, tolerated, worst = 0.0, 0.0, LEAST_DOUBT
        for i in range(design.unstated):
            shift += design.bias_shift[a, i] * used[n + i]
            tolerated += design.bias_shift[a, i] ** 2
            worst = max(worst, abs(used[n + i]))
        memory.reported_shift[a] = shift
        memory.calibration_variance[a] += BIAS_DOUBT**2 * (shift * shift + tolerated)
        size = abs(used[a])
        for slot in range(HISTORY):  # A state that swings may just be passing zero.
            size = max(size, abs(memory.past_signals[slot, a]))
        memory.calibration_variance[a] += (worst * design.unseen_error[a] * size) ** 2


@inner_kernel
def _apply(design: Design, mean: Floats, stated: Floats, first_row: int, used: Floats) -> None:
    n = len(design.resolution)
    for mode in range(len(stated)):
        for a in range(stated.shape[1]):
            for b in range(stated.shape[2]):
                entry = stated[mode, a, b]
                for i in range(len(design.moves)):
                    entry += mean[n + i] * design.sensitivity[mode, i, first_row + a, b]
                used[mode, a, b] = entry


@inner_kernel
def credit_if_exact(design: Design, memory: Memory, scratch: Scratch, mode: int) -> float:
    """What an augmented EKF's log-likelihood gains if the model is as likely to be exact as to be off."""
    against = _assume_exact_model(design, memory.ekf_mean[mode], memory.ekf_covariance[mode], scratch)
    return math.log1p(math.exp(min(-against, 700.0)))


@inner_kernel
def _assume_exact_model(design: Design, mean: Floats, P: Floats, scratch: Scratch) -> float:
    """Condition on unstated parameters of zero, in `scratch`. Return the log Bayes factor against that."""
    n, size, against = len(design.resolution), len(mean), 0.0
    for a in range(size):
        scratch.mean[a] = mean[a]
        for b in range(size):
            scratch.joint[a, b] = P[a, b]
    for i in range(n, n + design.unstated):
        variance, miss = max(scratch.joint[i, i], 1e-18), -scratch.mean[i]
        against += 0.5 * (miss * miss / variance + math.log(variance))
        condition(scratch.joint, size, i, variance, scratch.column)
        for a in range(size):
            scratch.mean[a] += scratch.column[a] * miss
        scratch.mean[i] = 0.0
    return against
