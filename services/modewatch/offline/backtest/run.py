"""The replay itself: a recording's windows through one monitor, and each outcome to the listeners."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from modewatch.core.monitor.monitor import Monitor
from modewatch.core.monitor.outcome import Outcome
from modewatch.core.monitor.watch import Watch
from modewatch.offline.backtest.bridging import Bridged, bridged
from modewatch.offline.recordings.reader import Recording
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.base.interface import Estimates
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.event import Event

_WINDOW_CELLS = 250_000
"""Long windows spread the cost of a call. Much longer ones would fall out of the processor's cache."""


class Step(NamedTuple):
    """Some of a recording's samples, and what the monitor made of them."""

    times: Floats
    values: Floats
    """A row for each channel and then for each label."""
    events: list[Event]
    alarms: list[Alarm]
    estimated_at: Floats
    estimates: Estimates | None
    """For the last of the samples: the monitor leaves out those whose times it has had before."""

    def modes(self) -> Ints:
        """The index of the mode at each sample."""
        modes = np.full(len(self.times), UNDECIDED)
        if self.estimates is not None:
            modes[len(modes) - len(self.estimates.mode) :] = self.estimates.mode
        return modes


class Listener(Protocol):
    def take(self, step: Step) -> None: ...

    def finish(self) -> None: ...


def run_replay(
    watch: Watch,
    recording: Recording,
    asset: str,
    listeners: Sequence[Listener],
    progress: Callable[[float], None] | None = None,
) -> Monitor:
    """Return the monitor as the last sample left it."""
    monitor = Monitor(watch, asset)
    for joined in windows_for(watch, recording):
        step = take_step(monitor, recording, joined)
        for listener in listeners:
            listener.take(step)
        if progress is not None:
            progress(
                (step.times[-1] - recording.start) / max(recording.end - recording.start, recording.period)
            )
    for listener in listeners:
        listener.finish()
    return monitor


def part_of(progress: Callable[[float], None], done: int, parts: int) -> Callable[[float], None]:
    """The progress of one part of a task, after `done` others."""
    return lambda share: progress((done + share) / parts)


def windows_for(watch: Watch, recording: Recording, most_samples: int = _WINDOW_CELLS) -> Iterator[Bridged]:
    width = len(watch.channels) + 3 * len(watch.model.states) + 1
    samples = max(min(_WINDOW_CELLS // width, most_samples), 100)
    return bridged(recording.runs(samples), watch, recording.period, samples)


def take_step(monitor: Monitor, recording: Recording, joined: Bridged) -> Step:
    window = recording.window(monitor.asset, joined.run)
    # A recording is in order already, so no window need wait for an earlier one.
    window.flush = True
    return _step(joined, recording.period, monitor.process(window))


def _step(joined: Bridged, period: float, outcome: Outcome) -> Step:
    """Without the samples that only bridge a gap."""
    run, kept = joined.run, slice(None) if joined.present is None else joined.present
    times = run.start + (run.first + np.arange(run.values.shape[1])[kept]) * period
    estimated_at, estimates = times[:0], None
    if outcome.tracks:
        (track,) = outcome.tracks
        estimated_at, estimates = track.times()[kept], Estimates._make(rows[kept] for rows in track.rows)
    return Step(times, run.values[:, kept], outcome.events, outcome.alarms, estimated_at, estimates)
