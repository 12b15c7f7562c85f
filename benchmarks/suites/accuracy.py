"""Every estimator and an IMM baseline, on the project's own machines, under each kind of trouble."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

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
from modewatch_estimators.base.registry import ESTIMATOR_NAMES, create_estimator
from modewatch_schemas.model import parse_model
from modewatch_schemas.state_space import StateSpaceModel

_GIVEN_MODE = ("hybrid", "zonotope")
_PAPER = {"method": "paper"}
_VARIANTS: dict[str, dict[str, Any]] = {
    "set-membership": {"fallback": "bank"},
    "zonotope": {"gain": "lmi"},
    **dict.fromkeys(("est-det", "super-twisting", "algebraic", "hybrid"), _PAPER),
}
"""Each runs beside its defaults. The zonotope's paper is for discrete time, so here it lends its gain
alone."""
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
            if name not in _GIVEN_MODE or condition != "fault":
                yield from _rows(condition, name, runs)
    yield from _within_the_assumptions(2 if quick else 15)


def _rows(condition: str, name: str, runs: list[tuple[StateSpaceModel, Stretch]]) -> Iterator[Row]:
    for settings in [{}, _VARIANTS[name]] if name in _VARIANTS else [{}]:
        what = ", ".join([f"{condition}: {name}", *(f"{key} {value}" for key, value in settings.items())])
        results, errors = [], []
        for model, data in runs:
            with suppress(AssumptionError):
                results.append(score_estimator(model, name, data, settings))
                if name == "hybrid" and condition != "steady":
                    errors.append(_state_error(model, name, data, settings))
        shares = [share for _, share in results if not np.isnan(share)]
        notes = [f"intervals hold {np.mean(shares):.2%}"] if shares else []
        notes += [f"state off by {np.median(errors):.2%}"] if errors else []
        if not results:
            yield Row(what, [0], "machines", note="refused")
        elif name in _GIVEN_MODE:
            yield Row(what, [len(results)], "machines, mode given", note="; ".join(notes))
        else:
            yield _row(what, [score for score, _ in results], "; ".join(notes))


def _state_error(model: StateSpaceModel, name: str, data: Stretch, settings: dict[str, Any]) -> float:
    """The median length of a valid state's error, over that of the state."""
    estimates = create_estimator(model, name, settings).start().process(data.u, data.y, data.modes)[1]
    shares = np.linalg.norm(estimates.state - data.x, axis=1) / np.linalg.norm(data.x, axis=1)
    return median(shares[estimates.valid].tolist())


def _within_the_assumptions(switches: int) -> Iterator[Row]:
    """The three papers that infer the mode, on a machine that all of them take."""
    for noise in (1e-5, 1e-3, 1e-2, 1e-1):
        model = _oscillator(noise)
        data = _simulate(model, "between samples", 4 * switches)
        for name in ("est-det", "super-twisting", "algebraic"):
            yield from _rows(f"oscillator, noise {noise:g}", name, [(model, data)])


def _oscillator(noise: float) -> StateSpaceModel:
    """It has no input, and turns a state of length 1 at one of three speeds. Both states are measured."""
    model = parse_model(
        {
            "format": 1,
            "name": "oscillator",
            "time": "continuous",
            "sample_period": 0.01,
            "outputs": ["y1", "y2"],
            "states": ["x1", "x2"],
            "modes": {str(w): {"A": [[0, w], [-w, 0]], "C": [[1, 0], [0, 1]]} for w in (2, 2.5, 3)},
            "noise": {"process_bound": [noise] * 2, "sensor_bound": [noise] * 2},
            "initial": {"state": [1, 0]},
            "min_dwell": 3,
            "state_bound": [2, 2],
        }
    )
    assert isinstance(model, StateSpaceModel)
    return model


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
