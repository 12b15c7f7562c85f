"""Make the quality report from the samples as they pass."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from modewatch.core.sampling.grid import Clashes, Run
from modewatch.core.wording import counted, show_time
from modewatch.offline.recordings.quality import ChannelQuality, Quality
from modewatch_estimators.base.arrays import Floats

_SAMPLES_AT_ONCE = 4096
"""Short runs are looked at together, since each look has a fixed cost."""


class Survey:
    def __init__(self, quality: Quality, channels: Mapping[str, ChannelQuality]) -> None:
        self._quality, self._channels = quality, channels
        self._missing = np.zeros(len(channels))
        self._lowest, self._highest = np.full(len(channels), np.inf), np.full(len(channels), -np.inf)
        self._waiting: list[Floats] = []
        self._looked_at = 0

    def take(self, run: Run) -> None:
        quality, samples = self._quality, run.values.shape[1]
        if quality.samples and not run.first:
            quality.gaps += 1
            quality.absent += max(round((run.start - quality.end) / quality.period) - 1, 0)
        quality.samples += samples
        quality.end = run.start + (run.first + samples - 1) * quality.period
        self._waiting.append(run.values)
        if quality.samples - self._looked_at >= _SAMPLES_AT_ONCE:
            self._look()

    def finish(self, clashes: Clashes) -> Quality:
        self._look()
        for i, (name, channel) in enumerate(self._channels.items()):
            self._quality.channels[name] = replace(
                channel,
                missing=int(self._missing[i]),
                repeated=int(clashes.by_column[i]),
                lowest=float(self._lowest[i]),
                highest=float(self._highest[i]),
            )
        self._quality.notes += _describe(clashes)
        return self._quality

    def _look(self) -> None:
        waiting, self._waiting, self._looked_at = self._waiting, [], self._quality.samples
        if not waiting:
            return
        values = (waiting[0] if len(waiting) == 1 else np.concatenate(waiting, axis=1))[: len(self._channels)]
        low, high = values.min(axis=1), values.max(axis=1)
        if np.isnan(low).any():
            self._missing += np.isnan(values).sum(axis=1)
            low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        self._lowest, self._highest = np.fmin(self._lowest, low), np.fmax(self._highest, high)


def _describe(clashes: Clashes) -> Iterator[str]:
    if same := clashes.repeated - clashes.conflicting:
        yield f"left out {counted(same, 'row')} that came twice"
    if lost := clashes.conflicting + clashes.crowded:
        first = show_time(clashes.first_time or 0.0)
        yield f"left out {counted(lost, 'row')} at or too near the time of another, first at {first}"
