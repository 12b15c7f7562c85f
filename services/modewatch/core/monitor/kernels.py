"""Have an estimator's kernels compiled or loaded before the first real sample."""

from typing import Any

import numpy as np

from modewatch_estimators.base.interface import Estimator

_SAMPLES = 32
"""Enough for `bank` to try its fast path."""


def load_kernels(estimator: Estimator[Any]) -> None:
    model = estimator.model
    u, y = (np.zeros((_SAMPLES, len(names))) for names in (model.inputs, model.outputs))
    estimator.start().process(u, y, np.zeros(_SAMPLES, np.int64))
