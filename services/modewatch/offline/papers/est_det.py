"""The example of Ping, Lee and Shim, "Robust estimation algorithm for both switching signal ..."."""

from pathlib import Path

import msgspec
import numpy as np

from modewatch.offline.papers.examples import (
    decimals,
    load_example,
    mode_panel,
    observe,
    state_panels,
    times_of,
)
from modewatch.offline.papers.figure import Figure
from modewatch.offline.papers.plots import Panel, Plot
from modewatch.simulation.scripted import follow_schedule
from modewatch.simulation.simulator import Stretch
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.papers.est_det.common import EstDetCore
from modewatch_estimators.papers.est_det.theorem import Theorem
from modewatch_schemas.state_space import StateSpaceModel

MODEL_PATH = Path(__file__).with_name("est_det.yaml")

SCHEDULE = {0.0: "2", 2.0: "1", 10.0: "2", 12.0: "1"}
SMALL = 0.01
FINE_PERIOD = 1e-4
_SECONDS = 20
_COMPUTING_TIME = 0.05


def theorem(period: float = 0.001) -> Theorem:
    """The constants at a sample period. The paper's are those of continuous measurement."""
    model = msgspec.structs.replace(load_example(MODEL_PATH), sample_period=period)
    estimator = create_estimator(model, "est-det", {"method": "paper"})
    assert isinstance(estimator, EstDetCore)
    return estimator.theorem


def disturbed_in_both_states(model: StateSpaceModel) -> StateSpaceModel:
    """The other reading of the paper's scalar disturbance, whose length is then over its d_max."""
    modes = {
        name: msgspec.structs.replace(mode, process_map=[[1], [1]]) for name, mode in model.modes.items()
    }
    return msgspec.structs.replace(model, modes=modes)


def trajectory(scale: float = 1.0, model: StateSpaceModel | None = None) -> Stretch:
    """From `scale` times the paper's first state."""
    model = model or load_example(MODEL_PATH)
    period = model.sample_period
    times = np.arange(round(_SECONDS / period))[:, None] * period
    w, v = np.sin(times + period / 2), np.sin(3 * times)
    return follow_schedule(model, SCHEDULE, [10 * scale, 10 * scale], np.ones_like(times), w, v)


def rerun() -> list[Figure]:
    model, true = load_example(MODEL_PATH), trajectory()
    fine, coarse = (theorem(period).guarantee() for period in (FINE_PERIOD, model.sample_period))
    large, small = (observe(model, "est-det", each, method="paper") for each in (true, trajectory(SMALL)))
    slow = observe(model, "est-det", true, method="paper", computing_time=_COMPUTING_TIME)
    errors = np.linalg.norm(large.estimates.state - true.x, axis=1)[large.estimates.valid]
    unnoticed = (large.estimates.mode != true.modes)[large.estimates.valid]
    both = disturbed_in_both_states(model)
    strict, shortest = create_estimator(both, "est-det"), np.linalg.norm(trajectory(1, both).x, axis=1).min()
    assert isinstance(strict, EstDetCore)
    return [
        Figure("Size of the state that the theorem needs, at 10 kHz", "12.837", f"{fine.state_size:.3f}"),
        Figure("The same at 1 kHz, as in the runs below", "12.837", f"{coarse.state_size:.3f}"),
        Figure(
            "The same if both states are disturbed",
            "not given",
            f"{strict.guarantee.state_size:.3f}, and the state falls to {shortest:.3f}",
        ),
        Figure("Modes", "2, 1, 2, 1", ", ".join(large.modes)),
        Figure("Switches detected at (s)", "2.058, 10.013, 12.026", decimals(large.detected)),
        Figure(
            f"Modes named at (s), with T_comp = {_COMPUTING_TIME}", "not given", decimals(slow.identified)
        ),
        Figure(
            "Largest error, from naming to the next switch",
            f"at most {coarse.error_bound:.4f}, for our gains",
            f"{errors[~unnoticed].max():.4f}",
        ),
        Figure("Largest error, from a switch to its detection", "no bound", f"{errors[unnoticed].max():.4f}"),
        Figure("Modes, with a small state", "2, 1, 2, 1", ", ".join(small.modes)),
        Figure(
            "Switches detected at (s), with a small state", "2.209, 10.117, 12.230", decimals(small.detected)
        ),
    ]


def plots() -> list[Plot]:
    model, true = load_example(MODEL_PATH), trajectory()
    estimates, times = observe(model, "est-det", true, method="paper").estimates, times_of(model, true)
    needed = np.full(len(times), theorem().guarantee().state_size)
    size = Panel("length of x", {"true": np.linalg.norm(true.x, axis=1), "needed": needed})
    return [
        Plot(
            1, "the size of the state, and the switching signal", times, [size, mode_panel(true, estimates)]
        ),
        Plot(2, "the state, with no estimate during a blackout", times, state_panels(true, estimates)),
    ]
