"""One sample of tracking: the current mode against a rival per other mode.

A rival stands for "the machine switched to this mode at some sample". Its odds follow the
Shiryaev-Roberts recursion, odds = (odds + 1) * likelihood ratio, and the 1 that is born at each
sample brings the current mode's state into the rival's, in proportion.
"""

from modewatch_estimators.jit.compiled import inline_kernel, inner_kernel
from modewatch_estimators.kalman_bank.arrays import HISTORY, Design, Memory, Scratch, Sizes
from modewatch_estimators.kalman_bank.evidence import OUTLIER_COST, follow_noise, forgive_rounding, judge_fit

CONTENDER = 1e3
"""From these odds on, a rival is one hypothesis rather than a blend, and its fit is judged."""

_NOISE_RATE = 1 / 256


@inline_kernel
def track(design: Design, memory: Memory, scratch: Scratch, sizes: Sizes, index: int) -> float:
    """Take the readings in `scratch`, and return the odds that the current mode has ended."""
    status = memory.status[0]
    current, total = status.mode, 0.0
    is_open, has_inputs = index >= status.open_from, status.inputs_missing == 0
    _filter(design, memory, scratch, sizes, current)
    _record(memory, scratch, sizes, current, index)
    for rival in range(sizes.modes):
        if not (is_open and design.allowed[current, rival]):
            continue
        # A newborn that looks like the current mode joins after the update, or it would blur the rival.
        at_once = design.shows_at_once[current, rival]
        if at_once:
            _join_before_update(design, memory, sizes, current, rival, index)
        _filter(design, memory, scratch, sizes, rival)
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
    """Keep the sample for a review, and follow the current mode's fit and noise."""
    slot = index & (HISTORY - 1)
    for b in range(sizes.states + sizes.inputs + 1):
        memory.past_signals[slot, b] = memory.signal[current, b]
    for o in range(sizes.outputs):
        z = scratch.scaled[current, o]
        memory.past_readings[slot, o, 0] = scratch.reading[o, 0]
        memory.past_readings[slot, o, 1] = scratch.reading[o, 1]
        memory.past_readings[slot, o, 2] = z
        if memory.used[o] and memory.status[0].inputs_missing == 0:
            judge_fit(memory.drift, current, o, z)
            follow_noise(memory.noise, o, z, _NOISE_RATE)


@inline_kernel
def _weigh(memory: Memory, scratch: Scratch, sizes: Sizes, current: int, rival: int) -> None:
    ratio = 0.0
    for o in range(sizes.outputs):
        gained = scratch.cost[current, o] - scratch.cost[rival, o]
        memory.evidence[rival, o] += gained
        ratio += gained
        if memory.odds[rival] < CONTENDER:
            memory.drift[rival, o, 0] = memory.drift[rival, o, 1] = 0.0
        elif memory.used[o]:
            judge_fit(memory.drift, rival, o, scratch.scaled[rival, o])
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
def _filter(design: Design, memory: Memory, scratch: Scratch, sizes: Sizes, mode: int) -> None:
    n, signal, gain, reading = sizes.states, memory.signal, memory.gain, scratch.reading
    for o in range(sizes.outputs):
        innovation = z = cost = 0.0
        if memory.used[o]:
            innovation = reading[o, 0]
            for b in range(n + sizes.inputs + 1):
                innovation -= design.readout[mode, o, b] * signal[mode, b]
            for earlier in range(o):
                innovation -= gain[mode, earlier, n + o] * scratch.innovation[earlier]
            miss, innovation = forgive_rounding(innovation, reading[o, 1], reading[o, 2] > 0)
            z = miss * (memory.spread[mode, o, 0] * memory.noise[o, 2])
            cost = 0.5 * z * z
            if not cost < OUTLIER_COST:
                innovation, z, cost = 0.0, z if abs(z) < 1e6 else 1e6, OUTLIER_COST
            cost += memory.spread[mode, o, 1]
        scratch.innovation[o], scratch.scaled[mode, o], scratch.cost[mode, o] = innovation, z, cost
    for a in range(n):
        state = signal[mode, a]
        for o in range(sizes.outputs):
            state += gain[mode, o, a] * scratch.innovation[o]
        scratch.filtered[mode, a] = state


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
            memory.drift[mode, o, 0] = memory.drift[mode, o, 1] = 0.0
