"""Read the samples that a model is refined on."""

from collections.abc import Iterator, Sequence

import numpy as np

from modewatch.offline.recordings.reader import Recording
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN
from modewatch_schemas.fields import UNKNOWN_MODE
from modewatch_schemas.state_space import StateSpaceModel

MOST_SAMPLES = 16_000
"""More would take longer, and add little: what then limits the fit is the model's form."""
_PIECE = 2000


def read_samples(model: StateSpaceModel, recordings: Sequence[Recording]) -> tuple[Floats, Ints]:
    """The channels by row, and the labels. Of long recordings, some pieces that show every mode."""
    counts = np.array([_counts(model, values, labels) for values, labels, _ in _pieces(model, recordings)])
    chosen, parts, last = _choose(counts), list[tuple[Floats, Ints]](), -1
    for i, (values, labels, follows) in enumerate(_pieces(model, recordings)):
        if i in chosen:
            if parts and not (follows and last == i - 1):
                parts.append((np.full((1, values.shape[1]), np.nan), np.array([UNKNOWN])))
            parts.append((values, labels))
            last = i
    return np.concatenate([values for values, _ in parts]), np.concatenate([labels for _, labels in parts])


def _pieces(model: StateSpaceModel, recordings: Sequence[Recording]) -> Iterator[tuple[Floats, Ints, bool]]:
    """Each with whether it goes on from the one before."""
    indices = {name: j for j, name in enumerate(model.modes)} | {UNKNOWN_MODE: UNKNOWN}
    for recording in recordings:
        due = -np.inf
        for window in recording.windows("refining", _PIECE):
            values = np.column_stack([window.channels[name] for name in (*model.inputs, *model.outputs)])
            labels = [indices.get(name or "", UNDECIDED) for name in window.modes or [None] * len(values)]
            yield values, np.array(labels, np.int64), abs(window.start - due) < window.period / 2
            due = window.start + len(values) * window.period


def _counts(model: StateSpaceModel, values: Floats, labels: Ints) -> Ints:
    """The usable samples without a label, and then of each mode."""
    usable = labels[(labels != UNKNOWN) & np.isfinite(values[:, len(model.inputs) :]).any(1)]
    return np.bincount(np.maximum(usable + 1, 0), minlength=len(model.modes) + 1)


def _choose(counts: Ints) -> set[int]:
    """Greedily, the piece that adds most to the modes seen least, and lies far from the rest."""
    if counts.sum() <= MOST_SAMPLES:
        return set(range(len(counts)))
    chosen: set[int] = set()
    have, distance = np.zeros(counts.shape[1]), np.full(len(counts), 1.0)
    weights = np.r_[0.3, np.ones(counts.shape[1] - 1)]
    while have.sum() < MOST_SAMPLES:
        worth = (np.sqrt(have + counts) - np.sqrt(have)) @ weights * (1 + 0.1 * distance) * (distance > 0)
        chosen.add(best := int(worth.argmax()))
        have += counts[best]
        distance = np.minimum(distance, np.abs(np.arange(len(counts)) - best) / len(counts))
    return chosen
