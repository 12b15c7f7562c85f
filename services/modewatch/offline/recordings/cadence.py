"""How the tags of a long file are written: at every tick, or on change."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from modewatch.core.sampling.hold import DEFAULT_HOLD, heartbeat_hold
from modewatch_estimators.base.arrays import Flags, Floats

RARE = 0.05
"""A tag with so small a share of the busiest tag's rows, such as a marker or a set point, decides nothing."""
_LONGEST_SKIP = 5.5
"""In ticks. A longer step is an outage or a rest, and says nothing of how the tag is written."""


class Holding(NamedTuple):
    """In periods: how long samples go on after the last row, and how old each tag's value may be."""

    hold: int
    ages: list[float]
    polled: bool


class TagSteps(NamedTuple):
    """From each row to the next of its tag, and the value that the step began with."""

    tags: Floats
    seconds: Floats
    values: Floats
    unchanged: Flags
    ends: Floats

    @classmethod
    def of(cls, rows: Floats) -> "TagSteps":
        real = rows[:, rows[1] >= 0]
        times, tags, values = real[:, np.argsort(real[1], kind="stable")]
        within = (tags[1:] == tags[:-1]) & (times[1:] > times[:-1])
        unchanged = values[1:] == values[:-1]
        return cls(*(part[within] for part in (tags[1:], np.diff(times), values[:-1], unchanged, times[1:])))


class _Tag(NamedTuple):
    rows: int
    ticks: bool
    """It is written at every tick, apart from long breaks."""
    repeats: bool
    """It is written again although its value has not changed."""
    pauses: bool


def choose_holding(rows: Floats, places: Collection[int], period: float) -> Holding:
    """From an asset's first rows, for the tags in `places`. A negative one is a column beside the tags."""
    steps = TagSteps.of(rows)
    if not len(steps.seconds):
        return Holding(0, [0] * len(places), True)
    tick = float(np.median(steps.seconds))
    tags = {
        int(tag): _describe(steps, tag, int(count), tick)
        for tag, count in zip(*np.unique(rows[1, rows[1] >= 0], return_counts=True), strict=True)
    }
    if _all_alike(tags.values()) and np.mean(np.abs(steps.seconds / tick - 1) < 0.5) > 0.85:
        return Holding(0, [0] * len(places), True)
    ticking = [tag for tag in tags.values() if tag.ticks]
    most = max(tag.rows for tag in tags.values())
    changing = [tag for tag in tags.values() if not tag.ticks and tag.rows > RARE * most]
    if any(tag.repeats for tag in ticking) or (ticking and not changing and _all_alike(ticking)):
        ages = [
            0 if place < 0 else _age_beside_polled(tags.get(place), steps, place, period) for place in places
        ]
        return Holding(0, ages, True)
    hold = heartbeat_hold(steps.seconds, steps.seconds[steps.unchanged], period)
    # An export repeats every tag at its end, and a logger does at a restart. That is no heartbeat.
    if hold is not None and len(np.unique(np.rint(steps.ends[steps.unchanged] / period))) >= 3:
        return Holding(hold, [hold] * len(places), False)
    # Only a tag that skips ticks and repeats nothing shows that silence means no change.
    on_change = any(not tag.repeats for tag in changing)
    ages = [math.inf if on_change and _may_rest(tags.get(place)) else DEFAULT_HOLD for place in places]
    return Holding(DEFAULT_HOLD, ages, False)


def _describe(steps: TagSteps, tag: float, rows: int, tick: float) -> _Tag:
    own = slice(*np.searchsorted(steps.tags, [tag, tag + 1]))
    ticks, values = steps.seconds[own] / tick, steps.values[own]
    repeats = np.count_nonzero(steps.unchanged[own] & np.isfinite(values)) >= max(3, 0.01 * rows)
    long = ticks >= _LONGEST_SKIP
    even = len(ticks) >= 10 and np.mean(np.abs(ticks - 1) < 0.5) > 0.85
    skips = np.count_nonzero((ticks >= 1.5) & ~long) > 0.02 * len(ticks)
    # A current is noisy while the motor runs, and so is written at every tick until it rests at zero.
    rests = not repeats and bool((values[long] == 0).any())
    return _Tag(rows, bool(even and not skips and not rests), bool(repeats), bool(long.any()))


def _all_alike(tags: Collection[_Tag]) -> bool:
    return min(tag.rows for tag in tags) >= 0.8 * max(tag.rows for tag in tags) - 1


def _may_rest(tag: _Tag | None) -> bool:
    """A tag that came at every tick and then never again has died."""
    return tag is None or (not tag.repeats and (tag.pauses or not tag.ticks))


def _age_beside_polled(tag: _Tag | None, steps: TagSteps, place: int, period: float) -> float:
    if tag is None:
        return DEFAULT_HOLD
    if tag.ticks:
        return 0
    seconds, unchanged = steps.seconds[steps.tags == place], steps.unchanged[steps.tags == place]
    slower = len(seconds) >= 10 and np.mean(np.abs(seconds / np.median(seconds) - 1) < 0.1) > 0.85
    if not (tag.repeats or slower):
        return math.inf
    return heartbeat_hold(seconds, seconds if slower else seconds[unchanged], period) or DEFAULT_HOLD
