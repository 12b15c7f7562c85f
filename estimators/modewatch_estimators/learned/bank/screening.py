"""Hold back the readings of frozen sensors, and report those and the dead ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints, Records
from modewatch_estimators.base.findings import Finding
from modewatch_estimators.base.sensor_health import (
    distrust,
    has_news,
    is_reading,
    note_absence,
    note_input,
    screen_output,
    sensor_findings,
)
from modewatch_estimators.jit.compiled import inline_kernel, lean_kernel
from modewatch_estimators.learned.bank.arx import Arx


class Screen(NamedTuple):
    repeat_limit: Ints
    """By output."""
    low: Floats
    high: Floats
    """By channel. A value that repeats itself outside them is more likely a status code."""


def screen_of(arx: Arx, repeat_limit: Sequence[int], widths: float) -> Screen:
    """`widths` is the room on each side of the range seen in training."""
    room = widths * (arx.high - arx.low)
    room[room <= 0] = np.inf
    return Screen(np.array(repeat_limit, np.int64), arx.low - room, arx.high + room)


def screen(limits: Screen, health: Records, first: int, u: Floats, y: Floats) -> tuple[Floats, list[Finding]]:
    """Return the outputs with NaN for what is not to be used, and the changes in the sensors' health."""
    usable, findings, row = np.empty_like(y), [], 0
    while row < len(y):
        row, news = _run(limits, health, first, u, y, usable, row)
        if news:
            findings += sensor_findings(health, first + row - 1)
    return usable, findings


@lean_kernel
def _run(
    limits: Screen, health: Records, first: int, u: Floats, y: Floats, usable: Floats, row: int
) -> tuple[int, bool]:
    """Stop after the first row that brings news."""
    for k in range(row, len(y)):
        if screen_sample(limits, health, first + k, u[k], y[k], usable[k]):
            return k + 1, True
    return len(y), False


@inline_kernel
def screen_sample(limits: Screen, health: Records, index: int, u: Floats, y: Floats, usable: Floats) -> bool:
    """Return whether a sensor's health has changed."""
    m, alive, news = len(u), False, False
    for c in range(len(health)):
        alive |= is_reading(u[c] if c < m else y[c - m])
    for c in range(len(health)):
        value, use = u[c] if c < m else y[c - m], False
        if not is_reading(value):
            if alive:
                note_absence(health[c], index)
        elif c < m:
            note_input(health[c], index)
        else:
            limit = limits.repeat_limit[c - m] if limits.low[c] <= value <= limits.high[c] else 1
            use = _believe(health[c], value, limit, index)
        if c >= m:
            usable[c - m] = value if use else np.nan
        news |= has_news(health[c])
    return news


@inline_kernel
def _believe(sensor: Records, value: float, limit: int, index: int) -> bool:
    """Training showed how long the sensor may stand still, so its noise is not asked."""
    # A machine at rest may read zero for ever.
    if value == sensor.last and value != 0.0 and sensor.repeats + 1 >= limit:
        distrust(sensor)
    return screen_output(sensor, value, 0.0, index)
