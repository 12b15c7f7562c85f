"""The four residuals of an output in a mode, and their limits as arrays.

level       y less a regression on the inputs
relation    y less a regression on a few other channels, which is mostly much tighter
innovation  y less the ARX model's prediction
size        the logarithm of the innovation's size, less its usual value
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.jit.compiled import inline_kernel
from modewatch_estimators.learned.bank.arx import Arx, settled_slopes
from modewatch_estimators.learned.bank.constants import HUGE
from modewatch_estimators.learned.bank.prediction import Predictions
from modewatch_estimators.learned.ensemble.constants import MOST_SIZE_WIDENING, MOST_WIDENING, SIZE_FLOOR
from modewatch_schemas.learned_parts import MAX_PARTNERS, RESIDUALS, Check

LEVEL, RELATION, INNOVATION, SIZE = range(RESIDUALS)
NO_PARTNER = -1


class Regressions(NamedTuple):
    """By mode and output."""

    level: Floats
    partners: Ints
    relation: Floats
    size: Floats
    std: Floats


def regressions_of(checks: Sequence[Sequence[Check]], channels: list[str], std: Floats) -> Regressions:
    partners = np.full((*std.shape, MAX_PARTNERS), NO_PARTNER)
    relation = np.zeros((*std.shape, 1 + MAX_PARTNERS))
    for j, c in np.ndindex(std.shape):
        check = checks[j][c]
        partners[j, c, : len(check.partners)] = [channels.index(name) for name in check.partners]
        relation[j, c, : len(check.relation)] = check.relation
    level = np.array([[check.level for check in own] for own in checks], np.float64)
    size = np.array([[check.size for check in own] for own in checks], np.float64)
    return Regressions(level, partners, relation, size, std)


def slopes_of(regressions: Regressions, arx: Arx) -> Floats:
    """By mode, kind, output and channel: how far the residual settles when the channel moves by 1."""
    (modes, p), m = arx.offset.shape, regressions.level.shape[2] - 1
    slopes = np.zeros((modes, RESIDUALS, p, m + p))
    slopes[:, :SIZE, :, m:] = np.eye(p)
    slopes[:, LEVEL, :, :m] -= regressions.level[:, :, 1:]
    j, c, i = np.nonzero(regressions.partners != NO_PARTNER)
    slopes[j, RELATION, c, regressions.partners[j, c, i]] -= regressions.relation[j, c, 1 + i]
    slopes[:, INNOVATION] = settled_slopes(arx, m)
    return slopes


@inline_kernel
def measure(
    model: Regressions,
    u: Floats,
    y: Floats,
    seen: Predictions,
    k: int,
    j: int,
    baseline: Floats,
    followed: Floats,
    trusts_stand_ins: bool,
    out: Floats,
) -> None:
    """Fill in the residuals of sample k in mode j, by kind and output. NaN where there is none."""
    m = u.shape[1]
    for c in range(y.shape[1]):
        level, relation = y[k, c] - model.level[j, c, 0], y[k, c] - model.relation[j, c, 0]
        for i in range(m):
            if model.level[j, c, 1 + i]:
                level -= model.level[j, c, 1 + i] * u[k, i]
        for i in range(MAX_PARTNERS):
            partner = model.partners[j, c, i]
            if partner >= m:
                relation -= model.relation[j, c, 1 + i] * y[k, partner - m]
            elif partner != NO_PARTNER:
                relation -= model.relation[j, c, 1 + i] * u[k, partner]
        widening = seen.widening[k, c]
        if widening >= MOST_WIDENING:
            widening = _with_bias(model, followed, j, widening) if trusts_stand_ins else np.inf
        is_predicted = widening < MOST_SIZE_WIDENING and not seen.lone[k, c]
        error = y[k, c] - seen.predicted[k, j, c] if is_predicted else np.nan
        # About the nearer of the two, or the end of a bias that was followed would pass for noise.
        scatter = min(abs(error - followed[j, INNOVATION, c]), abs(error - baseline[j, INNOVATION, c]))
        size = np.log(scatter / (model.std[j, c] * widening) + SIZE_FLOOR)
        innovation = error if widening < MOST_WIDENING else np.nan
        out[LEVEL, c], out[RELATION, c] = _finite(level), _finite(relation)
        out[INNOVATION, c], out[SIZE, c] = _finite(innovation), _finite(size - model.size[j, c])


@inline_kernel
def _with_bias(model: Regressions, followed: Floats, j: int, widening: float) -> float:
    """A stand-in is the model's prediction, so it is also off by this asset's usual innovation."""
    bias = 0.0
    for c in range(model.std.shape[1]):
        bias = max(bias, abs(followed[j, INNOVATION, c]) / model.std[j, c])
    return float(np.sqrt(1 + (widening**2 - 1) * (1 + bias) ** 2))


@inline_kernel
def _finite(value: float) -> float:
    return value if abs(value) < HUGE else np.nan
