"""The rule that compares a state or a channel with a limit."""

import math
from typing import Any

import numpy as np

from modewatch.core.alarms.check import Check
from modewatch.core.alarms.facts import Block, Facts
from modewatch.core.alarms.measured import Sensor, sensor_of
from modewatch.core.wording import beside
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN
from modewatch_estimators.base.interface import Estimator
from modewatch_schemas.errors import FieldError, quote
from modewatch_schemas.fields import UNKNOWN_MODE
from modewatch_schemas.rules import Limit

_VALUE = {
    ("estimate", "above"): "it is about",
    ("estimate", "below"): "it is about",
    ("possibly", "above"): "it may be as high as",
    ("possibly", "below"): "it may be as low as",
    ("certainly", "above"): "it is at least",
    ("certainly", "below"): "it is at most",
}


class LimitCheck(Check):
    """A valid estimate counts. Without one, so does the reading of a sensor that measures the state."""

    def prepare(self, rule: Limit, estimator: Estimator[Any]) -> None:
        self._choose_subject(rule)
        self._modes: Ints | None = None
        if rule.mode is not None:
            indices = {name: index for index, name in enumerate(self.model.modes)} | {UNKNOWN_MODE: UNKNOWN}
            self._modes = np.array([indices[name] for name in self.modes(rule.mode, "mode")])
        self._certainty, self._deadband = rule.certainty, rule.deadband
        self._above = math.inf if rule.above is None else rule.above
        self._below = -math.inf if rule.below is None else rule.below
        if rule.above is None and rule.below is None:
            raise FieldError((), "needs the key above, the key below, or both")
        if self._below >= self._above:
            raise FieldError(
                ("below",), f"must be less than above ({self._above:g}), or every value is beyond"
            )
        if self._below + rule.deadband >= self._above - rule.deadband:
            raise FieldError(("deadband",), "leaves no value at which the alarm clears; make it smaller")
        if rule.certainty != "estimate" and estimator.interval == "none":
            raise FieldError(("certainty",), f"{estimator.name} gives no interval; use estimate")

    def _choose_subject(self, rule: Limit) -> None:
        model, channels = self.model, [*self.model.inputs, *self.model.outputs]
        self._column: int | None = None
        if rule.state is not None and rule.channel is None:
            if rule.state in channels and rule.state not in model.states:
                raise FieldError(
                    ("state",), f"{quote(rule.state)} is a channel; give it under the key channel"
                )
            [self._name] = self.chosen(rule.state, model.states, "state", ("state",))
            self._column = model.states.index(self._name)
            self._sensor = sensor_of(model, self._column)
        elif rule.channel is not None and rule.state is None:
            [self._name] = self.chosen(rule.channel, channels, "channel", ("channel",))
            self._sensor = Sensor(channels.index(self._name))
            if rule.certainty != "estimate":
                raise FieldError(
                    ("certainty",), "a reading has no interval; leave this out, or limit a state"
                )
        else:
            raise FieldError((), "needs either the key state or the key channel")

    def crossings(self, block: Block, holds: bool) -> list[int]:
        """The samples at which the verdict turns, where it was `holds` before the block."""
        upper, lower = self._ends(block, slice(None))
        beyond = upper > self._above
        if self._below > -math.inf:
            beyond |= lower < self._below
        # Nearly every block lies wholly on one side, and searching bytes finds that out soonest.
        if (not holds) not in beyond.tobytes():
            return []
        within = (upper <= self._above - self._deadband) & (lower >= self._below + self._deadband)
        rows = np.flatnonzero(beyond | within)
        turns: list[int] = (block.first + rows[np.diff(beyond[rows], prepend=holds)]).tolist()
        return turns

    def judge(self, facts: Facts, block: Block, subject: str) -> bool | None:
        upper, lower = self._present(facts, block)
        if upper > self._above or lower < self._below:
            return True
        is_within = upper <= self._above - self._deadband and lower >= self._below + self._deadband
        return False if is_within else None

    def describe(self, facts: Facts, block: Block | None, subject: str) -> str:
        assert block is not None
        upper, lower = self._present(facts, block)
        is_read = self._column is None or not block.estimates.valid[facts.index - block.first]
        how = "" if self._certainty == "estimate" or is_read else f"{self._certainty} "
        if not (upper > self._above or lower < self._below):
            return f"has {self._name} {how}{self._range('outside', 'above', 'below')}"
        side, limit, value = (
            ("above", self._above, upper) if upper > self._above else ("below", self._below, lower)
        )
        verb = "it reads" if is_read else _VALUE[self._certainty, side]
        detail = f": {verb} {beside(value, limit)}" if math.isfinite(value) else ""
        return f"has {self._name} {how}{side} its limit of {limit:.15g}{detail}"

    def describe_end(self, facts: Facts, subject: str) -> str:
        if self._modes is not None and facts.mode not in self.modes(getattr(self.rule, "mode", None)):
            return f"has left the modes in which {self._name} is limited"
        if self._certainty == "certainly":
            return f"no longer has {self._name} certainly {self._range('outside', 'above', 'below')}"
        return f"has {self._name} back {self._range('within', 'below', 'above')}"

    def _range(self, both: str, upper_only: str, lower_only: str) -> str:
        if self._below == -math.inf:
            return f"{upper_only} its limit of {self._above:.15g}"
        if self._above == math.inf:
            return f"{lower_only} its limit of {self._below:.15g}"
        return f"{both} its limits of {self._below:.15g} and {self._above:.15g}"

    def _ends(self, block: Block, rows: slice) -> tuple[Floats, Floats]:
        """What to compare with the upper limit, and what with the lower. NaN where that cannot be told."""
        estimates, column = block.estimates, self._column
        if column is None:
            upper = lower = self._readings(block, rows)
        else:
            upper = lower = estimates.state[rows, column]
            if self._certainty != "estimate":
                lo, hi = estimates.lo[rows, column], estimates.hi[rows, column]
                upper, lower = (hi, lo) if self._certainty == "possibly" else (lo, hi)
            usable = estimates.valid[rows] if block.read is None else estimates.valid[rows] & block.read[rows]
            if 0 in usable.tobytes():
                upper, lower = np.where(usable, [upper, lower], self._readings(block, rows))
        if self._modes is not None:
            modes = estimates.mode[rows]
            applies, elsewhere = np.isin(modes, self._modes), np.where(modes == UNDECIDED, np.nan, np.inf)
            upper, lower = np.where(applies, upper, -elsewhere), np.where(applies, lower, elsewhere)
        return upper, lower

    def _readings(self, block: Block, rows: slice) -> Floats:
        if self._sensor is None:
            return np.full(len(block.y[rows]), np.nan)
        channel, gain, offset = self._sensor
        inputs = block.u.shape[1]
        values = block.u[rows, channel] if channel < inputs else block.y[rows, channel - inputs]
        with np.errstate(over="ignore"):
            return np.where(np.isfinite(values), (values - offset) / gain, np.nan)

    def _present(self, facts: Facts, block: Block) -> tuple[float, float]:
        row = facts.index - block.first
        upper, lower = self._ends(block, slice(row, row + 1))
        return float(upper[0]), float(lower[0])
