"""The example of Ping, Lee and Shim, "Robust estimation algorithm for both switching signal ..."."""

from pathlib import Path

import msgspec
import numpy as np

from modewatch.offline.papers.examples import listed, load_example, observe
from modewatch.offline.papers.figure import Figure
from modewatch.simulation.scripted import follow_schedule
from modewatch.simulation.simulator import Stretch
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.papers.est_det.estimator import EstDet
from modewatch_estimators.papers.est_det.theorem import Theorem

MODEL_PATH = Path(__file__).with_name("est_det.yaml")

SCHEDULE = {0.0: "2", 2.0: "1", 10.0: "2", 12.0: "1"}
SMALL = 0.01
FINE_PERIOD = 1e-4
_SECONDS = 20


def theorem(period: float = 0.001) -> Theorem:
    """The constants at a sample period. The paper's are those of continuous measurement."""
    model = msgspec.structs.replace(load_example(MODEL_PATH), sample_period=period)
    estimator = create_estimator(model, "est-det")
    assert isinstance(estimator, EstDet)
    return estimator.theorem


def trajectory(scale: float = 1.0) -> Stretch:
    """From `scale` times the paper's first state. Its scalar disturbance is added to both states."""
    model = load_example(MODEL_PATH)
    period = model.sample_period
    times = np.arange(round(_SECONDS / period))[:, None] * period
    w, v = np.sin(times + period / 2), np.sin(3 * times)
    return follow_schedule(model, SCHEDULE, [10 * scale, 10 * scale], np.ones_like(times), w, v)


def rerun() -> list[Figure]:
    model = load_example(MODEL_PATH)
    fine, coarse = (theorem(period).guarantee().state_size for period in (FINE_PERIOD, model.sample_period))
    large, small = (observe(model, "est-det", trajectory(scale)) for scale in (1.0, SMALL))
    return [
        Figure("Size of the state that the theorem needs, at 10 kHz", "12.837", f"{fine:.3f}"),
        Figure("The same at 1 kHz, as in the runs below", "12.837", f"{coarse:.3f}"),
        Figure("Modes", "2, 1, 2, 1", ", ".join(large.modes)),
        Figure("Switches detected at (s)", "2.058, 10.013, 12.026", listed(large.detected)),
        Figure("Modes, with a small state", "2, 1, 2, 1", ", ".join(small.modes)),
        Figure(
            "Switches detected at (s), with a small state", "2.209, 10.117, 12.230", listed(small.detected)
        ),
    ]
