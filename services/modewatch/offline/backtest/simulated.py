"""Write simulated machines as a recording that `fit` and `replay` read."""

from collections.abc import Callable, Iterator, Sequence
from typing import BinaryIO

import numpy as np
import polars as pl

from modewatch.core.spreadsheet import csv_line, inert
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.simulator import Simulator
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.fields import UNKNOWN_MODE
from modewatch_schemas.model import Model

_ROWS_AT_ONCE = 50_000


def write_simulated(
    model: Model,
    file: BinaryIO,
    samples: int,
    seed: int,
    progress: Callable[[float], None],
    *,
    bounded: bool,
    assets: Sequence[str] = (),
) -> None:
    """With `assets`, one machine after another, each with the next seed and its name in a first column."""
    own, channels = ["asset", "time"] if assets else ["time"], [*model.inputs, *model.outputs]
    if taken := {*own, "mode"} & set(channels):
        raise InputError(f"the recording needs the column {quote(min(taken))} itself; rename that channel")
    file.write(csv_line([*own, *channels, "mode"]))
    conditions, written = Conditions(noise="uniform" if bounded else "gaussian"), 0
    for i in range(len(assets) or 1):
        for rows in _rows(model, Simulator(model, seed + i, conditions), samples):
            named = rows.select(pl.lit(inert(assets[i])).alias("asset"), pl.all()) if assets else rows
            named.write_csv(file, include_header=False)
            written += len(rows)
            progress(written / (samples * (len(assets) or 1)))


def _rows(model: Model, simulator: Simulator, samples: int) -> Iterator[pl.DataFrame]:
    modes = pl.Series([inert(name) for name in [*model.modes, UNKNOWN_MODE]])
    for first in range(0, samples, _ROWS_AT_ONCE):
        stretch = simulator.take(min(_ROWS_AT_ONCE, samples - first))
        # Rounding takes off the last bits, which would write 0.3 as 0.30000000000000004.
        times = pl.Series((first + np.arange(len(stretch.y))) * model.sample_period).round_sig_figs(14)
        values = [pl.Series(column, nan_to_null=True) for column in [*stretch.u.T, *stretch.y.T]]
        columns = [times, *values, modes.gather(stretch.modes)]
        yield pl.DataFrame({str(i): column for i, column in enumerate(columns)})
