"""Follow the current mode: a Shiryaev-Roberts statistic for each rival, and a CUSUM test of each fit."""

import math

from modewatch_estimators.base.arrays import Records
from modewatch_estimators.base.interface import Estimates
from modewatch_estimators.jit.compiled import inline_kernel, inner_kernel
from modewatch_estimators.kalman_bank.arrays import Design, Memory, Scratch, Sizes
from modewatch_estimators.kalman_bank.constants import (
    CONTENDER,
    FARTHEST_LEVEL,
    HAZARD,
    HISTORY,
    INTERVAL_STDS,
    LEVEL_GAIN,
    LEVEL_OUTLIER_COST,
    NOISE_RATE,
    WORST_MISFIT,
    WORTH_MIXING,
)
from modewatch_estimators.kalman_bank.kalman import (
    capped_cost,
    follow_colour,
    follow_noise,
    refresh_weights,
    update_filter,
)

_LEVEL_LOG_STD = -0.5 * math.log(1 - LEVEL_GAIN)


@inline_kernel
def track(design: Design, memory: Memory, scratch: Scratch, sizes: Sizes, index: int) -> float:
    """Take the readings in `scratch`, and return the odds that the current mode has ended.

    Each mode j that may follow has a rival filter, which stands for "the machine switched to j at some
    sample". Its odds, `memory.odds` (modes,), are the Shiryaev-Roberts statistic

        R_j <- (R_j + 1) p(y | rival j) / p(y | current mode)

    (Shiryaev, Theory Probab. Appl. 8, 1963; Roberts, Technometrics 8, 1966). The 1 that is born at each
    sample brings the current mode's state into the rival's with the weight 1 / (R_j + 1), so one filter
    does for all times of the switch. Without a switch R_j grows by 1 a sample on average, so that a
    threshold of N gives at most one false switch in N samples.
    """
    status = memory.status[0]
    current, total = status.mode, 0.0
    is_open, has_inputs = index >= status.open_from, status.inputs_missing == 0
    update_filter(design, memory, scratch, sizes, current)
    _record(memory, scratch, sizes, current, index)
    for rival in range(sizes.modes):
        if not (is_open and design.allowed[current, rival]):
            continue
        # A newborn that looks like the current mode joins after the update, or it would blur the rival.
        at_once = design.shows_at_once[current, rival]
        if at_once:
            _join_before_update(design, memory, sizes, current, rival, index)
        update_filter(design, memory, scratch, sizes, rival)
        if has_inputs:
            _weigh(memory, scratch, sizes, current, rival)
        if not at_once:
            share, filtered = _add_newborn(memory, sizes, rival, index), scratch.filtered
            for a in range(sizes.states):
                filtered[rival, a] = share * filtered[current, a] + (1.0 - share) * filtered[rival, a]
        total += memory.odds[rival]
    return float(total)


@inline_kernel
def _record(memory: Memory, scratch: Scratch, sizes: Sizes, current: int, index: int) -> None:
    """Keep the sample for the GLR test, and follow the current mode's fit and noise."""
    slot = index & (HISTORY - 1)
    for b in range(sizes.states + sizes.inputs + 1):
        memory.past_signals[slot, b] = memory.signal[current, b]
    for o in range(sizes.outputs):
        z = scratch.z[current, o]
        memory.past_readings[slot, o].value = scratch.reading[o].value
        memory.past_readings[slot, o].slack = scratch.reading[o].slack
        memory.past_readings[slot, o].z = z
        if memory.used[o] and memory.status[0].inputs_missing == 0:
            judge_fit(memory.cusum, current, o, z)
            follow_noise(memory.noise, o, z, NOISE_RATE)
            if memory.status[0].noticed_at < 0:
                follow_colour(memory.noise, o, memory.cusum[current, o].level, memory.status[0].colour_rate)


@inline_kernel
def _weigh(memory: Memory, scratch: Scratch, sizes: Sizes, current: int, rival: int) -> None:
    ratio = 0.0
    for o in range(sizes.outputs):
        gained = scratch.cost[current, o] - scratch.cost[rival, o]
        memory.evidence[rival, o] += gained
        ratio += gained
        if memory.odds[rival] < CONTENDER:
            memory.cusum[rival, o].level = memory.cusum[rival, o].misfit = 0.0
        elif memory.used[o]:
            judge_fit(memory.cusum, rival, o, scratch.z[rival, o])
    memory.odds[rival] *= _quick_exp(min(max(ratio, -64.0), 100.0))


@inline_kernel
def _quick_exp(x: float) -> float:
    """Within 0.6% from -5 to 5, and too small above. The library's own took a quarter of a sample's time."""
    x /= 64
    power = 1 + x + 0.5 * x * x
    for _ in range(6):
        power *= power
    return power


@inline_kernel
def _add_newborn(memory: Memory, sizes: Sizes, rival: int, index: int) -> float:
    """Add a switch at this very sample to a rival, and return its share of it."""
    memory.odds[rival] += 1.0
    share = 1.0 / memory.odds[rival]
    memory.onset[rival] += share * (index - memory.onset[rival])
    for o in range(sizes.outputs):
        memory.evidence[rival, o] *= 1.0 - share
    return float(share)


