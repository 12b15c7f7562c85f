"""Examples 1 and 2 of Tanwani, Shim and Liberzon, "Observability implies observer design" (HSCC 2011)."""

import math
from pathlib import Path

import numpy as np

from modewatch.offline.papers.examples import load_example
from modewatch.offline.papers.figure import Figure
from modewatch.simulation.scripted import follow_schedule
from modewatch_estimators.analysis.sequence import unobservable
from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.registry import create_estimator
from modewatch_schemas.state_space import StateSpaceModel

MODEL_PATH = Path(__file__).with_name("hybrid.yaml")

_FIRST_STATE = (1.0, -1.0)
_DURATION = 1.0
_SWITCHES = 20
_GAIN = 2.0


def example_model() -> StateSpaceModel:
    return load_example(MODEL_PATH)


def observer_errors(gain: float | None = _GAIN) -> Floats:
    """Example 2: entry q is the size of the error just after switch q. No gain means least squares."""
    model = example_model()
    dwell = round(_DURATION / model.sample_period)
    schedule = {q * _DURATION: str(q % 2 + 1) for q in range(_SWITCHES + 1)}
    u, y, modes, states = follow_schedule(model, schedule, _FIRST_STATE, np.empty((_SWITCHES * dwell + 1, 0)))
    settings = {"gain": gain} if gain else {"gain": None, "switches": None}
    observer = create_estimator(model, "hybrid", settings).start()
    _, estimates = observer.process(u, y, modes)
    return np.asarray(np.linalg.norm(estimates.state - states, axis=1)[::dwell])


def closed_form_errors() -> Floats:
    """The same from the paper's own recursion for the error, with the four matrices M that it prints."""
    sin, cos, sin2, cos2 = (f(k * _DURATION) for k in (1, 2) for f in (math.sin, math.cos))
    after_odd = {0: (1, cos / sin), 2: (0, -1 / sin)}
    after_even = {1: (sin2 / sin, cos2 / sin), 3: (-1, -cos / sin)}
    first = -np.array(_FIRST_STATE)
    turned = np.array([[cos, sin], [-sin, cos]]) @ first
    errors = [first, first, turned, turned]
    for q in range(len(errors), _SWITCHES + 1):
        columns = after_odd if q % 2 else after_even
        total = np.sum(
            [np.array(column) * errors[q - back - 1][0] for back, column in columns.items()], axis=0
        )
        errors.append(math.exp(-_GAIN * _DURATION) * total)
    return np.asarray(np.linalg.norm(errors, axis=1))


def rerun() -> list[Figure]:
    shows, turns = Structure(example_model()).modes

    def verdict(*durations: float) -> str:
        modes = [shows, turns, shows][: len(durations)]
        return "unobservable" if unobservable(modes, durations).size else "observable"

    paper, ours = closed_form_errors(), observer_errors()
    return [
        Figure("Modes 1, 2", "unobservable", verdict(1, 1)),
        Figure("Modes 1, 2, 1, with mode 2 lasting 1 s", "observable", verdict(1, 1, 1)),
        Figure("Modes 1, 2, 1, with mode 2 lasting pi", "unobservable", verdict(1, math.pi, 1)),
        *(
            Figure(f"Error after switch {q} (paper: from its matrices)", f"{paper[q]:.6g}", f"{ours[q]:.6g}")
            for q in (3, 4, 5, 7, 9, 11, 19)
        ),
    ]
