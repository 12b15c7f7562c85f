"""Measure blindness by behaviour: add a step to one output in one mode, and see whether a monitor notices.

A probe goes on from a snapshot taken in the middle of a real recording, so the monitor has the state and the
calibration that it would have had. Nothing here knows the kind of the model.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from modewatch.core.monitor.monitor import Monitor
from modewatch.core.monitor.watch import Watch
from modewatch_estimators.base.arrays import Flags, Floats
from modewatch_schemas.event import Event, ModeChange, OutOfBounds
from modewatch_schemas.fields import UNKNOWN_MODE
from modewatch_schemas.window import Window

HORIZON = 300
"""The samples within which a change must be noticed."""
_LARGEST = 10.0
"""The largest step tried, in spans of the channel."""
_FACTOR, _HALVINGS = 4.0, 3
"""Steps grow by the factor until one is noticed. Halving that interval thrice leaves 19%."""


class Site(NamedTuple):
    """A window to run, in which `changed` marks the samples of the mode."""

    window: Window
    changed: Flags


class Probe:
    """One monitor at one site. It notices by `unknown`, by broken bounds, or by naming one of `telltales`."""

    def __init__(self, watch: Watch, snapshot: bytes, site: Site, telltales: Collection[str]) -> None:
        self._watch, self._snapshot, self._site = watch, snapshot, site
        self._alarming = {UNKNOWN_MODE, *telltales}
        monitor = self._monitor()
        usual = {monitor.mode, *map(_meaning, monitor.process(site.window).events)}
        self.is_quiet = UNKNOWN_MODE not in usual
        """Whether it finds nothing wrong with the samples as they are. If not, no step can be measured."""
        self._alarming -= usual

    def smallest_noticed(self, channel: str, noise: float, span: float) -> float:
        """The larger of the smallest steps up and down that are noticed, or infinity."""
        return max(self._search(channel, sign * noise / 2, _LARGEST * span) for sign in (1, -1))

    def _search(self, channel: str, step: float, largest: float) -> float:
        """From below, since a monitor may take a very large step for a bad reading."""
        if self._notices(channel, step):
            return abs(step)
        while not self._notices(channel, step := step * _FACTOR):
            if abs(step) > largest:
                return math.inf
        missed = step / _FACTOR
        for _ in range(_HALVINGS):
            middle = missed * math.sqrt(step / missed)
            missed, step = (missed, middle) if self._notices(channel, middle) else (middle, step)
        return abs(step)

    def _notices(self, channel: str, step: float) -> bool:
        window, changed = self._site
        channels = {**window.channels, channel: np.asarray(window.channels[channel]) + step * changed}
        changed_window = Window(window.asset, window.start, window.period, channels, window.modes, flush=True)
        return any(
            _meaning(event) in self._alarming for event in self._monitor().process(changed_window).events
        )

    def _monitor(self) -> Monitor:
        return Monitor.restore(self._watch, self._site.window.asset, self._snapshot)


def noise_of(values: Floats) -> float:
    """A robust standard deviation from consecutive samples, and for a coarse sensor a share of its step."""
    steps = np.abs(np.diff(values))
    steps = steps[np.isfinite(steps)]
    moving = steps[steps > 0]
    return max(1.05 * float(np.median(steps)), float(moving.min()) / 3) if len(moving) else 0.0


def _meaning(event: Event) -> str | None:
    if isinstance(event, OutOfBounds):
        return UNKNOWN_MODE
    return event.mode if isinstance(event, ModeChange) else None
