"""Choose places in the recordings to probe, and gather the smallest change that each model notices."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from modewatch.core.monitor.monitor import Monitor
from modewatch.core.monitor.watch import Watch
from modewatch.offline.comparing.probing import HORIZON, Probe, Site, noise_of
from modewatch_estimators.base.arrays import Flags, Floats
from modewatch_schemas.window import Window

_SETTLED = 10
"""A probe begins this many samples into a stay, if the stay is twice as long, so the mode has been named."""
_FEWEST_CHANGED = 10


class Sensitivity(NamedTuple):
    """The smallest step of a channel in a mode that the old and the new model notice, in its own units.

    Each is a median over places. It is infinite where no step was noticed, and None where none could be
    tried, as when the model calls the unchanged samples `unknown`.
    """

    mode: str
    channel: str
    old: float | None
    new: float | None
    noise: float
    span: float


class Place(NamedTuple):
    """A stretch of `window` from row `first`, with each model's snapshot from before that window."""

    rank: tuple[int, int]
    window: Window
    first: int
    changed: Flags
    watches: Sequence[Watch]
    snapshots: Sequence[bytes]


def best_start(in_mode: Flags, troubled: Sequence[Flags]) -> tuple[tuple[int, int], int] | None:
    """The rank and first row of the best stretch: with most models quiet, then most of the mode."""
    edges = np.flatnonzero(np.diff(in_mode, prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2]
    firsts = starts + np.minimum((ends - starts) // 2, _SETTLED)
    # A long stay offers more than its beginning.
    firsts = np.union1d(
        firsts,
        [row for row in range(HORIZON, len(in_mode), HORIZON) if in_mode[row - _SETTLED : row + 1].all()],
    ).astype(np.int64)

    def within(flags: Flags) -> Floats:
        sums = np.r_[0, np.cumsum(flags)]
        return np.asarray(sums[np.minimum(firsts + HORIZON, len(flags))] - sums[firsts])

    samples, quiet = within(in_mode), np.sum([within(each) == 0 for each in troubled], axis=0)
    # Half a horizon of the mode is as good as any, so that later places, after calibration, can win.
    ranks = zip(quiet.tolist(), np.minimum(samples, HORIZON // 2).tolist(), firsts.tolist(), strict=True)
    best = max((rank for rank in ranks if rank[0] and rank[1] >= _FEWEST_CHANGED), default=None)
    return best and ((best[0], best[1]), best[2])


class Extent:
    """How widely a channel ranges, without its spikes, and how noisy it is."""

    def __init__(self) -> None:
        self._lowest, self._highest = math.inf, -math.inf
        self._noises: list[float] = []

    def take(self, values: Floats) -> None:
        if len(present := values[np.isfinite(values)]):
            low, high = np.quantile(present, [0.01, 0.99]).tolist()
            self._lowest, self._highest = min(self._lowest, low), max(self._highest, high)
            self._noises += filter(None, [noise_of(values)])

    @property
    def span(self) -> float:
        if self._highest < self._lowest:
            return 0.0
        return self._highest - self._lowest or abs(self._highest) or 1.0

    @property
    def noise(self) -> float:
        return max(float(np.median(self._noises or [0.0])), self.span / 100_000)


def sensitivities(places: Iterable[tuple[str, Place]], extents: dict[str, Extent]) -> list[Sensitivity]:
    found: defaultdict[tuple[str, str], list[list[float | None]]] = defaultdict(list)
    for mode, place in places:
        probes = _probes(place)
        for channel, extent in extents.items():
            if extent.span and np.isfinite(place.window.channels[channel]).any():
                noise, span = extent.noise, extent.span
                found[mode, channel].append(
                    [
                        _measure(*each, channel, noise, span)
                        for each in zip(probes, place.watches, strict=True)
                    ]
                )
    return [
        Sensitivity(mode, channel, *_medians(pairs), extents[channel].noise, extents[channel].span)
        for (mode, channel), pairs in found.items()
    ]


def _probes(place: Place) -> list[Probe]:
    window, first = place.window, place.first
    site = Site(_rows(window, first, first + HORIZON), place.changed[first : first + HORIZON])
    shared = set.intersection(*(set(watch.model.modes) for watch in place.watches))
    probes = []
    for watch, snapshot in zip(place.watches, place.snapshots, strict=True):
        monitor = Monitor.restore(watch, window.asset, snapshot)
        if first:
            monitor.process(_rows(window, 0, first))
        # A model that was taught a fault notices it by its name.
        probes.append(Probe(watch, monitor.snapshot(), site, set(watch.model.modes) - shared))
    return probes


def _measure(probe: Probe, watch: Watch, channel: str, noise: float, span: float) -> float | None:
    if channel not in watch.model.outputs:
        return math.inf
    return probe.smallest_noticed(channel, noise, span) if probe.is_quiet else None


def _medians(pairs: list[list[float | None]]) -> tuple[float | None, float | None]:
    """Over the places where both could be measured, if there are any, so that the two can be compared."""
    pairs = [pair for pair in pairs if None not in pair] or pairs
    old, new = (sorted(size for size in sizes if size is not None) for sizes in zip(*pairs, strict=True))
    return old[len(old) // 2] if old else None, new[len(new) // 2] if new else None


def _rows(window: Window, first: int, end: int) -> Window:
    channels = {name: values[first:end] for name, values in window.channels.items()}
    modes = window.modes and window.modes[first:end]
    return Window(
        window.asset, window.start + first * window.period, window.period, channels, modes, flush=True
    )
