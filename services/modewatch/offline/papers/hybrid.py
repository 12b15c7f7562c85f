"""Examples 1 and 2 of Tanwani, Shim and Liberzon, "Observability implies observer design" (HSCC 2011)."""

import math
from pathlib import Path

import numpy as np

from modewatch.offline.papers.examples import load_example, numbered, observe, state_panels, times_of
from modewatch.offline.papers.figure import Figure
from modewatch.offline.papers.plots import Panel, Plot
from modewatch.simulation.scripted import follow_schedule
from modewatch.simulation.simulator import Stretch
from modewatch_estimators.analysis.sequence import unobservable
from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.state_space import StateSpaceModel

MODEL_PATH = Path(__file__).with_name("hybrid.yaml")

_FIRST_STATE = (1.0, -1.0)
_DURATION = 1.0
_SWITCHES = 20
_GAIN = 2.0


def example_model() -> StateSpaceModel:
    return load_example(MODEL_PATH)


def trajectory() -> Stretch:
    """Example 2."""
    model, schedule = example_model(), {q * _DURATION: str(q % 2 + 1) for q in range(_SWITCHES + 1)}
    samples = round(_SWITCHES * _DURATION / model.sample_period) + 1
    return follow_schedule(model, schedule, _FIRST_STATE, np.empty((samples, 0)))


def observer_errors(gain: float | None = _GAIN) -> Floats:
    """Entry q is the size of the error just after switch q. Without a gain, (23) chooses each interval's."""
    model, true = example_model(), trajectory()
    estimates = observe(model, "hybrid", true, method="paper", gain=gain).estimates
    return np.asarray(
        np.linalg.norm(estimates.state - true.x, axis=1)[:: round(_DURATION / model.sample_period)]
    )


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

    paper, ours, chosen = closed_form_errors(), observer_errors(), observer_errors(None)
    return [
        Figure("Modes 1, 2", "unobservable", verdict(1, 1)),
        Figure("Modes 1, 2, 1, with mode 2 lasting 1 s", "observable", verdict(1, 1, 1)),
        Figure("Modes 1, 2, 1, with mode 2 lasting pi", "unobservable", verdict(1, math.pi, 1)),
        *(
            Figure(f"Error after switch {q} (paper: from its matrices)", f"{paper[q]:.6g}", f"{ours[q]:.6g}")
            for q in (3, 4, 5, 7, 9, 11, 19)
        ),
        Figure("Error after switch 19, with the gains of (23)", "not given", f"{chosen[19]:.3g}"),
    ]


def plots() -> list[Plot]:
    model, true = example_model(), trajectory()
    fixed, chosen = (
        observe(model, "hybrid", true, method="paper", gain=gain).estimates for gain in (_GAIN, None)
    )
    runs, times = {f"l = {_GAIN:g}": fixed, "gains of (23)": chosen}, times_of(model, true)
    errors = {label: np.linalg.norm(estimates.state - true.x, axis=1) for label, estimates in runs.items()}
    panels = [
        Panel("size of the error", errors, logarithmic=True),
        Panel("mode", {"": numbered(true.modes)}, steps=True),
    ]
    return [
        Plot(1, "the error and the switching signal", times, panels),
        Plot(2, f"the states, with l = {_GAIN:g}", times, state_panels(true, fixed)),
    ]
