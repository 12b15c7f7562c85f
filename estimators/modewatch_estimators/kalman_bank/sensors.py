"""Read one sample: hold the inputs, screen the outputs, and tell a stuck sensor from a change of mode."""

import math

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.sensor_health import (
    distrust,
    has_news,
    is_at_rest,
    is_calm,
    is_reading,
    note_absence,
    note_change,
    note_input,
    rounding_slack,
    screen_output,
)
from modewatch_estimators.jit.compiled import inline_kernel, inner_kernel
from modewatch_estimators.kalman_bank.arrays import Design, Memory, Scratch, Sizes
from modewatch_estimators.kalman_bank.constants import FEWEST_REPEATS, GAINS_RECOVER, INPUT_RATE
from modewatch_estimators.kalman_bank.kalman import add_hidden_step


@inline_kernel
def _set_input(memory: Memory, sizes: Sizes, i: int, value: float) -> None:
    deviation = value - memory.inputs[i].mean
    memory.inputs[i].mean += INPUT_RATE * deviation
    memory.inputs[i].variance += INPUT_RATE * (deviation * deviation - memory.inputs[i].variance)
    for mode in range(sizes.modes):
        memory.signal[mode, sizes.states + i] = value


@inline_kernel
def is_routine(memory: Memory, sizes: Sizes, u: Floats, y: Floats, row: int, index: int) -> bool:
    """Whether every channel brings a new value to a bank whose gains have settled."""
    status = memory.status[0]
    # Without their early returns LLVM makes vector gathers of these loops, which can double a sample's time.
    for i in range(sizes.inputs):
        if not (is_reading(u[row, i]) and is_calm(memory.health[i])):
            return False
    for o in range(sizes.outputs):
        sensor = memory.health[sizes.inputs + o]
        if not (is_reading(y[row, o]) and y[row, o] != sensor.last and is_calm(sensor) and memory.used[o]):
            return False
    return bool(status.settled != 0 and status.searching == 0 and index < status.calibrate_at)


@inline_kernel
def take_routine_sample(
    memory: Memory, scratch: Scratch, sizes: Sizes, u: Floats, y: Floats, row: int, index: int
) -> None:
    for i in range(sizes.inputs):
        _set_input(memory, sizes, i, u[row, i])
    for o in range(sizes.outputs):
        note_change(memory.health[sizes.inputs + o], y[row, o], index)
        scratch.reading[o].value, scratch.reading[o].slack = y[row, o], 0.0


@inner_kernel
def take_sample(
    design: Design,
    memory: Memory,
    scratch: Scratch,
    sizes: Sizes,
    recorded: Floats,
    u: Floats,
    y: Floats,
    index: int,
) -> bool:
    """Return whether a sensor's health changed. `u` are the `recorded` inputs after their delays."""
    status, m = memory.status[0], sizes.inputs
    is_gap = True
    for channel in range(len(memory.health)):
        is_gap &= not is_reading(recorded[channel] if channel < m else y[channel - m])
    is_gap_over = status.outputs_missing > 0
    has_inputs, has_output, news = True, False, False
    for channel in range(len(memory.health)):
        sensor, o = memory.health[channel], channel - m
        value = u[channel] if channel < m else y[o]
        if not is_reading(value):
            if not (is_gap or (channel < m and is_reading(recorded[channel]))):
                note_absence(sensor, index)
            has_inputs &= channel >= m
            value = math.nan
        elif channel < m:
            if math.isnan(sensor.last):
                sensor.last = memory.inputs[channel].mean = value
            elif status.inputs_missing and (is_gap_over or sensor.absent):
                add_hidden_step(memory, scratch, channel, value - memory.signal[0, sizes.states + channel])
            note_input(sensor, index)
            _set_input(memory, sizes, channel, value)
        if channel >= m:
            noise = design.sensor_std[max(status.mode, 0), o]
            usable = not math.isnan(value) and screen_output(sensor, value, noise, index)
            scratch.reading[o].value = value if usable else math.nan
            scratch.reading[o].slack = rounding_slack(sensor, noise, index)
            scratch.reading[o].at_rest = is_at_rest(sensor, index)
            has_output |= usable
        news |= has_news(sensor)
    status.inputs_missing = 0 if has_inputs else status.inputs_missing + 1
    status.outputs_missing = 0 if has_output else status.outputs_missing + 1
    if status.inputs_missing or status.outputs_missing > 2:
        status.recorded_from = index + GAINS_RECOVER
    return news


@inner_kernel
def blame_stuck_sensor(memory: Memory, age: float, fits_a_mode: bool) -> bool:
    """Distrust the sensor with the most evidence for a change, if it has not moved since before it."""
    strongest = 0
    for o in range(len(memory.used)):
        if memory.switch_evidence[o] > memory.switch_evidence[strongest]:
            strongest = o
    sensor = memory.health[len(memory.inputs) + strongest]
    is_stuck = sensor.repeats >= max(age - 1.5, FEWEST_REPEATS) and not sensor.distrusted
    # A mode in which a sensor reads exactly zero is a machine that is switched off.
    if is_stuck and not (fits_a_mode and sensor.last == 0.0) and not _all_stuck(memory):
        distrust(sensor)
        return True
    return False


@inner_kernel
def distrust_stuck_outputs(memory: Memory, samples: int) -> bool:
    """Distrust every sensor that stood still throughout a failed search, and say whether there was one."""
    blamed = False
    for channel in range(len(memory.inputs), len(memory.health)):
        sensor = memory.health[channel]
        is_stuck = sensor.repeats >= max(samples, 2 * sensor.usual_repeats, FEWEST_REPEATS)
        if is_stuck and not sensor.distrusted and not _all_stuck(memory):
            distrust(sensor)
            blamed = True
    return blamed


@inner_kernel
def _all_stuck(memory: Memory) -> bool:
    """Several outputs that all stand still are a machine that stopped, not sensors that failed."""
    for channel in range(len(memory.inputs), len(memory.health)):
        if memory.health[channel].repeats < FEWEST_REPEATS:
            return False
    return len(memory.used) > 1
