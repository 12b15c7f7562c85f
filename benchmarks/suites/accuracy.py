"""Every estimator and an IMM baseline, on the project's own machines, under each kind of trouble."""

from collections.abc import Iterator
from dataclasses import replace

import msgspec
import numpy as np

from benchmarks.imm import imm_switches
from benchmarks.measure import Row
from benchmarks.scoring import median, score_estimator, score_switches
from modewatch import load_model
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.machines import NAMES, machine_path
from modewatch.simulation.score import Score
from modewatch.simulation.simulator import Simulator, Stretch
from modewatch_estimators.base.interface import AssumptionError
from modewatch_estimators.base.registry import ESTIMATOR_NAMES
from modewatch_schemas.state_space import StateSpaceModel

_GIVEN_MODE = ("hybrid", "zonotope")
_CONDITIONS = {
    "clean": Conditions(),
    "steady": Conditions(steady=True),
    "dirty": Conditions(spikes=0.002, empty_cells=0.01, dropouts=2e-4),
    "mismatch": Conditions(model_error=0.01, noise_factor=1.5),
    "fault": Conditions(),
    "bounded": Conditions(noise="uniform"),
    "extreme": Conditions(noise="extreme"),
    "between samples": Conditions(noise="uniform", substeps=10),
}
_FAULTY_DRIVE = 0.7
"""The fault is the first mode with an actuator that gives this share of what it should."""
_SEED = 21


def run(quick: bool) -> Iterator[Row]:
    models = [load_model(machine_path(name)) for name in (("fan",) if quick else NAMES)]
    for condition in _CONDITIONS:
        runs = [
            (model, _simulate(model, condition, 2 if quick else 15))
            for model in models
            if isinstance(model, StateSpaceModel)
        ]
        yield _row(
            f"{condition}: IMM", [score_switches(data, imm_switches(model, data)) for model, data in runs]
        )
        for name in ESTIMATOR_NAMES:
            results = []
            for model, data in runs:
                try:
                    results.append(score_estimator(model, name, data))
                except AssumptionError:
                    continue
            shares = [share for _, share in results if not np.isnan(share)]
            held = f"intervals hold {np.mean(shares):.2%}" if shares else ""
            if name not in _GIVEN_MODE:
                yield _row(f"{condition}: {name}", [score for score, _ in results], held)
            elif condition != "fault":
                yield Row(f"{condition}: {name}", [len(results)], "machines, mode given", note=held)


def _simulate(model: StateSpaceModel, condition: str, switches: int) -> Stretch:
    conditions = _CONDITIONS[condition]
    if condition == "fault":
        first = next(iter(model.modes.values()))
        weak = msgspec.structs.replace(first, B=(_FAULTY_DRIVE * np.array(first.B)).tolist())
        conditions = replace(conditions, fault=weak)
    longest = round(5 * (model.min_dwell or 0) / model.sample_period)
    data = Simulator(model, _SEED, conditions).take((switches + 1) * longest)
    starts = np.flatnonzero(np.diff(data.modes)) + 1
    rows = slice(starts[switches] if len(starts) > switches else None)
    return Stretch(data.u[rows], data.y[rows], data.modes[rows], data.x[rows])


def _row(what: str, scores: list[Score], held: str = "") -> Row:
    delay = median([delay for score in scores for delay in score.delays])
    notes = [
        f"{sum(score.false for score in scores)} false",
        "" if np.isnan(delay) else f"delay {delay:g}",
        held,
    ]
    unit = f"of {sum(score.switches for score in scores)} switches"
    return Row(what, [sum(score.found for score in scores)], unit, note="; ".join(filter(None, notes)))
