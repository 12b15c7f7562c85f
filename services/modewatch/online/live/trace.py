"""An asset's recent estimates, packed as floats."""

import math
from array import array
from collections import deque
from typing import Any

import numpy as np

from modewatch_schemas import limits
from modewatch_schemas.estimate import Estimate

STATES_SHOWN = 8

_HOLES_KEPT = 16
_HOLE_STEPS = 2.5


class Trace:
    """A row is a time, then the estimate, the lower and the upper end of each state."""

    __slots__ = ("_rows", "_step", "holes", "states")

    def __init__(self) -> None:
        self.states: list[str] = []
        self.holes: deque[tuple[float, float]] = deque(maxlen=_HOLES_KEPT)
        """The stretches of sample time without estimates."""
        self._rows = array("d")
        self._step = math.inf

    @property
    def _width(self) -> int:
        return 1 + 3 * len(self.states)

    def add(self, estimate: Estimate) -> None:
        """An estimate that is not the newest takes the place of all from its time on."""
        states = [name for name in estimate.state if len(name) <= limits.NAME_LENGTH][:STATES_SHOWN]
        if states != self.states:
            self.states, self._rows, self._step = states, array("d"), math.inf
        rows, width, time = self._rows, self._width, estimate.time
        while rows and rows[-width] >= time:
            del rows[-width:]
        while self.holes and self.holes[-1][1] >= time:
            self.holes.pop()
        if rows:
            last = rows[-width]
            if time - last > _HOLE_STEPS * self._step:
                self.holes.append((last, time))
                rows.extend([last + self._step, *[math.nan] * (width - 1)])
            # Growing back slowly, it survives one odd estimate and follows a change of the interval.
            self._step = min(time - last, 1.5 * self._step)
        rows.append(time)
        for name in states:
            for values in (estimate.state, estimate.lo, estimate.hi):
                value = values.get(name) if estimate.valid else None
                rows.append(math.nan if value is None else value)

    def trim(self, most_bytes: int) -> None:
        kept = max(1, most_bytes // (8 * self._width)) * self._width
        if len(self._rows) > kept:
            self._rows = self._rows[-kept:]

    def series(self, since: float) -> dict[str, Any]:
        table = np.array(self._rows).reshape(-1, self._width)
        times, *columns = table[max(0, np.searchsorted(table[:, 0], since) - 1) :].T.tolist()
        states = [
            {"name": name, "value": columns[3 * i], "lo": columns[3 * i + 1], "hi": columns[3 * i + 2]}
            for i, name in enumerate(self.states)
        ]
        return {"times": times, "states": states}
