"""The rule that compares a state with a limit."""

import math
from typing import Any

import numpy as np

from modewatch.core.alarms.check import Check
from modewatch.core.alarms.facts import Block, Facts
from modewatch.core.wording import beside
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.interface import Estimator
from modewatch_schemas.errors import FieldError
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
    """Only a valid estimate, at a sample with a reading, counts either way."""

    def prepare(self, rule: Limit, estimator: Estimator[Any]) -> None:
        self.chosen(rule.state, self.model.states, "state", ("state",))
        self._state, self._column = rule.state, self.model.states.index(rule.state)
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

    def crossings(self, block: Block, holds: bool) -> list[int]:
        """The samples at which the verdict turns, where it was `holds` before the block."""
        upper, lower = self._ends(block)
        beyond = upper > self._above
        if self._below > -math.inf:
            beyond |= lower < self._below
        # Nearly every block lies wholly on one side, and searching bytes finds that out soonest.
        if (not holds) not in beyond.tobytes():
            return []
        within = (upper <= self._above - self._deadband) & (lower >= self._below + self._deadband)
        usable = block.estimates.valid if block.read is None else block.estimates.valid & block.read
        rows = np.flatnonzero((beyond | within) & usable)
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
        how = "" if self._certainty == "estimate" else f"{self._certainty} "
        if not (upper > self._above or lower < self._below):
            return f"has {self._state} {how}{self._range('outside', 'above', 'below')}"
        side, limit, value = (
            ("above", self._above, upper) if upper > self._above else ("below", self._below, lower)
        )
        detail = f": {_VALUE[self._certainty, side]} {beside(value, limit)}" if math.isfinite(value) else ""
        return f"has {self._state} {how}{side} its limit of {limit:.15g}{detail}"

    def describe_end(self, facts: Facts, subject: str) -> str:
        if self._certainty == "certainly":
            return f"no longer has {self._state} certainly {self._range('outside', 'above', 'below')}"
        return f"has {self._state} back {self._range('within', 'below', 'above')}"

    def _range(self, both: str, upper_only: str, lower_only: str) -> str:
        if self._below == -math.inf:
            return f"{upper_only} its limit of {self._above:.15g}"
        if self._above == math.inf:
            return f"{lower_only} its limit of {self._below:.15g}"
        return f"{both} its limits of {self._below:.15g} and {self._above:.15g}"

    def _ends(self, block: Block) -> tuple[Floats, Floats]:
        """What to compare with the upper limit, and what with the lower."""
        rows, column = block.estimates, self._column
        if self._certainty == "estimate":
            return rows.state[:, column], rows.state[:, column]
        lo, hi = rows.lo[:, column], rows.hi[:, column]
        return (hi, lo) if self._certainty == "possibly" else (lo, hi)

    def _present(self, facts: Facts, block: Block) -> tuple[float, float]:
        row = facts.index - block.first
        if not (block.estimates.valid[row] and (block.read is None or block.read[row])):
            return math.nan, math.nan
        upper, lower = self._ends(block)
        return float(upper[row]), float(lower[row])
