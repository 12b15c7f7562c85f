"""Score mode changes against the truth."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from modewatch_estimators.analysis.scoring import Matching, match_events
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


def match_changes(truth: Truth, changes: Sequence[ModeChange], period: float, early: float = 0.0) -> Matching:
    """Half a period is allowed for the last bits of two times that mean the same sample."""
    times = [change.identified_at + period / 2 for change in changes]
    modes, initial = [change.mode for change in changes], [change.previous is None for change in changes]
    return match_events(truth.starts, truth.modes, times, modes, early, initial)


def score_events(truth: Truth, events: Iterable[Event], period: float, early: float = 0.0) -> Score:
    changes = [event for event in events if isinstance(event, ModeChange)]
    matching = match_changes(truth, changes, period, early)
    found = [(changes[i], truth.starts[j]) for i, j in zip(matching.events, matching.stretches, strict=True)]
    return Score(
        switches=max(len(truth.starts) - 1, 0),
        false=len(matching.false),
        delays=[event.identified_at - start for event, start in found],
        time_errors=[abs(event.switched_at - start) for event, start in found],
    )
