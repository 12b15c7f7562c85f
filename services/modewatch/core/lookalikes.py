"""Group the stretches of `unknown` that look alike across a fleet, so that each kind is named once.

An observer stays in `unknown` through the healthy running between two showings of a fault. So first each
sample of `unknown` is set against samples of the known modes, and those that have neighbours there are left
out. What remains falls into episodes, and episodes whose levels lie close together make a group.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Ints

LAG = 2
"""A sample is judged with the one this many before it, or a stuck state would pass for a brief transient."""

_REFERENCE_ASSETS = 9
_USUAL_QUANTILE = 0.97
"""A sample is odd if it lies further from the known ones than this share of those lie from each other."""
_OWN_SPREADS = 1.5
_SHORTEST_EPISODE = 3
_ALIKE = 0.7
"""Levels are alike if they differ by less than this share of their distance from a known mode."""
_SMALLEST_SHARE = 0.01
"""Of all odd samples. A smaller group is mostly the edges of the others' episodes."""


class Rows(NamedTuple):
    """Samples in order of time. `values` and `earlier`, from `LAG` samples before, are (samples, outputs)."""

    times: Floats
    modes: Ints
    values: Floats
    earlier: Floats


class Sightings(NamedTuple):
    """Of one asset: some samples spread over its known modes, and its samples of `unknown`."""

    asset: str
    period: float
    known: Rows
    unknown: Rows


class Episode(NamedTuple):
    """Consecutive odd samples, from `start` up to but not including `end`, and each output's median."""

    asset: str
    start: float
    end: float
    samples: int
    levels: Floats


class Lookalikes(NamedTuple):
    """`levels` lie nearest to the known mode `near`, which has `usual`. `outputs` differ, the most first."""

    episodes: list[Episode]
    near: int
    levels: Floats
    usual: Floats
    outputs: list[int]

    @property
    def seconds(self) -> float:
        return sum(episode.end - episode.start for episode in self.episodes)

    @property
    def assets(self) -> list[str]:
        return sorted({episode.asset for episode in self.episodes})

    def examples(self, most: int = 3) -> list[Episode]:
        """The longest episode of each of some assets."""
        longest = {episode.asset: episode for episode in sorted(self.episodes, key=lambda each: each.samples)}
        return sorted(longest.values(), key=lambda episode: -episode.samples)[:most]


def group_unknowns(fleet: Sequence[Sightings]) -> list[Lookalikes]:
    """The groups, the longest first. All assets have the same outputs and modes."""
    healthy = [each.known for each in fleet if len(each.known.times) > _SHORTEST_EPISODE]
    if not healthy or not any(len(each.unknown.times) for each in fleet):
        return []
    known = _Known(healthy)
    episodes = [episode for each in fleet for episode in _episodes(each, known)]
    least = _SMALLEST_SHARE * sum(episode.samples for episode in episodes)
    clusters = [group for group in _clusters(episodes, known) if sum(e.samples for e in group) >= least]
    return sorted((_described(group, known) for group in clusters), key=lambda group: -group.seconds)


def mode_levels(rows: Rows, mode: int, fewest: int) -> tuple[Floats, Floats]:
    """Each output's median in a mode and its robust standard deviation, or NaN from too few samples."""
    values = rows.values[rows.modes == mode]
    if len(values) < fewest:
        values = np.full((1, values.shape[1]), np.nan)
    levels = _median(values)
    return levels, 1.4826 * _median(np.abs(values - levels))


