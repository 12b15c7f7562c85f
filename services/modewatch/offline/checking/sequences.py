"""Whether a given sequence of modes determines the state."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import qr

from modewatch.offline.checking.report import Answer, SequenceReport, TimingReport
from modewatch_estimators.analysis import sequence as analysis
from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.analysis.subspaces import TOLERANCE
from modewatch_estimators.analysis.timing import singular_timing
from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.convert import suggest
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.state_space import StateSpaceModel

LONGEST_SEQUENCE = 32


def report_sequence(
    model: StateSpaceModel, structure: Structure, names: Sequence[str], durations: Sequence[float] | None
) -> SequenceReport:
    modes = [structure.modes[index] for index in _indices(model, structure, names)]
    unobservable = undeterminable = timing = None
    if durations is not None:
        lengths, unit = _lengths(model, durations, len(names))
        unobservable = _directions(analysis.unobservable(modes, lengths), structure)
        undeterminable = _directions(analysis.undeterminable(modes, lengths), structure)
        if found := singular_timing(modes, lengths):
            timing = TimingReport(
                position=found.position,
                better_duration=found.better * unit,
                amplification=found.amplification,
            )
    return SequenceReport(
        modes=list(names),
        durations=None if durations is None else list(durations),
        observable_for_any_durations=_answer(analysis.enclose_unobservable(modes)),
        determinable_for_any_durations=_answer(analysis.enclose_undeterminable(modes)),
        observable=None if unobservable is None else not unobservable,
        determinable=None if undeterminable is None else not undeterminable,
        unobservable_directions=unobservable,
        undeterminable_directions=undeterminable,
        singular_timing=timing,
    )


def _indices(model: StateSpaceModel, structure: Structure, names: Sequence[str]) -> list[int]:
    if not 0 < len(names) <= LONGEST_SEQUENCE:
        raise InputError(f"--sequence: needs from 1 to {LONGEST_SEQUENCE} modes, got {len(names)}")
    for name in names:
        if name not in model.modes:
            raise InputError(f"--sequence: no mode is named {quote(name)}; {suggest(name, model.modes)}")
    indices = [list(model.modes).index(name) for name in names]
    for (before, after), pair in zip(pairwise(names), pairwise(indices), strict=True):
        if not structure.allowed[pair]:
            cure = "name it once" if before == after else "change the sequence, or that mode's `next`"
            raise InputError(f"--sequence: {quote(after)} cannot follow {quote(before)}; {cure}")
    return indices


def _lengths(model: StateSpaceModel, durations: Sequence[float], count: int) -> tuple[list[float], float]:
    """The durations in the model's time base, and the seconds in one unit of that."""
    if len(durations) != count:
        raise InputError(f"--durations: needs one for each of the {count} modes, got {len(durations)}")
    if (shortest := min(durations)) < model.sample_period * (1 - 1e-9):
        raise InputError(
            f"--durations: {shortest:g} s is less than one sample; give at least {model.sample_period:g}"
        )
    if model.time == "continuous":
        return list(durations), 1.0
    return [round(duration / model.sample_period) for duration in durations], model.sample_period


def _answer(enclosure: analysis.Enclosure) -> Answer:
    return "never" if enclosure.inner.size else "depends" if enclosure.outer.size else "always"


def _directions(space: Floats, structure: Structure) -> list[list[float]]:
    """A basis in the model's units. Each vector is 1 at a state of its own, where the others are 0."""
    if not space.size:
        return []
    # Rounded, so that a tie between states falls the same way on every machine.
    pivots = np.sort(qr(space.T.round(9), pivoting=True)[2][: space.shape[1]])
    basis = np.linalg.solve(space[pivots].T, space.T)
    basis[np.abs(basis) < TOLERANCE] = 0.0
    units = structure.units.state
    return [[float(f"{entry:.9g}") for entry in vector] for vector in basis * units / units[pivots, None]]
