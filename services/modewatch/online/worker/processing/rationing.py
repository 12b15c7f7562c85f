"""Keep candidate models from taking the time that the live ones need."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SHARE = 0.4
"""Of the worker's time."""
_BURST_SECONDS = 2.0


class Ration:
    """A token bucket. Once it is empty, candidates rest until it is full, so they get stretches to judge."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.refusals = 0
        self._clock = clock
        self._seconds, self._filled_at, self._is_resting = _BURST_SECONDS, clock(), False

    @contextmanager
    def turn(self) -> Iterator[bool]:
        now = self._clock()
        self._seconds = min(self._seconds + _SHARE * (now - self._filled_at), _BURST_SECONDS)
        self._filled_at = now
        self._is_resting = self._seconds <= 0 or (self._is_resting and self._seconds < _BURST_SECONDS)
        self.refusals += self._is_resting
        yield not self._is_resting
        self._seconds -= self._clock() - now
