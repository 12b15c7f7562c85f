"""The example of Tian, Song and Perruquetti, "Algebraic state estimation for a class of switched ..."."""

from pathlib import Path

import msgspec
import numpy as np

from modewatch.offline.papers.examples import listed, load_example, observe, with_noise
from modewatch.offline.papers.figure import Figure
from modewatch.simulation.scripted import follow_schedule
from modewatch.simulation.simulator import Stretch
from modewatch_schemas.state_space import Noise, StateSpaceModel

MODEL_PATH = Path(__file__).with_name("algebraic.yaml")

SCHEDULE = {0.0: "1", 0.4: "3", 1.0: "2", 1.2: "1", 1.4: "3", 1.5: "2"}
NOISE = 1e-4
_FIRST_STATE = (1.0, 1.0)  # the paper gives none
_SECONDS = 2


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
    measured, full = with_noise(trajectory(model), NOISE, seed=0), with_state_measured(model)
    fitted = observe(model, "algebraic", measured)
    explicit = observe(full, "algebraic", with_noise(trajectory(full), NOISE, seed=0), instant="explicit")
    errors = (fitted.estimates.state - measured.x)[fitted.estimates.valid]
    starts = listed([*SCHEDULE][1:], 1)
    return [
        Figure("Modes", ", ".join(SCHEDULE.values()), ", ".join(fitted.modes)),
        Figure("Switches (s), from the output", starts, listed(fitted.switched, 5)),
        Figure("Switches (s), N / D on the measured state", starts, listed(explicit.switched, 5)),
        Figure("RMS error of x1, x2 at a noise of 1e-4", "plotted only", listed(np.std(errors, axis=0), 5)),
    ]
