"""The estimate of each output: its measured value where that is usable, and else the mode's prediction."""

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Ints
from modewatch_estimators.base.interface import Estimates
from modewatch_estimators.jit.compiled import lean_kernel
from modewatch_estimators.learned.bank.arx import Arx
from modewatch_estimators.learned.bank.constants import HUGE, SPIKE_INTERVALS
from modewatch_estimators.learned.bank.prediction import Predictions


@lean_kernel
def estimate_outputs(
    model: Arx, y: Floats, seen: Predictions, modes: Ints, named: Flags, first: int, out: Estimates
) -> None:
    """Fill the rows of `out` from `first` on. With no mode there is no prediction and no interval."""
    for k in range(len(y)):
        row, mode = first + k, modes[k]
        out.mode[row], out.valid[row] = mode, mode >= 0
        for c in range(y.shape[1]):
            value, reach = y[k, c] if abs(y[k, c]) < HUGE else np.nan, np.nan
            if mode >= 0:
                reach, predicted = model.interval[c] * model.std[mode, c], seen.predicted[k, mode, c]
                wide = reach * seen.widening[k, c]
                far = abs(value - predicted) > SPIKE_INTERVALS * wide
                if np.isnan(value) or (seen.lone[k, c] and far and not named[k]):
                    value, reach = predicted if abs(predicted) + wide < HUGE else np.nan, wide
            out.state[row, c], out.lo[row, c], out.hi[row, c] = value, value - reach, value + reach
            if np.isnan(value):
                out.valid[row] = False
