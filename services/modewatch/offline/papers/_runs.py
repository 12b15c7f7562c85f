"""Run an estimator through a paper's switching signal."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from modewatch.config.model_file import load_model
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.findings import Switch
from modewatch_estimators.base.interface import Estimates
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.base.system import sample_system
from modewatch_schemas.state_space import StateSpaceModel


class Trajectory(NamedTuple):
    u: Floats
    y: Floats
    modes: Ints
    x: Floats


class Run(NamedTuple):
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


def trace(
    model: StateSpaceModel,
    schedule: Mapping[float, str],
    first_state: Sequence[float],
    u: Floats,
    pushes: Floats | None = None,
) -> Trajectory:
    """Step through `schedule`, which maps start times to modes. `pushes` are added to each step."""
    system, modes = sample_system(model), np.empty(len(u), np.int64)
    for start, name in schedule.items():
        modes[round(start / model.sample_period) :] = list(model.modes).index(name)
    forced = np.einsum("kab,kb->ka", system.G[modes], u) + (0.0 if pushes is None else pushes)
    x, state = np.empty_like(forced), np.array(first_state, np.float64)
    for k, mode in enumerate(modes):
        x[k], state = state, system.F[mode] @ state + forced[k]
    return Trajectory(u, np.einsum("kab,kb->ka", system.C[modes], x), modes, x)


def with_noise(trajectory: Trajectory, std: float, seed: int) -> Trajectory:
    noise = np.random.default_rng(seed).normal(0, std, trajectory.y.shape)
    return trajectory._replace(y=trajectory.y + noise)


def run(model: StateSpaceModel, estimator: str, trajectory: Trajectory, **settings: Any) -> Run:
    observer = create_estimator(model, estimator, settings).start()
    findings, estimates = observer.process(trajectory.u, trajectory.y)
    switches = [finding for finding in findings if isinstance(finding, Switch)]
    times = np.reshape([(s.switched, s.detected, s.index) for s in switches[1:]], (-1, 3))
    switched, detected, identified = times.T * model.sample_period
    names = [list(model.modes)[switch.mode] for switch in switches]
    return Run(names, switched, detected, identified, switches, estimates)


def listed(values: Floats | Sequence[float], digits: int = 3) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)
