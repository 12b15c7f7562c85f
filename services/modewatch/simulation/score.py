"""Score mode changes against the truth."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.event import Event, ModeChange


@dataclass
class Truth:
    """The true modes of one asset, as stretches: `modes[i]` began at `starts[i]`."""

    starts: list[float] = field(default_factory=list)
    modes: list[str] = field(default_factory=list)

    def extend(self, times: Floats, modes: Sequence[str]) -> "Truth":
        """Add samples that follow those already added."""
        labels = np.asarray(modes, object)
        for row in np.flatnonzero(np.r_[len(labels) > 0, labels[1:] != labels[:-1]]):
            if not self.modes or labels[row] != self.modes[-1]:
                self.starts.append(float(times[row]))
                self.modes.append(str(labels[row]))
        return self


@dataclass(frozen=True)
class Score:
    """`delays` and `time_errors` are in seconds, one for each switch that was found."""

    switches: int
    false: int
    delays: list[float]
    time_errors: list[float]

    @property
    def found(self) -> int:
        return len(self.delays)

    @property
    def missed(self) -> int:
        return self.switches - self.found


def match_events(
    truth: Truth, events: Iterable[Event], period: float, early: float = 0.0
) -> tuple[dict[int, ModeChange], list[ModeChange]]:
    """Return the event that names each stretch of the truth, by its position, and the false events.

    A stretch is named by the first event with its mode while it lasts, or `early` seconds before.
    The first stretch is no switch, so only an asset's first mode names it. Before it, nothing is judged.
    """
    named: dict[int, ModeChange] = {}
    false = []
    for event in (event for event in events if isinstance(event, ModeChange)):
        now = event.identified_at + period / 2
        near = range(max(bisect_right(truth.starts, now) - 1, 0), bisect_right(truth.starts, now + early))
        stretch = next((i for i in near if truth.modes[i] == event.mode and i not in named), None)
        if stretch is not None and (stretch or event.previous is None):
            named[stretch] = event
        elif truth.starts and now >= truth.starts[0]:
            false.append(event)
    return named, false


def score_events(truth: Truth, events: Iterable[Event], period: float, early: float = 0.0) -> Score:
    named, false = match_events(truth, events, period, early)
    found = [(event, truth.starts[i]) for i, event in named.items() if i]
    return Score(
        switches=max(len(truth.starts) - 1, 0),
        false=len(false),
        delays=[event.identified_at - start for event, start in found],
        time_errors=[abs(event.switched_at - start) for event, start in found],
    )
