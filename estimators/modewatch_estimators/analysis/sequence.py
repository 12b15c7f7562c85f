"""What a sequence of modes reveals of the state. Equation numbers are those of Tanwani, Shim and Liberzon."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from modewatch_estimators.analysis import subspaces as sub
from modewatch_estimators.analysis.structure import ModeStructure
from modewatch_estimators.base.arrays import Floats


class Enclosure(NamedTuple):
    """Two subspaces between which another lies, whatever the durations.

    In a discrete model, each mode has to last as many samples as there are states.
    """

    inner: Floats
    outer: Floats


def unobservable(modes: Sequence[ModeStructure], durations: Sequence[float]) -> Floats:
    """The first states that give no output, by (3)."""
    space = modes[-1].silent_to(np.eye(len(modes[-1].A)), durations[-1])
    for mode, duration in zip(modes[-2::-1], durations[-2::-1], strict=True):
        space = mode.silent_to(sub.preimage(mode.jump, space), duration)
    return space


def undeterminable(modes: Sequence[ModeStructure], durations: Sequence[float]) -> Floats:
    """The states at the last switch that gave no output, by (7). The printed (8) fails on singular jumps."""
    everything = space = np.eye(len(modes[0].A))
    for mode, duration in zip(modes[:-1], durations[:-1], strict=True):
        space = sub.image(mode.jump, mode.silent_from(space, duration))
    return sub.intersection(space, modes[-1].silent_to(everything, durations[-1]))


def enclose_unobservable(modes: Sequence[ModeStructure]) -> Enclosure:
    """Corollaries 2 and 1: observability needs an empty `inner`, and follows from an empty `outer`."""
    inner = outer = modes[-1].hidden
    for mode in modes[-2::-1]:
        inner, outer = (sub.intersection(mode.hidden, sub.preimage(mode.jump, s)) for s in (inner, outer))
        inner = sub.largest_invariant(inner, mode.motion)
        outer = sub.span(np.c_[outer, sub.intersection(mode.hidden, mode.erased())])
        outer = sub.smallest_invariant(outer, mode.motion)
    return Enclosure(inner, outer)


def enclose_undeterminable(modes: Sequence[ModeStructure]) -> Enclosure:
    """Corollaries 4 and 3: determinability needs an empty `inner`, and follows from an empty `outer`."""
    inner = outer = modes[0].hidden
    for mode, following in pairwise(modes):
        inner = mode.lasting(sub.largest_invariant(inner, mode.motion))
        outer = mode.lasting(sub.smallest_invariant(outer, mode.motion))
        inner, outer = (sub.intersection(following.hidden, sub.image(mode.jump, s)) for s in (inner, outer))
    return Enclosure(inner, outer)
