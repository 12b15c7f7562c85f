"""Of more samples than it needs, `fit` takes unbroken spans from all over them."""

from dataclasses import replace

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.learned.training.samples import GAP_ROWS, Samples

_MOST_ROWS, _MOST_CELLS, _MOST_PAIR_ROWS = 250_000, 1_500_000, 30_000_000
"""Memory grows with rows times channels, and the time of a trial with rows times pairs of modes."""
_SPANS = 24


def excerpt_rows(samples: Samples, cells: int = _MOST_CELLS) -> Ints | None:
    """The rows to keep, with -1 for the gaps, or None for all. Every mode gets the spans richest in it."""
    rows, channels = len(samples.labels), samples.u.shape[1] + samples.y.shape[1]
    most = min(_MOST_ROWS, cells // max(channels, samples.modes), _MOST_PAIR_ROWS // samples.modes**2)
    if rows <= most:
        return None
    wanted = max(_SPANS, 2 * samples.modes)
    length = most // wanted
    counts = np.array(
        [
            np.bincount(samples.labels[k : k + length] + 2, minlength=samples.modes + 2)[2:]
            for k in range(0, rows, length)
        ]
    )
    chosen = {int(span) for own in counts.T for span in np.argsort(-own, kind="stable")[:2] if own[span]}
    labelled = np.setdiff1d(np.flatnonzero(counts.any(1)), list(chosen))
    places = np.linspace(0, len(labelled) - 1, min(wanted - len(chosen), len(labelled))).astype(np.int64)
    parts, end = [], 0
    for span in sorted(chosen | set(labelled[places].tolist())):
        parts += [
            np.full(GAP_ROWS * (0 < end < span * length), -1),
            np.arange(span * length, min((span + 1) * length, rows)),
        ]
        end = (span + 1) * length
    return np.concatenate(parts)


def taken(samples: Samples, rows: Ints) -> Samples:
    def values(array: Floats) -> Floats:
        return np.where(rows[:, None] >= 0, array[rows], np.nan)

    recording = np.searchsorted(samples.firsts, np.maximum.accumulate(rows), "right") - 1
    kept, firsts = np.unique(recording, return_index=True)
    return replace(
        samples,
        u=values(samples.u),
        y=values(samples.y),
        labels=np.where(rows >= 0, samples.labels[rows], UNDECIDED),
        firsts=tuple(firsts.tolist()),
        machines=tuple(samples.machines[i] for i in kept),
    )
