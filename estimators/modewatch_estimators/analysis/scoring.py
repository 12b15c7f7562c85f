"""Match reported modes to the true ones. Every score, in `fit` as in `replay`, comes from here."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from modewatch_estimators.base.arrays import Ints


class Matching(NamedTuple):
    """Positions among the events and among the stretches of the truth."""

    events: Ints
    """The events that found a switch."""
    stretches: Ints
    """The stretch that each of those named. Never the first, which no switch began."""
    false: Ints
    """The events that named nothing."""
    missed: Ints
    """The stretches after the first that no event named."""


def match_events(
    starts: ArrayLike,
    true_modes: ArrayLike,
    times: ArrayLike,
    modes: ArrayLike,
    early: float = 0.0,
    initial: ArrayLike | None = None,
) -> Matching:
    """Match events that reported `modes` at `times` to the stretches of `true_modes` from `starts` on.

    A stretch is named by the first event with its mode while it lasts, or at most `early` before it starts.
    Every other event is false, but for those before the first stretch, where nothing is known. Only an event
    that gives an asset's initial mode can name the first stretch: `initial` marks them, by default the first
    event. Times may be seconds or rows, and modes names or numbers.
    """
    starts, times = np.asarray(starts, np.float64), np.asarray(times, np.float64)
    truth = np.asarray(true_modes).tolist()
    is_initial = np.arange(len(times)) == 0 if initial is None else np.asarray(initial, np.bool_)
    begun, near = (np.searchsorted(starts, at, "right").tolist() for at in (times, times + early))
    named: dict[int, int] = {}
    false = []
    for event, mode in enumerate(np.asarray(modes).tolist()):
        candidates = range(max(begun[event] - 1, 0), near[event])
        stretch = next((i for i in candidates if truth[i] == mode and i not in named), None)
        if stretch is not None and (stretch or is_initial[event]):
            named[stretch] = event
        elif begun[event]:
            false.append(event)
    named.pop(0, None)
    missed = [stretch for stretch in range(1, len(starts)) if stretch not in named]
    return Matching(
        *(np.array(part, np.int64) for part in (list(named.values()), list(named), false, missed))
    )
