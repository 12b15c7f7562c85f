"""Read one sample: hold the inputs, screen the outputs, and keep the sensors' health."""

import math

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.sensor_health import (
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
from modewatch_estimators.kalman_bank.covariance import add_hidden_step

_INPUT_RATE = 1 / 512
_GAINS_RECOVER = 8
"""A review uses the latest gains throughout, so it cannot start this soon after a gap."""


@inline_kernel
def _set_input(memory: Memory, sizes: Sizes, i: int, value: float) -> None:
    deviation = value - memory.inputs[i, 0]
    memory.inputs[i, 0] += _INPUT_RATE * deviation
    memory.inputs[i, 1] += _INPUT_RATE * (deviation * deviation - memory.inputs[i, 1])
    for mode in range(sizes.modes):
        memory.signal[mode, sizes.states + i] = value


@inline_kernel
def is_routine(memory: Memory, sizes: Sizes, u: Floats, y: Floats, row: int, index: int) -> bool:
    """Whether every channel brings a new value to a bank whose gains have settled."""
    status = memory.status[0]
    routine = (status.settled != 0) & (status.searching == 0) & (index < status.calibrate_at)
    for i in range(sizes.inputs):
        routine &= is_reading(u[row, i]) & is_calm(memory.health[i])
    for o in range(sizes.outputs):
        sensor = memory.health[sizes.inputs + o]
        routine &= is_reading(y[row, o]) & (y[row, o] != sensor.last) & is_calm(sensor) & memory.used[o]
    return bool(routine)


@inline_kernel
def take_routine_sample(
    memory: Memory, scratch: Scratch, sizes: Sizes, u: Floats, y: Floats, row: int, index: int
) -> None:
    for i in range(sizes.inputs):
        _set_input(memory, sizes, i, u[row, i])
    for o in range(sizes.outputs):
        note_change(memory.health[sizes.inputs + o], y[row, o], index)
        scratch.reading[o, 0], scratch.reading[o, 1] = y[row, o], 0.0


@inner_kernel
def take_sample(
    design: Design, memory: Memory, scratch: Scratch, sizes: Sizes, u: Floats, y: Floats, index: int
) -> bool:
    """Return whether a sensor's health changed."""
    status, m = memory.status[0], sizes.inputs
    is_gap = True
    for channel in range(len(memory.health)):
        is_gap &= not is_reading(u[channel] if channel < m else y[channel - m])
    is_gap_over = status.outputs_missing > 0
    has_inputs, has_output, news = True, False, False
    for channel in range(len(memory.health)):
        sensor, o = memory.health[channel], channel - m
        value = u[channel] if channel < m else y[o]
        if not is_reading(value):
            if not is_gap:
                note_absence(sensor, index)
            has_inputs &= channel >= m
            value = math.nan
        elif channel < m:
            if math.isnan(sensor.last):
                sensor.last = memory.inputs[channel, 0] = value
            elif status.inputs_missing and (is_gap_over or sensor.absent):
                add_hidden_step(memory, scratch, channel, value - memory.signal[0, sizes.states + channel])
            note_input(sensor, index)
            _set_input(memory, sizes, channel, value)
        if channel >= m:
            noise = math.sqrt(design.R[max(status.mode, 0), o, o])
            usable = not math.isnan(value) and screen_output(sensor, value, noise, index)
            scratch.reading[o, 0] = value if usable else math.nan
            scratch.reading[o, 1] = rounding_slack(sensor, noise, index)
            scratch.reading[o, 2] = is_at_rest(sensor, index)
            has_output |= usable
        news |= has_news(sensor)
    status.inputs_missing = 0 if has_inputs else status.inputs_missing + 1
    status.outputs_missing = 0 if has_output else status.outputs_missing + 1
    if status.inputs_missing or status.outputs_missing > 2:
        status.recorded_from = index + _GAINS_RECOVER
    return news