@inline_kernel
def _join_before_update(
    design: Design, memory: Memory, sizes: Sizes, current: int, rival: int, index: int
) -> None:
    signal, share = memory.signal, _add_newborn(memory, sizes, rival, index)
    for a in range(sizes.states):
        born = 0.0
        for b in range(sizes.states + sizes.inputs):
            born += design.jump[current, a, b] * signal[current, b]
        signal[rival, a] = share * born + (1.0 - share) * signal[rival, a]


@inline_kernel
def predict(memory: Memory, scratch: Scratch, sizes: Sizes) -> None:
    n, signal = sizes.states, memory.signal
    for mode in range(sizes.modes):
        if mode == memory.status[0].mode or memory.odds[mode] > 0:
            for a in range(n):
                total = 0.0
                for b in range(n, n + sizes.inputs + 1):
                    total += memory.dynamics[mode, a, b] * signal[mode, b]
                for b in range(n):
                    total += memory.dynamics[mode, a, b] * scratch.filtered[mode, b]
                signal[mode, a] = total


@inner_kernel
def forget_rivals(memory: Memory, index: int) -> None:
    status = memory.status[0]
    status.noticed_at, status.recorded_from = -1, index + 1
    for mode in range(len(memory.signal)):
        memory.odds[mode] = 0.0
        for a in range(len(memory.reported_std)):
            memory.signal[mode, a] = memory.signal[status.mode, a]
        for o in range(len(memory.used)):
            memory.cusum[mode, o].level = memory.cusum[mode, o].misfit = 0.0


@inline_kernel
def judge_fit(cusum: Records, mode: int, o: int, z: float) -> float:
    """One step of the CUSUM test of a mode's fit. Return what the mode wins on this reading.

    The alternative is that z is a random walk in noise, whose level l is followed with the gain g:

        won = (1 - g) (z - l)^2 / 2 - log(1 - g) / 2 - z^2 / 2
        l <- l + g (z - l)              misfit <- max(misfit - won, 0)

    (Page, Biometrika 41, 1954). `cusum` is (modes, p).
    """
    level = cusum[mode, o].level
    level_cost = min(0.5 * (1 - LEVEL_GAIN) * (z - level) ** 2 + _LEVEL_LOG_STD, LEVEL_OUTLIER_COST)
    won = level_cost - capped_cost(z)
    cusum[mode, o].level = level + LEVEL_GAIN * (min(max(z, -FARTHEST_LEVEL), FARTHEST_LEVEL) - level)
    cusum[mode, o].misfit = min(max(cusum[mode, o].misfit - won, 0.0), WORST_MISFIT)
    return float(won)


@inline_kernel
def misfit(cusum: Records, mode: int, outputs: int) -> float:
    """The log-likelihood ratio of a wandering level against a mode, on the output where it is largest."""
    worst = 0.0
    for o in range(outputs):
        worst = max(worst, cusum[mode, o].misfit)
    return worst


@inline_kernel
def refresh_deviations(design: Design, memory: Memory, sizes: Sizes) -> None:
    """Bring the outputs' weights and the states' deviations up to date with the measured noise."""
    weight = refresh_weights(memory.noise, sizes.outputs)
    for a in range(len(design.state_error)):
        std = memory.state_std[memory.status[0].mode, a] / weight
        memory.reported_std[a] = math.sqrt(
            std * std + max(memory.calibration_variance[a], 0.0) + design.state_error[a] ** 2
        )


@inline_kernel
def write_estimate(
    design: Design,
    memory: Memory,
    scratch: Scratch,
    sizes: Sizes,
    odds: float,
    estimates: Estimates,
    row: int,
) -> None:
    """The current mode's state. While rivals matter, the mean and the spread of all of them."""
    current = memory.status[0].mode
    for a in range(len(design.state_error)):
        state, std = scratch.filtered[current, a], memory.reported_std[a]
        if odds > WORTH_MIXING:
            total, shift, square = 1 / HAZARD, 0.0, 0.0
            for rival in range(sizes.modes):
                if memory.odds[rival] > 0:
                    apart = scratch.filtered[rival, a] - state
                    total += memory.odds[rival]
                    shift += memory.odds[rival] * apart
                    square += memory.odds[rival] * apart * apart
            state += shift / total
            std = math.sqrt(std * std + max(square / total - (shift / total) ** 2, 0.0))
        write_interval(estimates, row, a, state + memory.reported_shift[a], std)
    estimates.mode[row], estimates.valid[row] = current, True


@inline_kernel
def write_expected(memory: Memory, sizes: Sizes, estimates: Estimates, row: int, index: int) -> None:
    """The outputs as the current mode predicts them, before it has seen them."""
    current = memory.status[0].mode
    for o in range(sizes.outputs):
        expected = 0.0
        for b in range(sizes.states + sizes.inputs + 1):
            expected += memory.readout[current, o, b] * memory.signal[current, b]
        estimates.expected[row, o] = memory.past_readings[index & (HISTORY - 1), o].expected = expected


@inline_kernel
def write_interval(estimates: Estimates, row: int, a: int, state: float, std: float) -> None:
    estimates.state[row, a] = state
    estimates.lo[row, a] = state - INTERVAL_STDS * std
    estimates.hi[row, a] = state + INTERVAL_STDS * std
