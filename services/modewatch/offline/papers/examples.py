"""What the reruns of the papers' examples share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from modewatch.config.model_file import load_model
from modewatch.offline.papers.plots import Panel
from modewatch.simulation.simulator import Stretch
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.findings import Switch
from modewatch_estimators.base.interface import Estimates
from modewatch_estimators.base.registry import create_estimator
from modewatch_schemas.state_space import StateSpaceModel


class Observed(NamedTuple):
    """What an estimator made of a trajectory. Times are in seconds, and leave out the first mode."""

    modes: list[str]
    switched: Floats
    detected: Floats
    identified: Floats
    switches: list[Switch]
    estimates: Estimates


def load_example(path: Path) -> StateSpaceModel:
    model = load_model(path)
    assert isinstance(model, StateSpaceModel)
    return model


def with_noise(trajectory: Stretch, std: float, seed: int) -> Stretch:
    noise = np.random.default_rng(seed).normal(0, std, trajectory.y.shape)
    return trajectory._replace(y=trajectory.y + noise)


def observe(model: StateSpaceModel, estimator: str, trajectory: Stretch, **settings: Any) -> Observed:
    observer = create_estimator(model, estimator, settings).start()
    findings, estimates = observer.process(trajectory.u, trajectory.y, trajectory.modes)
    switches = [finding for finding in findings if isinstance(finding, Switch)]
    times = np.reshape([(s.switched, s.detected, s.index) for s in switches[1:]], (-1, 3))
    switched, detected, identified = times.T * model.sample_period
    names = [list(model.modes)[switch.mode] for switch in switches]
    return Observed(names, switched, detected, identified, switches, estimates)


def times_of(model: StateSpaceModel, trajectory: Stretch) -> Floats:
    return np.arange(len(trajectory.y), dtype=np.float64) * model.sample_period


def numbered(modes: Ints) -> Floats:
    """As the papers count them, from 1. NaN where there is none."""
    return np.where(modes < 0, np.nan, modes + 1)


def mode_panel(trajectory: Stretch, estimates: Estimates, label: str = "mode") -> Panel:
    return Panel(
        label, {"true": numbered(trajectory.modes), "estimated": numbered(estimates.mode)}, steps=True
    )


def state_panels(trajectory: Stretch, estimates: Estimates) -> list[Panel]:
    pairs = enumerate(zip(trajectory.x.T, estimates.state.T, strict=True), 1)
    return [Panel(f"x{i}", {"true": true, "estimated": estimated}) for i, (true, estimated) in pairs]


def decimals(values: Floats | Sequence[float], digits: int = 3) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)
