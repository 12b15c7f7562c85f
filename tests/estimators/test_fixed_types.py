"""`for_fixed_types` does not look at a kernel's arguments, so this does."""

import numba
import numpy as np

from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.kalman_bank import estimator as bank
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


def test_whatever_the_model_and_the_samples_bank_gives_its_kernels_the_same_types(monkeypatch):
    signatures = set()

    def slow_path(*arguments):
        signatures.add(tuple(map(numba.typeof, arguments)))
        return 5, False, False

    monkeypatch.setattr(bank, "for_fixed_types", lambda _: slow_path)
    monkeypatch.setattr(bank, "fast_path_for", lambda *_: lambda *arguments: arguments[-1])
    delayed = parse_model(as_data(machine("fan")) | {"input_delay": {"voltage": 0.0025}})
    for model in *map(machine, ("fan", "kiln", "compressor", "converter")), parse_model(SMALLEST), delayed:
        estimator = create_estimator(model)
        for observer in estimator.start(), estimator.restore(estimator.start().snapshot()):
            for dtype, order in (np.float64, "C"), (np.float32, "F"), (np.int64, "F"):
                u, y = (np.ones((10, len(names)), dtype, order) for names in (model.inputs, model.outputs))
                observer.process(u[::2], y[::2])
                observer.process(u[:5], y[:5])
    assert len(signatures) == 1