class _Known:
    """The fleet's known modes: each one's median levels, and each output's spread within a mode."""

    def __init__(self, assets: Sequence[Rows]) -> None:
        from scipy.spatial import KDTree

        modes, values = np.concatenate([a.modes for a in assets]), np.vstack([a.values for a in assets])
        self.modes, positions = np.unique(modes, return_inverse=True)
        self.levels = np.array([_median(values[modes == mode]) for mode in self.modes])
        deviations = np.nan_to_num(values - self.levels[positions], nan=0.0, posinf=0.0, neginf=0.0)
        spread = np.sqrt(np.mean(np.square(np.clip(deviations, -1e150, 1e150)), axis=0))
        self.spread = np.where(spread > 0, spread, 1.0)
        references = assets[:: -(-len(assets) // _REFERENCE_ASSETS)]
        self._trees = [KDTree(self._features(rows)) for rows in references]
        usual = [self._distances(self._features(rows)[::4]) for rows in references]
        self._limit = np.median([np.quantile(distances, _USUAL_QUANTILE) for distances in usual])

    def is_odd(self, rows: Rows) -> Flags:
        return np.asarray(self._distances(self._features(rows)) > self._limit)

    def is_usual_for(self, own: Rows, values: Floats) -> Flags:
        """A machine that differs from the others in a known mode is still healthy at its own levels."""
        usual = np.zeros(len(values), np.bool_)
        for mode in np.unique(own.modes):
            levels = _median(own.values[own.modes == mode])
            usual |= np.abs(_bounded((values - levels) / self.spread)).max(axis=1) < _OWN_SPREADS
        return usual

    def nearest(self, levels: Floats) -> tuple[int, float]:
        """The position of the nearest mode, and the distance from it."""
        distances = self.between(self.levels, levels)
        return int(np.argmin(distances)), float(distances.min())

    def between(self, rows: Floats, levels: Floats) -> Floats:
        return np.asarray(np.linalg.norm(_bounded((rows - levels) / self.spread), axis=1))

    def _features(self, rows: Rows) -> Floats:
        values = self._filled(rows.values)
        earlier = np.where(np.isfinite(rows.earlier), rows.earlier, values)
        return np.hstack([_bounded((part - self.levels[0]) / self.spread) for part in (values, earlier)])

    def _filled(self, values: Floats) -> Floats:
        """A missing reading takes its level in the mode that the other outputs are nearest to."""
        if (finite := np.isfinite(values)).all():
            return values
        distances = [self.between(values, usual) for usual in self.levels]
        return np.where(finite, values, self.levels[np.argmin(distances, axis=0)])

    def _distances(self, features: Floats) -> Floats:
        """The median over assets, since one may run with a fault unnoticed. The nearest may be itself."""
        return np.asarray(np.median([tree.query(features, [2])[0][:, 0] for tree in self._trees], axis=0))


def _episodes(sightings: Sightings, known: _Known) -> Iterator[Episode]:
    """A run of odd samples is cut down to those that are like its median, and the rest is looked at anew."""
    rows, period = sightings.unknown, sightings.period
    if not len(rows.times):
        return

    def runs(positions: Ints) -> list[Ints]:
        parts = np.split(positions, np.flatnonzero(np.diff(rows.times[positions]) > 1.5 * period) + 1)
        return [part for part in parts if len(part) >= _SHORTEST_EPISODE]

    waiting = runs(np.flatnonzero(known.is_odd(rows) & ~known.is_usual_for(sightings.known, rows.values)))
    while waiting:
        values = rows.values[run := waiting.pop()]
        levels = _median(values)
        alike = known.between(values, levels) < _ALIKE * known.nearest(levels)[1]
        for part in runs(run[alike]):
            start, end = rows.times[part[[0, -1]]].tolist()
            yield Episode(sightings.asset, start, end + period, len(part), _median(rows.values[part]))
        waiting += runs(run[~alike]) if alike.any() else []


def _clusters(episodes: list[Episode], known: _Known) -> list[list[Episode]]:
    """Each episode, the longest first, joins the group whose mean is nearest, or founds one."""
    groups: list[list[Episode]] = []
    means: list[Floats] = []
    for episode in sorted(episodes, key=lambda episode: -episode.samples):
        distances = known.between(np.array(means or [episode.levels]), episode.levels)
        best = int(np.argmin(distances))
        if means and distances[best] < _ALIKE * min(
            known.nearest(each)[1] for each in (means[best], episode.levels)
        ):
            groups[best].append(episode)
            means[best] = means[best] + np.nan_to_num(episode.levels - means[best]) / len(groups[best])
        else:
            groups.append([episode])
            means.append(episode.levels)
    return groups


def _described(episodes: list[Episode], known: _Known) -> Lookalikes:
    levels = _median(np.array([episode.levels for episode in episodes]))
    near = known.nearest(levels)[0]
    sizes = np.abs(_bounded((levels - known.levels[near]) / known.spread))
    outputs = [int(i) for i in np.argsort(-sizes, kind="stable")[:3] if sizes[i] >= sizes.max() / 3]
    in_order = sorted(episodes, key=lambda episode: (episode.asset, episode.start))
    return Lookalikes(in_order, int(known.modes[near]), levels, known.levels[near], outputs)


def _median(values: Floats) -> Floats:
    """Of each column's readings, or NaN where it has none."""
    finite = np.isfinite(values)
    if finite.all():
        return np.asarray(np.median(values, axis=0))
    columns = zip(values.T, finite.T, strict=True)
    return np.array([np.median(column[kept]) if kept.any() else np.nan for column, kept in columns])


def _bounded(scaled: Floats) -> Floats:
    """A missing reading is no evidence, and a wild one must not overflow a square."""
    return np.asarray(np.clip(np.nan_to_num(scaled), -1e9, 1e9))
