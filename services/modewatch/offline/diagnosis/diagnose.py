"""Diagnose a stretch of a replay."""

import numpy as np

from modewatch.offline.diagnosis.cause import Cause
from modewatch.offline.diagnosis.excerpt import Stretch
from modewatch.offline.diagnosis.wording import describe
from modewatch_estimators.base.findings import UNKNOWN
from modewatch_estimators.refining.diagnosis import diagnose
from modewatch_estimators.refining.posterior import Problem
from modewatch_schemas.state_space import StateSpaceModel

_FEWEST_SAMPLES = 500
_MOST_STATES_AND_OUTPUTS = 16
"""The time that a diagnosis takes grows with the third power of this."""


def find_causes(model: StateSpaceModel, stretch: Stretch) -> list[Cause]:
    """The plainest first. There is none if the model fits, or if there is too little to judge by."""
    if len(stretch.times) < _FEWEST_SAMPLES or len(model.states + model.outputs) > _MOST_STATES_AND_OUTPUTS:
        return []
    u, y = np.split(stretch.channels, [len(model.inputs)], axis=1)
    with np.errstate(all="ignore"):
        problem = Problem(model, u, y, stretch.labels(model.sample_period))
        if np.count_nonzero(problem.modes != UNKNOWN) < _FEWEST_SAMPLES:
            return []
        findings, posterior = diagnose(problem)
    return [describe(problem.unknowns, posterior, finding) for finding in findings] if posterior else []
