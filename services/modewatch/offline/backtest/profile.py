"""What sets one asset beside the others of its fleet: when it was in which mode, and its signals in each."""

import math

import numpy as np

from modewatch.core.lookalikes import LAG, Rows, Sightings
from modewatch.core.monitor.watch import Watch
from modewatch.offline.backtest.run import Step
from modewatch.offline.recordings.reader import Recording
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN

_KNOWN_ROWS = 2_000
_UNKNOWN_CELLS = 400_000


class ModeShares:
    """`samples[i, j]` counts the samples of bin i in mode j: undecided, `unknown`, then the model's modes."""

    def __init__(self, watch: Watch, start: float, end: float, most_bins: int) -> None:
        bins = max(min(most_bins, round((end - start) / watch.period)), 1)
        self.samples = np.zeros((bins, len(watch.model.modes) - UNDECIDED), np.int64)
        self.alarms = np.zeros(bins, np.bool_)
        """Whether an alarm above `info` was raised in each bin."""
        self.start, self.end = start, end
        self._origin, self._width = start - watch.period / 2, (end - start) / bins

    def take(self, step: Step) -> None:
        cells = self._bins(step.times) * self.samples.shape[1] + step.modes() - UNDECIDED
        self.samples += np.bincount(cells, minlength=self.samples.size).reshape(self.samples.shape)
        raised = [alarm.time for alarm in step.alarms if alarm.state == "raised" and alarm.severity != "info"]
        self.alarms[self._bins(np.array(raised))] = True

    def finish(self) -> None:
        pass

    def _bins(self, times: Floats) -> Ints:
        return np.clip((times - self._origin) / self._width, 0, len(self.samples) - 1).astype(np.int64)


class SignalSampler:
    """Keeps evenly spaced samples of the known modes, and the samples of `unknown` up to a limit."""

    def __init__(self, watch: Watch, recording: Recording) -> None:
        self._outputs = slice(len(watch.model.inputs), len(watch.channels))
        self._period, width = recording.period, len(watch.model.outputs)
        self._stride = math.ceil(recording.quality.samples / _KNOWN_ROWS)
        self._room, self._seen = _UNKNOWN_CELLS // (2 * width), 0
        self._tail = np.full((LAG, width), np.nan)
        self._known: list[Rows] = []
        self._unknown: list[Rows] = []

    def take(self, step: Step) -> None:
        values, modes = np.vstack([self._tail, step.values[self._outputs].T]), step.modes()
        spaced = np.arange(-self._seen % self._stride, len(modes), self._stride)
        unknown = np.flatnonzero(modes == UNKNOWN)[: self._room]
        for kept, rows in ((self._known, spaced[modes[spaced] >= 0]), (self._unknown, unknown)):
            if len(rows) or not kept:
                kept.append(Rows(step.times[rows], modes[rows], values[rows + LAG], values[rows]))
        self._tail, self._room, self._seen = values[-LAG:], self._room - len(unknown), self._seen + len(modes)

    def finish(self) -> None:
        pass

    def sightings(self, asset: str) -> Sightings:
        known, unknown = (
            Rows(*map(np.concatenate, zip(*kept, strict=True))) for kept in (self._known, self._unknown)
        )
        return Sightings(asset, self._period, known, unknown)
