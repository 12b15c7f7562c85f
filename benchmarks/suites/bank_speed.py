"""What `bank` costs: per sample against two IMM filters, and at the start."""

import os
import resource
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from filterpy.kalman import IMMEstimator, KalmanFilter

from benchmarks.measure import Row, ratios, take_turns
from benchmarks.reference import MACHINES, has_reference, load_scenario
from modewatch_estimators.base.registry import create_estimator

_FILTERPY_SAMPLES = 500
_FIRST_WINDOW = """
import sys, modewatch
from modewatch.simulation.machines import machine_path
model = modewatch.load_model(machine_path(sys.argv[1]))
window = next(modewatch.simulate(model, 1000).windows("a", 1000))
modewatch.Monitor(modewatch.Watch(model), "a").process(window)
"""


def run(quick: bool) -> Iterator[Row]:
    if not quick:
        yield from _start()
    if not has_reference():
        return
    for machine in MACHINES[:1] if quick else MACHINES:
        scenario = load_scenario(machine, "clean", switches=5 if quick else 60)
        bank, count = create_estimator(scenario.model), len(scenario.data.y)
        ours, windowed, imm, filterpy = take_turns(
            partial(scenario.observe, bank, count),
            partial(scenario.observe, bank, 1000),
            scenario.imm(),
            partial(_filterpy, *scenario.imm_arguments()),
            rounds=2 if quick else 11,
        )
        note = f"{np.median(ours) / count * 1e9:,.0f} ns a sample"
        yield Row(f"{machine}: faster than the compiled IMM", ratios(imm, ours), at_least=2, note=note)
        yield Row(f"{machine}: the same, in windows of 1,000", ratios(imm, windowed))
        scaled = [time * count / _FILTERPY_SAMPLES for time in filterpy]
        yield Row(f"{machine}: faster than filterpy's IMM", ratios(scaled, ours), at_least=1000)


def _filterpy(*arguments: Any) -> None:
    """filterpy has no offset, so that is one more input, which is always 1."""
    F, B, offset, C, Q, R, x0, P0, u, y = arguments
    filters = [KalmanFilter(len(x0), len(R)) for _ in F]
    for j, kalman in enumerate(filters):
        kalman.F, kalman.B, kalman.H, kalman.Q, kalman.R = (
            F[j],
            np.c_[B[j], offset[j]],
            C[j],
            Q[j],
            np.diag(R),
        )
        kalman.x, kalman.P = x0.copy(), P0.copy()
    transition = np.where(np.eye(len(F)), 1 - 1e-4, 1e-4 / (len(F) - 1))
    imm = IMMEstimator(filters, np.full(len(F), 1 / len(F)), transition)
    for inputs, outputs in zip(np.c_[u, np.ones(len(u))][:_FILTERPY_SAMPLES], y, strict=False):
        imm.update(outputs)
        imm.predict(inputs)


def _start() -> Iterator[Row]:
    with TemporaryDirectory() as cache:
        for what, machine in ("empty cache", "fan"), ("a new size of model", "kiln"), ("warm", "fan"):
            before = resource.getrusage(resource.RUSAGE_CHILDREN)
            command = [sys.executable, "-c", _FIRST_WINDOW, machine]
            subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
            after = resource.getrusage(resource.RUSAGE_CHILDREN)
            seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
            yield Row(f"From a new process to the first window, {what}", [seconds], "CPU s")
