"""Confirm and date a switch that a residual suggests, by a fit over the samples around it."""

import math
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Records
from modewatch_estimators.base.findings import UNDECIDED, Switch
from modewatch_estimators.papers.lookback.constants import DECISIVE, FIRST_LEVEL
from modewatch_estimators.papers.lookback.estimator import recall
from modewatch_estimators.papers.lookback.fit import ModeFit

CONFIRMATION_FIELDS = [
    ("mode", np.int64),
    ("detected", np.int64),  # the first sign of a switch whose mode is not named yet, or -1
    ("switched", np.int64),  # the first sample of the mode
    ("due", np.int64),  # no fit comes before this sample
    ("unsound_since", np.int64),  # the first of the latest run of unsound fits, or -1
    ("level", np.float64),  # that of the last sound fit
]
"""The fields of an estimator's status that the confirmation keeps."""


class Candidate(NamedTuple):
    mode: int
    """UNDECIDED unless one mode clearly fits best, and fits."""
    switched: float
    first: int
    """The first sample that was fitted."""
    is_quiet: bool
    """Whether the mode that was named before fits, and no other fits much better."""


class Confirmation:
    """A switch counts once `fewest` samples have followed it, so that a spike cannot pass for one."""

    def __init__(self, fit: ModeFit, fewest: int) -> None:
        self.fit, self._fewest = fit, fewest

    @staticmethod
    def reset(status: Records, due: int) -> None:
        status["mode"], status["due"], status["level"] = UNDECIDED, due, FIRST_LEVEL
        status["detected"] = status["unsound_since"] = -1

    def test(self, status: Records, history: Floats, index: int) -> Candidate:
        old, first = int(status["mode"]), max(int(status["switched"]), index + 1 - len(history))
        samples = recall(history, first, index)
        likelihoods = (
            self.fit.compare(samples) if old == UNDECIDED else self.fit.locate(samples, old, index - first)
        )
        if not likelihoods.is_sound(float(status["level"])):
            if status["unsound_since"] < 0:
                status["unsound_since"] = index
            # A spike has left the history by then. What remains is how the machine is.
            if index - status["unsound_since"] < 2 * len(history):
                return Candidate(UNDECIDED, 0.0, first, False)
        status["level"], status["unsound_since"] = likelihoods.level, -1
        switched = first + float(likelihoods.times[likelihoods.best])
        named = likelihoods.is_decisive and index - switched >= self._fewest
        is_quiet = old != UNDECIDED and bool(likelihoods.scores[old] < DECISIVE / 2)
        return Candidate(likelihoods.best if named else UNDECIDED, switched, first, is_quiet)

    @staticmethod
    def accept(status: Records, candidate: Candidate, index: int) -> Switch:
        """Take up the new mode. A sign that came before the switch was not of it."""
        detected = int(status["detected"])
        if status["mode"] == UNDECIDED:
            detected = candidate.first
        elif detected < 0:
            detected = index
        status["mode"], status["detected"] = candidate.mode, -1
        status["switched"] = math.ceil(candidate.switched)
        return Switch(
            index,
            candidate.mode,
            candidate.switched,
            max(detected, int(status["switched"])),
            decided_by="look-back",
        )
