"""The example of Tian, Song and Perruquetti, "Algebraic state estimation for a class of switched ..."."""

from itertools import pairwise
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
    with_noise,
)
from modewatch.offline.papers.figure import Figure
from modewatch.offline.papers.plots import Panel, Plot
from modewatch.simulation.scripted import follow_schedule
from modewatch.simulation.simulator import Stretch
from modewatch_schemas.state_space import Noise, StateSpaceModel

MODEL_PATH = Path(__file__).with_name("algebraic.yaml")

SCHEDULE = {0.0: "1", 0.4: "3", 1.0: "2", 1.2: "1", 1.4: "3", 1.5: "2"}
NOISE = 1e-4
_FIRST_STATE = (1.0, 1.0)  # the paper gives none
_SECONDS = 2
_ESTIMATOR_OF = {frozenset((1, 2)): 1, frozenset((2, 3)): 2, frozenset((1, 3)): 3}


def with_state_measured(model: StateSpaceModel) -> StateSpaceModel:
    """The example as N / D needs it."""
    modes = {name: msgspec.structs.replace(mode, C=np.eye(2).tolist()) for name, mode in model.modes.items()}
    noise = Noise(process_std=[0.0, 0.0], sensor_std=[NOISE, NOISE])
    return msgspec.structs.replace(model, outputs=["y1", "y2"], modes=modes, noise=noise)


def trajectory(model: StateSpaceModel) -> Stretch:
    """Without noise."""
    return follow_schedule(
        model, SCHEDULE, _FIRST_STATE, np.empty((round(_SECONDS / model.sample_period), 0))
    )


def rerun() -> list[Figure]:
    model = load_example(MODEL_PATH)
    full, starts = with_state_measured(model), [*SCHEDULE][1:]
    true, modes = trajectory(full), ", ".join(SCHEDULE.values())
    exact = observe(full, "algebraic", true, method="paper")
    noisy = [
        observe(full, "algebraic", with_noise(true, NOISE, 0), method="paper", integrations=k) for k in (0, 1)
    ]
    fitted = observe(model, "algebraic", with_noise(trajectory(model), NOISE, seed=0))
    errors = (noisy[1].estimates.state - true.x)[noisy[1].estimates.valid]
    return [
        Figure("Modes, with the state measured", modes, ", ".join(exact.modes)),
        Figure("Switches (s), from N / D", decimals(starts, 1), decimals(exact.switched, 5)),
        Figure("The same at a noise of 1e-4, by (3.12)", "not given", decimals(noisy[0].switched, 5)),
        Figure("The same with Remark 2's integration", "not given", decimals(noisy[1].switched, 5)),
        Figure(
            "RMS error of x1, x2 at that noise",
            "plotted only",
            decimals(np.mean(errors**2, axis=0) ** 0.5, 5),
        ),
        Figure(
            "Switches (s) from the output: our look-back fit, not the paper",
            decimals(starts, 1),
            decimals(fitted.switched, 5),
        ),
    ]


def plots() -> list[Plot]:
    model = with_state_measured(load_example(MODEL_PATH))
    true = trajectory(model)
    found, times = observe(model, "algebraic", true, method="paper"), times_of(model, true)
    first, second = state_panels(true, found.estimates)
    used = np.zeros(len(times))
    for before, switch in pairwise(found.switches):
        used[switch.detected : switch.index] = _ESTIMATOR_OF[frozenset((before.mode + 1, switch.mode + 1))]
    return [
        Plot(1, "x1, with the state measured", times, [first]),
        Plot(2, "x2, with the state measured", times, [second]),
        Plot(3, "the active mode", times, [mode_panel(true, found.estimates)]),
        Plot(
            4, "the estimator that explains each alarm", times, [Panel("estimator", {"": used}, steps=True)]
        ),
    ]
