"""How old an asset's data is, and whether that is too old for this asset."""

from collections import deque
from statistics import median_low

from modewatch.core.wording import is_unix_time

_FIRST_LIMIT_SECONDS = 30.0
_LEAST_LIMIT_SECONDS = 5.0
_MISSED_BEATS = 3
_BURST_SECONDS = 1.0
_CATCHING_UP = 2.0
"""Samples that advance this many times faster than the clock are a backlog."""
_CLOCK_SKEW_SECONDS = 60.0


class Freshness:
    """Learns how often an asset is heard from. Messages within a second of each other are one beat."""

    __slots__ = ("_beat", "_beats", "_every", "heard_at")

    def __init__(self) -> None:
        self.heard_at: float | None = None
        self._beat: tuple[float, float] | None = None
        self._beats: deque[float] = deque(maxlen=7)
        self._every = 0.0

    def hear(self, at: float) -> None:
        self.heard_at = at if self.heard_at is None else max(self.heard_at, at)

    def beat(self, at: float, sample_time: float, every: float | None) -> None:
        """Hear an estimate. They come `every` so many seconds at most, where the worker says so."""
        self.hear(at)
        self._every = every or 0.0
        if self._beat is None or at < self._beat[0]:
            self._beat = at, sample_time
        elif (waited := at - self._beat[0]) >= _BURST_SECONDS:
            if sample_time - self._beat[1] <= _CATCHING_UP * waited:
                self._beats.append(waited)
            self._beat = at, sample_time

    def limit(self) -> float:
        """The age from which data is stale. The median keeps an outage from passing for the usual."""
        if len(self._beats) < 2:
            return max(_FIRST_LIMIT_SECONDS, _MISSED_BEATS * self._every)
        return max(_LEAST_LIMIT_SECONDS, _MISSED_BEATS * max(self._every, median_low(self._beats)))

    def age(self, now: float, sample_time: float) -> float | None:
        """Old samples stay old however lately they came, as from a worker that is catching up."""
        if self.heard_at is None:
            return None
        behind = is_unix_time(sample_time) and self.heard_at - sample_time > _CLOCK_SKEW_SECONDS
        return max(0.0, now - (sample_time if behind else self.heard_at))
