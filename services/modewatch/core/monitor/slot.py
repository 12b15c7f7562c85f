"""Room for one sample and its estimates, to be used again and again."""

import numpy as np

from modewatch.core.alarms.facts import Block
from modewatch.core.monitor.watch import Watch
from modewatch_estimators.base.interface import Estimates


class Slot:
    """Making these arrays anew would cost more than the estimator does. Nothing may keep them."""

    __slots__ = ("_expected", "_missing", "_values", "block", "interval", "mode", "valid")

    def __init__(self, watch: Watch) -> None:
        model, estimator = watch.model, watch.estimator
        values, interval = np.zeros((1, len(watch.channels))), np.zeros((3, 1, len(model.states)))
        expected = np.full((1, len(model.outputs) * estimator.predicts_outputs), np.nan)
        possible = np.zeros((1, len(model.modes) * estimator.proves_modes), np.bool_)
        state, lo, hi = interval
        estimates = Estimates(np.zeros(1, np.int64), np.zeros(1, np.bool_), state, lo, hi, possible, expected)
        self.block = Block(0, values[:, : len(model.inputs)], values[:, len(model.inputs) :], estimates, None)
        # Python reads and writes a memoryview much sooner than an array.
        self.mode, self.valid, self.interval = estimates.mode.data, estimates.valid.data, interval.data
        self._values, self._expected = (each.reshape(-1).view(np.uint8).data for each in (values, expected))
        self._missing = expected.tobytes()

    def load(self, values: bytes | bytearray) -> None:
        """Doubles, in the order of the watch's channels."""
        self._values[:], self._expected[:] = values, self._missing
