"""`bank`, the diagnosis and the refinement on textbook plants with the defects of real ones."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.measure import Row
from benchmarks.reference import has_reference, script
from benchmarks.scoring import median, score_switches
from modewatch.offline.diagnosis.diagnose import find_causes
from modewatch.offline.diagnosis.excerpt import SAMPLES
from modewatch.offline.diagnosis.excerpt import Stretch as Excerpt
from modewatch.offline.refining.refine import refine
from modewatch.simulation.simulator import Stretch
from modewatch_estimators.base.findings import Switch
from modewatch_estimators.base.registry import create_estimator
from modewatch_schemas.model import parse_model
from modewatch_schemas.state_space import StateSpaceModel

_PLANTS = ("boost", "tanks", "motor", "heater")
_SEEDS = (3, 4)
"""bank's constants were chosen on seeds 1 and 2."""
_AS_WRITTEN = ("coloured", "bias", "hum", "load", "param3", "nonlinear")
_REFINED = ("field", "lag", "delay5", "param10", *_AS_WRITTEN)
_DEFECTS = {
    "clean": (None,),
    "coloured": ("colour",),
    "lag": ("filter",),
    "bias": ("bias",),
    "hum": ("hum",),
    "load": ("load",),
    "delay1": ("delay",),
    "delay5": ("delay",),
    "noisier": ("noise",),
    "quieter": ("noise",),
    "param3": ("gain",),
    "param10": ("gain",),
    "ramp": ("switch",),
    "nonlinear": ("nonlinear",),
}
_TRAINING_SAMPLES = 9000

_Run = tuple[str, int]


def run(quick: bool) -> Iterator[Row]:
    if not has_reference():
        return
    runs = [("motor", _SEEDS[0])] if quick else [(plant, seed) for plant in _PLANTS for seed in _SEEDS]
    some = slice(1 if quick else None)
    for condition in (*_AS_WRITTEN[some], "clean", "ramp"):
        bounds = (0.9, 0.15) if condition == "ramp" else (0.95, 0.05)
        yield from _scores("as written", condition, runs, lambda *run: _simulated(*run)[0], *bounds)
    for condition, expected in list(_DEFECTS.items())[some]:
        firsts = [_first_cause(plant, condition, seed) for plant, seed in runs]
        share = 100 * np.mean([first in expected for first in firsts])
        yield Row(f"{condition}: diagnosed first", [float(share)], "%", at_least=100, note=str(firsts))
    for condition in _REFINED[some]:
        yield from _scores("refined", condition, runs, partial(_refined, label="mode"), 0.975, 0.025)
    yield from _scores("refined without labels", "field", runs, partial(_refined, label=None), 0.9, None)


def _scores(
    how: str,
    condition: str,
    runs: Sequence[_Run],
    model_for: Callable[[str, str, int], StateSpaceModel],
    least_found: float,
    most_false: float | None,
) -> Iterator[Row]:
    scores, held, seconds = [], [], []
    for plant, seed in runs:
        data, start = _simulated(plant, condition, seed)[1], time.process_time()
        model = model_for(plant, condition, seed)
        seconds.append(time.process_time() - start)
        findings, estimates = create_estimator(model).start().process(data.u, data.y)
        scores.append(score_switches(data, (each for each in findings if isinstance(each, Switch))))
        is_held = (estimates.lo <= data.x) & (data.x <= estimates.hi)
        held.append(100 * is_held[estimates.valid].mean(0).min())
    what, switches = f"{condition}, {how}", sum(score.switches for score in scores)
    found = switches - sum(score.missed for score in scores)
    yield Row(f"{what}: found of {switches}", [found], "", at_least=least_found * switches)
    false = sum(score.false for score in scores)
    yield Row(f"{what}: false", [false], "", at_most=most_false and most_false * switches)
    delays = {
        plant: median(
            [d for run, score in zip(runs, scores, strict=True) if run[0] == plant for d in score.delays]
        )
        for plant in dict(runs)
    }
    yield Row(f"{what}: delay", list(delays.values()), "samples", note=f"by plant: {[*delays.values()]}")
    yield Row(f"{what}: worst state within its 99% interval", [min(held)], "%", at_least=95)
    if how != "as written":
        yield Row(
            f"{what}: longest time to refine", [max(seconds)], "CPU s", at_most=60, note="with the simulation"
        )


@cache
def _simulated(plant: str, condition: str, seed: int) -> tuple[Any, Stretch]:
    described, _, u, y, names, x = script("realistic").simulate(plant, condition, seed)
    modes = np.array([list(described["modes"]).index(name) for name in names])
    return parse_model(described), Stretch(u, y, modes, x)


def _first_cause(plant: str, condition: str, seed: int) -> str | None:
    model, (u, y, modes, _) = _simulated(plant, condition, seed)
    excerpt = Excerpt(np.arange(SAMPLES) * model.sample_period, np.c_[u, y][:SAMPLES], 0 * modes[:SAMPLES])
    return next((cause.defect for cause in find_causes(model, excerpt)), None)


def _refined(plant: str, condition: str, seed: int, label: str | None) -> StateSpaceModel:
    """On another recording of the same machine."""
    described, *columns = script("realistic").simulate(plant, condition, seed + 100, 15, machine=seed)
    times, u, y, names = (column[:_TRAINING_SAMPLES] for column in columns[:4])
    header = ["time", *described["inputs"], *described["outputs"], "mode"]
    with TemporaryDirectory() as folder:
        path = Path(folder, "recording.csv")
        np.savetxt(path, np.c_[times.round(9), u, y, names], "%s", ",", header=",".join(header), comments="")
        return refine(parse_model(described), path, label=label).model
