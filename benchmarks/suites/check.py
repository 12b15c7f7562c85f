"""How near the delays that `check` prints are to those that bank takes on a simulated machine."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Row
from modewatch import load_model
from modewatch.offline.checking.check import check_model
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.machines import NAMES, machine_path
from modewatch.simulation.simulator import Simulator
from modewatch_estimators.base.findings import Switch
from modewatch_estimators.base.registry import create_estimator
from modewatch_schemas.state_space import StateSpaceModel


def run(quick: bool) -> Iterator[Row]:
    for name in NAMES:
        model = load_model(machine_path(name))
        assert isinstance(model, StateSpaceModel)
        found = delay_ratios(model, 30_000 if quick else 300_000)
        yield Row(f"bank's median delay on the {name}, against check's", found, note="a figure for each pair")


def delay_ratios(model: StateSpaceModel, samples: int) -> list[float]:
    """For each pair of modes, with the one input moving in the upper two thirds of its bound."""
    assert model.input_bound is not None
    span = model.input_bound[0] / 3, model.input_bound[0]
    measured = _delays(model, Conditions(input_range=span, dwell=(450, 700)), samples)
    return [
        statistics.median(measured[switch.previous, switch.mode]) / (switch.usual.delay or math.inf)
        for switch in check_model(model, inputs={model.inputs[0]: span}).switches
    ]


def _delays(
    model: StateSpaceModel, conditions: Conditions, samples: int
) -> dict[tuple[str, str], list[float]]:
    data, names, delays = Simulator(model, 0, conditions).take(samples), list(model.modes), defaultdict(list)
    findings, _ = create_estimator(model).start().process(data.u, data.y)
    switches = [finding for finding in findings if isinstance(finding, Switch)]
    for k in np.flatnonzero(np.diff(data.modes))[:-1] + 1:
        named = next((s.index for s in switches if s.index >= k and s.mode == data.modes[k]), math.inf)
        delays[names[data.modes[k - 1]], names[data.modes[k]]].append((named - k + 1) * model.sample_period)
    return delays
