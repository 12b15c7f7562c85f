"""An asset's recent estimates and readings, packed as floats."""

import math
from array import array
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_schemas import limits
from modewatch_schemas.estimate import Estimate

STATES_SHOWN = 8
CHANNELS_SHOWN = 12

_HOLES_KEPT = 16
_HOLE_STEPS = 2.5


class Trace:
    """A row is a time, the seconds judged, each state with its band, and each channel's two values."""

    __slots__ = ("_rows", "_step", "channels", "holes", "states")

    def __init__(self) -> None:
        self.states: list[str] = []
        self.channels: list[str] = []
        self.holes: deque[tuple[float, float]] = deque(maxlen=_HOLES_KEPT)
        """The stretches of sample time without estimates."""
        self._rows = array("d")
        self._step = math.inf

    @property
    def _width(self) -> int:
        return 2 + 3 * len(self.states) + 2 * len(self.channels)

    @property
    def start(self) -> float:
        return self._rows[0] if self._rows else math.inf

    def add(self, estimate: Estimate, least_step: float = 0.0) -> None:
        """An estimate that is not the newest takes the place of all from its time on."""
        readings, expected = estimate.readings or {}, estimate.expected or {}
        names = _first(estimate.state, STATES_SHOWN), _first(readings, CHANNELS_SHOWN)
        if names != (self.states, self.channels):
            (self.states, self.channels), self._rows, self._step = names, array("d"), math.inf
        self._make_room(estimate.time, max(least_step, estimate.every or 0))
        # A doubtful estimate is left out, unless there is no reading to show in its place.
        state = estimate.state if estimate.valid or not readings else {}
        lo, hi = (estimate.lo, estimate.hi) if estimate.valid else ({}, {})
        row = [estimate.watched]
        row += [values.get(name) for name in self.states for values in (state, lo, hi)]
        row += [values.get(name) for name in self.channels for values in (readings, expected)]
        self._rows.extend([estimate.time, *(math.nan if value is None else value for value in row)])

    def _make_room(self, time: float, known_step: float) -> None:
        rows, width = self._rows, self._width
        while rows and rows[-width] >= time:
            del rows[-width:]
        while self.holes and self.holes[-1][1] >= time:
            self.holes.pop()
        if rows:
            last, step = rows[-width], known_step or self._step
            if time - last > _HOLE_STEPS * step:
                self.holes.append((last, time))
                rows.extend([last + step, *[math.nan] * (width - 1)])
            # Growing back slowly, it survives one odd estimate and follows a change of the interval.
            self._step = min(time - last, 1.5 * self._step)

    def trim(self, most_bytes: int) -> None:
        kept = max(1, most_bytes // (8 * self._width)) * self._width
        if len(self._rows) > kept:
            self._rows = self._rows[-kept:]

    def copy(self) -> "Trace":
        twin = Trace()
        twin.states, twin.channels, twin._rows = self.states, self.channels, self._rows[:]
        return twin

    def after(self, older: "Trace", least_step: float) -> "Trace":
        """This one with the rows of `older` before its own, if they are of the same signals."""
        if not self._rows or (older.states, older.channels) != (self.states, self.channels):
            return self if self._rows else older
        older._make_room(self.start, least_step)
        older._rows.extend(self._rows)
        return older

    def series(self, since: float) -> dict[str, Any]:
        table = np.array(self._rows).reshape(-1, self._width)
        table = table[max(0, np.searchsorted(table[:, 0], since) - 1) :]
        times, _, *rest = table.T.tolist()
        columns = iter(rest)

        def named(name: str, *keys: str) -> dict[str, Any]:
            return {"name": name} | {key: next(columns) for key in keys}

        return {
            "times": times,
            "judged": _judged_share(table[np.isfinite(table[:, 1]), :2]),
            "states": [named(name, "value", "lo", "hi") for name in self.states],
            "channels": [named(name, "value", "expected") for name in self.channels],
        }


def _first(names: Iterable[str], most: int) -> list[str]:
    return [name for name in names if len(name) <= limits.NAME_LENGTH][:most]


def _judged_share(counts: Floats) -> float | None:
    """From the first estimate to the last. A count that fell has begun anew, and that step is left out."""
    seconds, judged = np.diff(counts, axis=0).T
    if not (known := judged >= 0).any():
        return None
    return min(1.0, round(float(judged[known].sum() / seconds[known].sum()), 4))
