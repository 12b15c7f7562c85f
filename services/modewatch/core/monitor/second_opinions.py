"""What a group's live model is compared with: a candidate model, and the controller's own status."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from modewatch.core.ids import stable_id
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.base.interface import Estimator
from modewatch_schemas.convert import suggest
from modewatch_schemas.errors import FieldError, quote
from modewatch_schemas.fields import UNKNOWN_MODE
from modewatch_schemas.fleet import Status
from modewatch_schemas.model import Model
from modewatch_schemas.window import Window

_DEFAULT_GRACE_SAMPLES = 30


class Opinion:
    """Its verdicts are indices into `names`, or UNDECIDED. As an index, UNKNOWN is the last."""

    def __init__(self, live: Model, meanings: Mapping[str, Sequence[str]]) -> None:
        self.names = list(meanings)
        self.agrees = np.array([[mode in each for each in meanings.values()] for mode in _with_unknown(live)])
        """By the live mode and the verdict."""


class Candidate(Opinion):
    def __init__(self, live: Model, estimator: Estimator[Any], model_id: str, structure: str) -> None:
        super().__init__(live, {mode: [mode] for mode in _with_unknown(estimator.model)})
        self.estimator, self.model_id, self.structure = estimator, model_id, structure
        self.turn: Callable[[], AbstractContextManager[bool]] = lambda: nullcontext(True)
        """Entered for each block, and says whether the candidate may run. A worker rations its time by it."""
        if abs(estimator.model.sample_period / live.sample_period - 1) > 0.01:
            periods = f"{estimator.model.sample_period:g} s, and the live model's is {live.sample_period:g} s"
            raise FieldError(("candidate",), f"its sample_period is {periods}; fit it at the same rate")
        if estimator.needs_mode:
            raise FieldError(("candidate",), f"{estimator.name} is given its mode, so it cannot disagree")


class ControllerStatus(Opinion):
    def __init__(self, live: Model, status: Status) -> None:
        given = status.modes or {mode: mode for mode in live.modes}
        meanings = {key: [modes] if isinstance(modes, str) else modes for key, modes in given.items()}
        for key, modes in meanings.items():
            for mode in set(modes) - set(choices := _with_unknown(live)):
                problem = f"the model {live.name} has no mode {quote(mode)}; {suggest(mode, choices)}"
                raise FieldError(("status", "modes", key), problem)
        super().__init__(live, meanings)
        self.field = status.field
        self._by_text = {key: position for position, key in enumerate(meanings)}
        self._numbers = np.array([_as_number(key) for key in meanings])

    def verdicts(self, window: Window, rows: int) -> Floats:
        """A value that is missing, or that `modes` does not list, says nothing."""
        verdicts = np.full(rows, float(UNDECIDED))
        if window.modes is not None and len(window.modes) == rows:
            verdicts[:] = [self._by_text.get(text or "", UNDECIDED) for text in window.modes]
        if self.field is not None:
            at, position = np.nonzero(_channel(window, self.field, rows)[:, None] == self._numbers)
            verdicts[at] = position
        return verdicts


class SecondOpinions:
    """Shared by all assets of a group. Nothing that they lack makes a window unusable for the live model."""

    def __init__(self, live: Model, candidate: Candidate | None, status: Status | None, grace: float | None):
        self.modes, self.candidate = _with_unknown(live), candidate
        self.status = None if status is None else ControllerStatus(live, status)
        self.grace = math.ceil(min(grace / live.sample_period, 1e15)) if grace else _DEFAULT_GRACE_SAMPLES
        """A disagreement of fewer samples is only a difference in delay."""
        model = candidate and candidate.estimator.model
        self._read = [*model.inputs, *model.outputs] if model else []
        self.columns = len(self._read) + 1
        self.key = stable_id(self._read, status)
        """Says what the columns are."""
        wanted = [*self._read, *([status.field] if status and status.field else [])]
        self.channels = [name for name in dict.fromkeys(wanted) if name not in (*live.inputs, *live.outputs)]
        """Those that windows should carry beyond the live model's."""

    def select(self, window: Window, rows: int) -> Floats:
        """The candidate's inputs and outputs, and last the status's verdict."""
        status = self.status.verdicts(window, rows) if self.status else np.full(rows, float(UNDECIDED))
        return np.column_stack([*(_channel(window, name, rows) for name in self._read), status])


def status_verdicts(selected: Floats) -> Ints:
    return np.nan_to_num(selected[:, -1], nan=UNDECIDED).astype(np.int64)


def _with_unknown(model: Model) -> list[str]:
    return [*model.modes, UNKNOWN_MODE]


def _channel(window: Window, name: str, rows: int) -> Floats:
    try:
        return np.asarray(window.channels[name], np.float64).reshape(rows)
    except (KeyError, TypeError, ValueError, OverflowError):
        return np.full(rows, np.nan)


def _as_number(text: str) -> float:
    try:
        return float({"true": "1", "false": "0"}.get(text.lower(), text))
    except ValueError:
        return np.nan
