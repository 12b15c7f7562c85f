"""The replay itself: a recording's windows through one monitor, and each outcome to the listeners."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from modewatch.core.monitor.monitor import Monitor
from modewatch.core.monitor.outcome import Outcome
from modewatch.core.monitor.watch import Watch
from modewatch.offline.backtest.bridging import Bridged, bridged
from modewatch.offline.recordings.reader import ReadOptions, Recording, open_recording
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.interface import Estimates
from modewatch_schemas import limits
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.errors import InputError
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


class Listener(Protocol):
    def take(self, step: Step) -> None: ...

    def finish(self) -> None: ...


def open_for(
    watch: Watch,
    path: str | Path,
    options: ReadOptions,
    warn: Callable[[str], None],
    *,
    mode_column: str | None = None,
    truth: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Recording:
    """Open a recording for a watch. An estimator that infers the mode is never shown `mode_column`."""
    if watch.estimator.needs_mode and mode_column is None:
        raise InputError(
            f"{watch.estimator.name} needs the mode of each sample; name its column with --mode-column, "
            "or use an estimator that infers it, such as bank"
        )
    if mode_column is not None and not watch.estimator.needs_mode:
        warn(
            f"{watch.estimator.name} infers the mode, so --mode-column is not read; --truth scores against it"
        )
    return open_recording(
        path,
        options,
        channels=watch.channels,
        period=watch.period,
        label=mode_column if watch.estimator.needs_mode else None,
        modes=list(watch.model.modes),
        truth=truth,
        progress=progress,
    )


def run_replay(
    watch: Watch,
    recording: Recording,
    asset: str,
    listeners: Sequence[Listener],
    progress: Callable[[float], None] | None = None,
) -> None:
    if not 0 < len(asset) <= limits.NAME_LENGTH or not asset.isprintable():
        raise InputError(f"the name of an asset needs 1 to {limits.NAME_LENGTH} printable characters")
    monitor = Monitor(watch, asset)
    width = len(watch.channels) + 3 * len(watch.model.states) + 1
    samples = max(_WINDOW_CELLS // width, 100)
    for joined in bridged(recording.runs(samples), watch, recording.period, samples):
        window = recording.window(asset, joined.run)
        # A recording is in order already, so no window need wait for an earlier one.
        window.flush = True
        step = _step(joined, recording.period, monitor.process(window))
        for listener in listeners:
            listener.take(step)
        if progress is not None:
            progress(
                (window.start - recording.start) / max(recording.end - recording.start, recording.period)
            )
    for listener in listeners:
        listener.finish()


def _step(joined: Bridged, period: float, outcome: Outcome) -> Step:
    """Without the samples that only bridge a gap."""
    run, kept = joined.run, slice(None) if joined.present is None else joined.present
    times = run.start + (run.first + np.arange(run.values.shape[1])[kept]) * period
    estimated_at, estimates = times[:0], None
    if outcome.tracks:
        (track,) = outcome.tracks
        estimated_at, estimates = track.times()[kept], Estimates._make(rows[kept] for rows in track.rows)
    return Step(times, run.values[:, kept], outcome.events, outcome.alarms, estimated_at, estimates)
