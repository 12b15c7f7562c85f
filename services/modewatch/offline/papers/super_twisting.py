"""The example of Mincarelli, Pisano, Floquet and Usai, "Uniformly convergent sliding mode-based ..."."""

from pathlib import Path

import msgspec
import numpy as np

from modewatch.offline.papers.examples import listed, load_example, observe, with_noise
from modewatch.offline.papers.figure import Figure
from modewatch.simulation.scripted import follow_schedule
from modewatch.simulation.simulator import Stretch
from modewatch_schemas.state_space import Initial, StateSpaceModel

MODEL_PATH = Path(__file__).with_name("super_twisting.yaml")

SCHEDULE = {0.0: "1", 4.0: "3", 8.0: "2", 12.0: "1", 16.0: "2", 20.0: "3", 25.0: "1"}
NOISE = 1e-4
_FIRST_STATE = (-3.0, -1.0, 6.0)
_SECONDS = 30
_CONVERGED = 0.01


def trajectory() -> Stretch:
    """Without noise."""
    model = load_example(MODEL_PATH)
    return follow_schedule(
        model, SCHEDULE, _FIRST_STATE, np.empty((round(_SECONDS / model.sample_period), 0))
    )


def convergence_time(model: StateSpaceModel, measured: Stretch, first_error: float) -> float:
    """When the state's error falls below 0.01 for the rest of the first mode, from this error in each."""
    guess = Initial(state=(measured.x[0] + first_error * np.array([1, -1, 1])).tolist())
    rows = slice(np.flatnonzero(np.diff(measured.modes))[0])
    first_mode = Stretch(measured.u[rows], measured.y[rows], measured.modes[rows], measured.x[rows])
    states = observe(
        msgspec.structs.replace(model, initial=guess), "super-twisting", first_mode
    ).estimates.state
    close = np.linalg.norm(states - first_mode.x, axis=1) < _CONVERGED
    return float((np.flatnonzero(~close)[-1] + 1) * model.sample_period) if close[-1] else np.inf


def rerun() -> list[Figure]:
    model, measured = load_example(MODEL_PATH), with_noise(trajectory(), NOISE, seed=0)
    modes, starts, figures = ", ".join(SCHEDULE.values()), np.array([*SCHEDULE][1:]), []
    for residual, pace in (("zeroed", "shorter"), ("vanishing", "longer")):
        found = observe(model, "super-twisting", measured, residual=residual)
        figures.append(Figure(f"Modes, {residual} residual", modes, ", ".join(found.modes)))
        if len(found.identified) == len(starts):
            figures.append(
                Figure(f"Delays (s), {residual} residual", pace, listed(found.identified - starts, 2))
            )
    times = [convergence_time(model, measured, error) for error in (1e2, 1e4, 1e6)]
    return [
        *figures,
        Figure("Time to converge (s) from errors of 1e2, 1e4, 1e6", "bounded", listed(times, 2)),
    ]
