"""How long a live tag's value can be trusted, from how the tag has been written so far.

A file's reader sees every row before it decides that. Here a rule starts once the readings have shown it.
"""

import math
from collections.abc import Sequence

import msgspec

from modewatch.core.sampling.hold import DEFAULT_HOLD, LONGEST_HOLD

_PROOF = 3
_LEAST_STEPS = 10
_PAUSE = 5.5
_SCATTER = 5


class Rhythm(msgspec.Struct, array_like=True, gc=False):
    """Of one tag. Steps are from each reading to the next, in periods."""

    value: float = math.nan
    steps: int = 0
    skips: int = 0
    repeats: int = 0
    """Steps of one period over which the value stayed, which a source that reports on change leaves out."""
    longest: float = 0.0
    beat: float = 0.0
    beats: int = 0
    """A longer step over which the value stayed, and how often that has come."""

    def note(self, step: float, value: float) -> None:
        unchanged, self.value = value == self.value, value
        if step == math.inf:
            return
        self.steps += 1
        if step < 1.5:
            self.repeats += unchanged
            return
        self.skips, self.longest = self.skips + 1, max(self.longest, step)
        if not unchanged:
            return
        if abs(step - self.beat) <= 0.1 * self.beat:
            self.beats = min(self.beats + 1, 2 * _PROOF)
        elif self.beats < _PROOF:
            self.beat, self.beats = step, 1
        elif step > self.beat:
            self.beats -= 1

    @property
    def ticks(self) -> bool:
        return self.steps >= _LEAST_STEPS and self.skips < 0.15 * self.steps

    @property
    def heartbeat_hold(self) -> int:
        """0 without a heartbeat."""
        return min(round(1.5 * self.beat), LONGEST_HOLD) if self.beats >= _PROOF and self.beat >= 2.5 else 0


def hold_and_ages(tags: Sequence[Rhythm], *, on_grid: bool) -> tuple[int, list[float]]:
    """In periods: how long samples go on after a sign of life, and how old each tag's value may be.

    Off the grid, a polled reading may count for another's sample, so a short hole is no lost reading.
    """
    polled = 0 if on_grid else _SCATTER
    if any(tag.repeats >= max(_PROOF, tag.skips) and tag.ticks for tag in tags):
        return polled, [polled if tag.ticks else tag.heartbeat_hold or math.inf for tag in tags]
    heartbeat = max(tag.heartbeat_hold for tag in tags)
    # Noisy values never repeat. If each comes at every tick, a tick without any is an outage all the same.
    ticking = [tag.ticks for tag in tags if tag.steps or tag.value == tag.value]
    hold = heartbeat or (polled if ticking and all(ticking) else DEFAULT_HOLD)
    return hold, [_age(tag, heartbeat) for tag in tags]


def _age(tag: Rhythm, heartbeat: int) -> float:
    if heartbeat and tag.steps and (tag.heartbeat_hold or tag.longest <= heartbeat):
        return heartbeat
    # A tag that came at every tick and then stops has died, unless it is a current that rests at zero.
    has_died = tag.ticks and (tag.repeats >= _PROOF or (tag.longest < _PAUSE and tag.value != 0))
    return DEFAULT_HOLD if has_died else math.inf
