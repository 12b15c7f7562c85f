"""`for_fixed_types` does not look at a kernel's arguments, so this does."""

from collections import defaultdict
from pathlib import Path

import numba
import numpy as np
import pytest

from modewatch import load_model
from modewatch.core.monitor.slot import Slot
from modewatch.core.monitor.watch import Watch
from modewatch_estimators.base.interface import Block
from modewatch_estimators.kalman_bank import estimator as bank
from modewatch_estimators.learned.ensemble import estimator as ensemble
from modewatch_schemas.model import parse_model
from tests.support.models import as_data, machine

SMALLEST = {
    "format": 1,
    "name": "smallest",
    "time": "discrete",
    "sample_period": 1,
    "inputs": [],
    "outputs": ["y"],
    "states": ["x"],
    "modes": {"slow": {"A": [[0.9]], "C": [[1]]}, "quick": {"A": [[0.5]], "C": [[1]]}},
    "noise": {"process_std": [1], "sensor_std": [1]},
}


MODELS = {
    "fan": lambda: machine("fan"),
    "smallest": lambda: parse_model(SMALLEST),
    "delayed": lambda: parse_model(as_data(machine("fan")) | {"input_delay": {"voltage": 0.0025}}),
    "learned": lambda: load_model(Path(__file__).parents[1] / "samples" / "learned-model-2.yaml"),
}


@pytest.mark.parametrize("name", MODELS)
def test_however_the_samples_come_an_estimator_gives_each_kernel_the_same_types(monkeypatch, name):
    signatures = defaultdict(list)

    def recording(kernel):
        def call(*arguments):
            signatures[kernel].append(tuple(map(numba.typeof, arguments)))
            return kernel(*arguments)

        return call

    for module in bank, ensemble:
        monkeypatch.setattr(module, "for_fixed_types", recording)
    watch = Watch(model := MODELS[name]())
    estimator, block = watch.estimator, Slot(watch).block
    for observer in estimator.start(), estimator.restore(estimator.start().snapshot()):
        for dtype, order in (np.float64, "C"), (np.float32, "F"), (np.int64, "F"):
            u, y = (np.ones((20, len(names)), dtype, order) for names in (model.inputs, model.outputs))
            observer.process(u[::2], y[::2])
            observer.process(u[:1], y[:1])
        estimator.advance(observer.memory, Block(observer.count, block.u, block.y, None), block.estimates)
    assert signatures
    assert all(len(set(calls)) == 1 < len(calls) for calls in signatures.values())
