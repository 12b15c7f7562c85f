"""Run a model over samples as it would run on assets: each recording from a fresh start."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Ints
from modewatch_estimators.base.findings import Switch
from modewatch_estimators.base.interface import Estimator
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.learned.training.samples import Samples
from modewatch_schemas.learned import LearnedModel

_ROWS_AT_ONCE = 20_000


class Said(NamedTuple):
    reported: Ints
    """The mode that stood reported at each row."""
    dated: Ints
    """The same, with each switch moved back to where the model says that it began."""
    switches: list[tuple[int, Switch]]
    """With the row of each."""


def run(model: LearnedModel, samples: Samples) -> Said:
    return run_each([create_estimator(model)] * len(samples.firsts), samples)


def run_each(estimators: Sequence[Estimator[Any]], samples: Samples) -> Said:
    """With an estimator for each recording."""
    reported, found = np.empty_like(samples.labels), []
    for estimator, own in zip(estimators, samples.recordings, strict=True):
        observer = estimator.start()
        for first in range(own.start, own.stop, _ROWS_AT_ONCE):
            rows = slice(first, min(first + _ROWS_AT_ONCE, own.stop))
            findings, estimates = observer.process(samples.u[rows], samples.y[rows])
            reported[rows] = estimates.mode
            found += [(own.start, each) for each in findings if isinstance(each, Switch)]
    dated = reported.copy()
    for origin, switch in found:
        dated[origin + max(int(switch.switched), 0) : origin + switch.index] = switch.mode
    return Said(reported, dated, [(origin + switch.index, switch) for origin, switch in found])
