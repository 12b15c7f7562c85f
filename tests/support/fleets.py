"""A small fleet of the example fan, as one export holds it."""

from functools import cache

import numpy as np
import polars as pl

from modewatch import simulate
from tests.support.models import machine

SAMPLES = 8000
FAULT = range(5000, 5600)
"""The rows of fan-4 in which its current is far too high."""
OUTAGE = range(3000, 5000)
"""The rows that fan-5 lacks."""


@cache
def fan_fleet():
    fans, rows = [], np.arange(SAMPLES)
    for number in range(1, 7):
        made = simulate(machine("fan"), SAMPLES, seed=number)
        fan = pl.DataFrame({"time": rows / 1000, **made.channels, "mode": made.modes})
        if number == 4:
            fan = fan.with_columns(current=fan["current"] + 80 * np.isin(rows, FAULT))
        if number == 5:
            fan = fan.filter(~np.isin(rows, OUTAGE))
        fans.append(fan.with_columns(machine=pl.lit(f"fan-{number}")))
    return pl.concat(fans)
