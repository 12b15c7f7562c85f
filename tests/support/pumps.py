"""Like but unequal pumps in summer and winter, with faults that show only while they run."""

from functools import cache

import numpy as np
import polars as pl

from modewatch import fit
from modewatch_estimators.base.registry import create_estimator

WINTER, SUMMER = 5.0, 25.0
FAULTS = {"clogged": (-9, -20, 3), "rubbing": (10, 0, 8), "new_impeller": (0, 8, 0)}
"""What each adds to the current, the flow and the temperature."""


def pump(number, season, fault=None, during=(1500, 2100), samples=2500):
    rng, own, rows = (
        np.random.default_rng([number, int(season)]),
        np.random.default_rng(number),
        np.arange(samples),
    )
    ambient = season + 4 * np.sin(rows / 23) + 2 * np.sin(rows / 400)
    runs = np.repeat(rows % 2, rng.integers(20, 60, samples))[rows]
    shows = runs * (rows >= during[0]) * (rows < during[1]) * bool(fault)
    true = np.c_[4 + runs * (36 - 0.1 * ambient), 2 + 50 * runs, 10 + ambient + 25 * runs]
    true = true + np.outer(shows, FAULTS.get(fault, (0, 0, 0)))
    read = true * own.normal(1, 0.02, 3) + rng.normal(0, 0.4, true.shape)
    channels = dict(zip(["current", "flow", "temperature"], read.T, strict=True))
    mode = np.array(["idle", "running", fault or ""])[runs + shows]
    return pl.DataFrame({"time": 600.0 * rows, "ambient": ambient, **channels, "mode": mode})


@cache
def winter_model():
    return fit(*(pump(n, WINTER) for n in (1, 2, 3)), label="mode", inputs=["ambient"], name="pump").model


@cache
def taught(form="all labelled"):
    """The winter's model, taught `clogged` on two other pumps in summer."""
    is_fault = pl.col("mode") == "clogged"
    cut = {
        "all labelled": lambda rows: rows,
        "only the fault labelled": lambda rows: rows.with_columns(mode=pl.when(is_fault).then("mode")),
        "only the fault recorded": lambda rows: rows.filter(is_fault),
    }[form]
    return fit(*(cut(pump(n, SUMMER, "clogged")) for n in (4, 5)), label="mode", from_model=winter_model())


def feed(observer, rows):
    """The mode that stands reported at each row."""
    model = observer.estimator.model
    values = rows[[*model.inputs, *model.outputs]].to_numpy()
    estimates = observer.process(*np.split(values, [len(model.inputs)], axis=1))[1]
    return np.array([*model.modes, "", "unknown"])[estimates.mode]


def said(model, rows):
    return feed(create_estimator(model).start(), rows)


def share(model, rows, true, reported):
    return np.mean(said(model, rows)[rows["mode"].to_numpy() == true] == reported)
