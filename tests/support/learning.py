"""Machines to learn from, and a short way from samples to a learned model and its score."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
from scipy.optimize import linear_sum_assignment

from modewatch import load_model
from modewatch.offline.fitting.fit import fit
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.simulator import Simulator, Stretch
from modewatch_estimators.base.findings import CalibrationStatus, Drift, SensorFinding, Switch
from modewatch_estimators.base.registry import create_estimator
from tests.support.models import machine
from tests.support.outside import ROOT

FAN_MODES = list(machine("fan").modes)
STAGES = ["off", "low", "high"]


def fan(samples, seed, **conditions):
    """Modes that differ in their dynamics, and last 800 to 2,000 samples."""
    return Simulator(machine("fan"), seed, Conditions(**conditions)).take(samples)


def chiller(samples, seed, dwell=(8, 30)):
    """Stages that differ in level, seen by coarse sensors, under weather that drifts."""
    rng = np.random.default_rng(seed)
    count = samples // dwell[0] + 1
    stages = np.cumsum(np.r_[0, rng.integers(1, 3, count - 1)]) % 3
    modes = np.repeat(stages, rng.integers(*dwell, count))[:samples]
    weather = 20 + 8 * np.sin(np.arange(samples) / 700 + seed) + rng.normal(0, 0.2, samples)
    power = np.array([0, 900, 1500])[modes] * (1 + weather / 200 + rng.normal(0, 0.02, samples))
    flow = np.array([1.0, 5.0, 8.0])[modes] + rng.normal(0, 0.3, samples)
    y = np.c_[power.round(), flow.round(1), weather.round(1)]
    return Stretch(np.empty((samples, 0)), y, modes, y)


def fan_table(data):
    return _table(data, ["voltage", "current", "speed"], FAN_MODES, 0.001)


def chiller_table(data):
    return _table(data, ["power", "flow", "weather"], STAGES, 60.0)


def _table(data, channels, modes, period):
    columns = dict(zip(channels, np.c_[data.u, data.y].T, strict=True))
    table = {"time": np.arange(len(data.y)) * period, **columns, "mode": np.array(modes)[data.modes]}
    return pl.DataFrame(table).fill_nan(None)


def fit_tables(*tables, **options):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"part{i}.csv") for i in range(len(tables))]
        for table, path in zip(tables, paths, strict=True):
            table.write_csv(path)
        return fit(*paths, **options)


@cache
def fitted_fan():
    return fit_tables(fan_table(fan(40_000, 1)), label="mode", inputs=["voltage"])


@cache
def fitted_chiller():
    return fit_tables(chiller_table(chiller(2500, 1)), label="mode")


@cache
def stored_model(name):
    """The fan or the chiller in format 1, as the first release fitted it."""
    return load_model(ROOT / "tests" / "samples" / f"learned-model-1-{name}.yaml")


def numbered_as(model, names, data):
    """The same samples, with the modes numbered as in the model."""
    order = np.array([*(list(model.modes).index(name) for name in names), -1])
    return data._replace(modes=order[data.modes])


class Run:
    """`bank` on samples whose modes are numbered as in the model."""

    def __init__(self, model, data, **settings):
        self.observer = create_estimator(model, "bank", settings).start()
        findings, self.estimates = self.observer.process(data.u, data.y)
        self.drifts = [finding for finding in findings if isinstance(finding, Drift)]
        self.statuses = [finding for finding in findings if isinstance(finding, CalibrationStatus)]
        self.switches = [finding for finding in findings if isinstance(finding, Switch)]
        self.faults = [finding for finding in findings if isinstance(finding, SensorFinding)]
        self.accuracy = np.mean(self.estimates.mode == data.modes)
        stretch = np.cumsum(np.diff(data.modes, prepend=data.modes[0]) != 0)
        right = {stretch[one.index] for one in self.switches if one.mode == data.modes[one.index]}
        self.missed, self.false = stretch[-1] + 1 - len(right), len(self.switches) - len(right)


def matched_accuracy(reported, truth):
    """The share of samples that is right once each discovered mode has the best true name."""
    together = np.array([[np.sum((reported == j) & (truth == t)) for t in set(truth)] for j in range(9)])
    return together[linear_sum_assignment(-together)].sum() / len(truth)
