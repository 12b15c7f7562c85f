"""Hold back the readings of frozen sensors, and report those and the dead ones."""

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
from modewatch_estimators.learned.bank.arx import Arx, is_absurd


def screen(
    model: Arx, repeat_limit: Ints, health: Records, first: int, u: Floats, y: Floats
) -> tuple[Floats, list[Finding]]:
    """Return the outputs with NaN for what is not to be used, and the changes in the sensors' health."""
    usable, findings, row = np.empty_like(y), [], 0
    while row < len(y):
        row, news = _run(model, repeat_limit, health, first, u, y, usable, row)
        if news:
            findings += sensor_findings(health, first + row - 1)
    return usable, findings


@lean_kernel
def _run(
    model: Arx,
    repeat_limit: Ints,
    health: Records,
    first: int,
    u: Floats,
    y: Floats,
    usable: Floats,
    row: int,
) -> tuple[int, bool]:
    """Stop after the first row that brings news."""
    m = u.shape[1]
    for k in range(row, len(y)):
        alive, news = False, False
        for c in range(len(health)):
            alive |= is_reading(u[k, c] if c < m else y[k, c - m])
        for c in range(len(health)):
            value, use = u[k, c] if c < m else y[k, c - m], False
            if not is_reading(value):
                if alive:
                    note_absence(health[c], first + k)
            elif c < m:
                note_input(health[c], first + k)
            else:
                limit = 1 if is_absurd(model, c, value) else repeat_limit[c - m]
                use = _believe(health[c], value, limit, first + k)
            if c >= m:
                usable[k, c - m] = value if use else np.nan
            news |= has_news(health[c])
        if news:
            return k + 1, True
    return len(y), False


@inline_kernel
def _believe(sensor: Records, value: float, limit: int, index: int) -> bool:
    """Training showed how long the sensor may stand still, so its noise is not asked."""
    # A machine at rest may read zero for ever.
    if value == sensor.last and value != 0.0 and sensor.repeats + 1 >= limit:
        distrust(sensor)
    return screen_output(sensor, value, 0.0, index)
