"""Where examples of a mode are still `unknown`, widen its limits by as little as lets them pass."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.findings import UNKNOWN
from modewatch_estimators.learned.ensemble.residuals import SIZE
from modewatch_estimators.learned.training.assembly import LIMIT_DIGITS, rounded
from modewatch_estimators.learned.training.running import run
from modewatch_estimators.learned.training.samples import Samples
from modewatch_schemas.learned import LearnedModel
from modewatch_schemas.learned_parts import RESIDUALS

_FACTOR, _MOST_TURNS = 1.5, 16
_FEWEST_ROWS = 32
"""A shorter spell of `unknown` is more likely a label that is a little off than something to learn."""
_MOST_NARROWED = 12


def widened(model: LearnedModel, examples: Samples) -> LearnedModel:
    """A mode that the examples do not show, and an output that they fit, keep their limits."""
    factors = np.ones((len(model.modes), len(model.outputs), RESIDUALS))
    for _ in range(_MOST_TURNS):
        misfits = set(_misfits(_scaled(model, factors), examples))
        if not misfits:
            break
        for place in misfits:
            factors[place] *= _FACTOR
    else:
        # Limits are not what keeps these examples from their mode.
        return model
    for j, c in np.argwhere(factors[:, :, 0] > 1)[:_MOST_NARROWED]:
        for kind in range(RESIDUALS):
            narrower = factors.copy()
            narrower[j, c, kind] = 1.0
            if not any(_misfits(_scaled(model, narrower), examples)):
                factors = narrower
    # What just passed once will not pass on the next day.
    return _scaled(model, np.where(factors > 1, factors * _FACTOR, 1.0))


def _misfits(model: LearnedModel, examples: Samples) -> Iterator[tuple[int, int]]:
    """The mode and the worst output of each lasting `unknown`."""
    said = run(model, examples)
    ends = [*(row for row, _ in said.switches[1:]), len(examples.labels)]
    rows, places = np.zeros(examples.modes), []
    for (row, switch), end in zip(said.switches, ends, strict=False):
        labels = examples.labels[row:end][said.reported[row:end] == UNKNOWN]
        counts = np.bincount(labels[labels >= 0], minlength=examples.modes)
        if switch.misfits and 2 * counts.max() > len(labels):
            j = int(counts.argmax())
            rows[j] += counts[j]
            places.append((j, switch.misfits[0].output))
    return (place for place in places if rows[place[0]] >= _FEWEST_ROWS)


def _scaled(model: LearnedModel, factors: Floats) -> LearnedModel:
    def times(limits: list[float], by: Floats) -> list[float]:
        return rounded((limits * by).tolist(), LIMIT_DIGITS) if (by > 1).any() else limits

    modes = {
        name: replace(
            mode,
            checks=[
                replace(
                    check,
                    fast=times(check.fast, by),
                    slow=times(check.slow, by),
                    loudness=times([check.loudness], by[SIZE:])[0],
                )
                for check, by in zip(mode.checks or [], own, strict=True)
            ],
        )
        for (name, mode), own in zip(model.modes.items(), factors, strict=True)
    }
    return replace(model, modes=modes)
