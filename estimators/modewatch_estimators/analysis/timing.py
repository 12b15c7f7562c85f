"""Find the durations at which a sequence of modes loses, or nearly loses, its hold on the state."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from modewatch_estimators.analysis import subspaces as sub
from modewatch_estimators.analysis.constants import DURATION_CHANGES, WORTH_A_WARNING
from modewatch_estimators.analysis.fusion import PartialEstimate, fuse
from modewatch_estimators.analysis.sequence import undeterminable
from modewatch_estimators.analysis.structure import ModeStructure


class SingularTiming(NamedTuple):
    """The interval at `position` lasts a singular time, or nearly so, and would do better at `better`."""

    position: int
    better: float
    amplification: float | None
    """How many times larger the state's error is than at `better`. None if the state is not determined."""


def amplification(modes: Sequence[ModeStructure], durations: Sequence[float]) -> float:
    """How much an error in what each mode sees can grow in the state at the last switch."""
    n, parts = len(modes[0].A), []
    transport = np.eye(n)
    for mode, duration in zip(modes, durations, strict=True):
        seen = sub.complement(mode.silent_to(np.eye(n), duration)).T
        parts.append(PartialEstimate(transport, np.zeros(n), seen, np.zeros(len(seen))))
        with np.errstate(all="ignore"):
            transport = mode.jump @ mode.transition(duration)
    return fuse(parts, n).amplification


def singular_timing(modes: Sequence[ModeStructure], durations: Sequence[float]) -> SingularTiming | None:
    """The one change of a duration that helps most, if it helps much."""
    hidden, changes = undeterminable(modes, durations).shape[1], list(_changes(modes, durations))
    if hidden:
        for position, changed in changes:
            if undeterminable(modes, changed).shape[1] < hidden:
                return SingularTiming(position, changed[position], None)
        return None
    # A singular time is a peak: a mode that is merely unstable or damped improves on one side only.
    given, found = amplification(modes, durations), []
    for position in {position for position, _ in changes}:
        tried = [(amplification(modes, d), d[position]) for p, d in changes if p == position]
        sides = [[t for t in tried if (t[1] > durations[position]) == longer] for longer in (True, False)]
        if all(side and WORTH_A_WARNING * min(side)[0] < given < np.inf for side in sides):
            least, better = min(tried)
            found.append(SingularTiming(position, better, given / least))
    return max(found, key=lambda timing: timing.amplification or 0.0, default=None)


def _changes(modes: Sequence[ModeStructure], durations: Sequence[float]) -> Iterator[tuple[int, list[float]]]:
    for position, mode in enumerate(modes[:-1]):
        for share in DURATION_CHANGES if mode.hidden.size else ():
            step = share * durations[position]
            if mode.discrete:
                step = np.sign(step) * np.ceil(abs(step))
            if (duration := float(durations[position] + step)) > 0:
                yield position, [*durations[:position], duration, *durations[position + 1 :]]
