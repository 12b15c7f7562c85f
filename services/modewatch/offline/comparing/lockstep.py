"""Run two models over one asset, window by window, and note where they differ."""

import heapq
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from modewatch.core.monitor.monitor import Monitor
from modewatch.core.monitor.watch import Watch
from modewatch.offline.backtest.alarm_rates import AlarmRates
from modewatch.offline.backtest.bridging import Bridged
from modewatch.offline.backtest.request import Request
from modewatch.offline.backtest.run import Step, take_step, windows_for
from modewatch.offline.backtest.scoring import Scorer, Totals
from modewatch.offline.comparing.probing import HORIZON
from modewatch.offline.comparing.sensitivity import Extent, Place, best_start
from modewatch.offline.recordings.reader import Recording
from modewatch.offline.recordings.recording import label_codes
from modewatch_estimators.base.arrays import Flags

MOST_STRETCHES = 10


class Disagreement(NamedTuple):
    """A stretch in which the old model said one thing and the new another. None is undecided."""

    asset: str
    start: float
    end: float
    old: str | None
    new: str | None


@dataclass
class Side:
    """One model's figures, with an entry for each asset."""

    alarms: list[AlarmRates] = field(default_factory=list)
    scores: list[Totals] = field(default_factory=list)


@dataclass
class Observations:
    """What all the assets of all the recordings add to."""

    extents: dict[str, Extent]
    sides: tuple[Side, Side] = field(default_factory=lambda: (Side(), Side()))
    said: Counter[tuple[str | None, str | None]] = field(default_factory=Counter)
    """Samples by the modes of the old and the new model."""
    longest: list[Disagreement] = field(default_factory=list)
    places: list[tuple[str, Place]] = field(default_factory=list)


def run_both(
    request: Request,
    watches: Sequence[Watch],
    asset: str,
    recording: Recording,
    seen: Observations,
    slots: int,
    progress: Callable[[float], None],
) -> None:
    """The recording is cut into `slots` parts, each of which offers a place to probe for every mode."""
    monitors = [Monitor(watch, asset) for watch in watches]
    labels = recording.labels[-1] if request.truth else []
    rates = [AlarmRates(recording.start, recording.end, recording.period, None) for _ in watches]
    scorers = [Scorer(recording, request.early) for _ in watches if labels]
    differences, places = _Differences(asset, watches, seen), dict[tuple[str, int], Place]()
    span = recording.end - recording.start + recording.period
    most_samples = max(round(span / recording.period / (2 * slots)), 2 * HORIZON)
    # With the stricter timing of the two, joining across gaps changes the findings of neither.
    for joined in windows_for(max(watches, key=lambda watch: watch.jitter), recording, most_samples):
        snapshots = [monitor.snapshot() for monitor in monitors]
        steps = [take_step(monitor, recording, joined) for monitor in monitors]
        for i, step in enumerate(steps):
            rates[i].take(step)
            if scorers:
                scorers[i].take(step)
        differences.take(steps)
        window, share = recording.window(asset, joined.run), (steps[0].times[0] - recording.start) / span
        for channel, extent in seen.extents.items():
            extent.take(np.asarray(window.channels[channel]))
        troubled = [_in_window(joined, step.modes() < 0) for step in steps]
        for mode, samples in _reference_modes(watches[0], steps[0], labels).items():
            key, changed = (mode, int(share * slots)), _in_window(joined, samples)
            if (best := best_start(changed, troubled)) and (key not in places or best[0] >= places[key].rank):
                places[key] = Place(best[0], window, best[1], changed, watches, snapshots)
        progress(share)
    differences.finish()
    seen.places += [(mode, place) for (mode, _), place in places.items()]
    for i, side in enumerate(seen.sides):
        side.alarms.append(rates[i])
        if scorers and (verdict := scorers[i].verdict()):
            side.scores.append(Totals.of([verdict]))


def _reference_modes(old: Watch, step: Step, labels: list[str]) -> dict[str, Flags]:
    """The samples of each of the old model's modes: by the truth if it has them, and else by that model."""
    if not set(labels) & set(old.model.modes):
        return {mode: step.modes() == index for index, mode in enumerate(old.model.modes)}
    codes = label_codes(step.values[-1])
    return {
        mode: np.isin(codes, [i for i, label in enumerate(labels) if label == mode])
        for mode in old.model.modes
    }


def _in_window(joined: Bridged, flags: Flags) -> Flags:
    """A step lacks the samples that only bridge a gap."""
    if joined.present is None:
        return flags
    whole = np.zeros(joined.run.values.shape[1], np.bool_)
    whole[joined.present] = flags
    return whole


class _Differences:
    def __init__(self, asset: str, watches: Sequence[Watch], seen: Observations) -> None:
        self._asset, self._seen, self._period = asset, seen, watches[0].period
        self._names = [watch.mode_names for watch in watches]
        self._open: Disagreement | None = None

    def take(self, steps: Sequence[Step]) -> None:
        times, old, new = steps[0].times, steps[0].modes(), steps[1].modes()
        firsts = np.flatnonzero(np.r_[True, (np.diff(old) != 0) | (np.diff(new) != 0)]).tolist()
        closed = []
        for first, end in zip(firsts, [*firsts[1:], len(times)], strict=True):
            pair = self._names[0][old[first]], self._names[1][new[first]]
            self._seen.said[pair] += end - first
            start, until, last = float(times[first]), float(times[end - 1]) + self._period, self._open
            if last and (last.old, last.new) == pair and start - last.end < self._period:
                self._open = last._replace(end=until)
            else:
                closed += [last] if last else []
                self._open = Disagreement(self._asset, start, until, *pair) if pair[0] != pair[1] else None
        self._keep_longest(closed)

    def finish(self) -> None:
        self._keep_longest([self._open] if self._open else [])

    def _keep_longest(self, stretches: list[Disagreement]) -> None:
        candidates = [*self._seen.longest, *stretches]
        self._seen.longest = heapq.nlargest(
            MOST_STRETCHES, candidates, key=lambda each: each.end - each.start
        )
