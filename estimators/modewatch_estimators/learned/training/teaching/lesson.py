"""Make the given examples fit to learn from, beside the samples that the model remembers.

A classifier takes the easiest difference between two sets of samples. So all that sets the examples apart,
other than their mode, must go: that the running between them has no labels, or was cut out.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import distance_transform_cdt

from modewatch_estimators.base.arrays import Flags, Floats, Ints
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.learned.ensemble.constants import LONGEST_HOLD
from modewatch_estimators.learned.training.excerpt import taken
from modewatch_estimators.learned.training.samples import GAP_ROWS, Samples
from modewatch_estimators.learned.training.teaching.packing import CELLS, shortened

_BLIND = 0.25
"""A model that takes this share of a new mode for one that it knows cannot be asked where that one is."""
_LEAD_IN = (64, 256)
"""A lone stretch is led in by as many rows as it has, within this range."""
_ENTRIES_FOR_A_CYCLE, _MOST_CYCLIC = 8, 0.9
"""A mode that began so often is as likely to be replaced by the new one as to turn into it."""
_LONG_STAYS = 4
"""A stretch is long if it lasts as long as so many usual stays of the mode that it is like."""
_LEAST_REACH = 64
_ENOUGH_TO_HOLD_OUT = 0.25
_USUAL = (0.05, 0.5, 0.95)
_SEAM = np.full(LONGEST_HOLD, -1)
"""A hole that the features reach across and no autoregression does, so that none learns the jump."""


def _joined(first: Samples, second: Samples) -> Samples:
    """With a gap between, and as other machines."""
    u, y = (
        np.vstack([a, np.full((GAP_ROWS, a.shape[1]), np.nan), b])
        for a, b in ((first.u, second.u), (first.y, second.y))
    )
    return Samples(
        u,
        y,
        np.r_[first.labels, np.full(GAP_ROWS, UNDECIDED), second.labels],
        second.modes,
        (*first.firsts, *(len(first.labels) + GAP_ROWS + row for row in second.firsts)),
        (*first.machines, *(max(first.machines) + 1 + machine for machine in second.machines)),
    )


def together(known: Samples, examples: Samples) -> Samples:
    """A lone remembered machine can be held out only if the examples show enough of its modes."""
    both = _joined(known, examples)
    old, new = (np.bincount(each.labels + 2, minlength=both.modes + 2)[2:] for each in (known, examples))
    if len(known.machine_folds) or (new >= _ENOUGH_TO_HOLD_OUT * old).all():
        return both
    return replace(both, machines=(0,) * len(both.firsts))


def self_labelled(given: Samples, dated: Ints, known_modes: int) -> Samples:
    """Rows without a label take the mode that the old model gives them, where that can be trusted."""
    trusted = (dated >= 0) & given.informed
    for j in range(known_modes, given.modes):
        said = dated[(given.labels == j) & given.informed]
        shares = np.bincount(said[said >= 0], minlength=known_modes) / len(said)
        trusted &= ~np.isin(dated, np.flatnonzero(shares > _BLIND))
    return replace(
        given,
        labels=np.where((given.labels == UNDECIDED) & trusted, dated, np.maximum(given.labels, UNDECIDED)),
    )


def around(samples: Samples, wanted: Flags) -> Samples:
    """As many samples as a lesson may have, and those nearest to the wanted ones."""
    most = CELLS // max(samples.channels.shape[1], samples.modes)
    if len(wanted) > most and wanted.any():
        distance = distance_transform_cdt(~wanted)
        kept = np.flatnonzero(distance < max(np.partition(distance, most)[most], _LEAST_REACH))
        breaks = np.flatnonzero((np.diff(kept) > 1) | (np.diff(samples.recording[kept]) > 0)) + 1
        samples = taken(samples, np.insert(kept, np.repeat(breaks, GAP_ROWS), -1))
    return shortened(samples, CELLS + CELLS // 4)


def nearest_mode(known: Samples, y: Floats) -> int:
    """The remembered mode whose outputs are most like these."""
    parts = [known.y[known.labels == j] for j in range(known.modes)]
    spread = np.sqrt(np.mean([np.nanvar(part, 0) for part in parts], 0)) + 1e-100
    gaps = (np.array([np.nanmedian(part, 0) for part in parts]) - np.nanmedian(y, 0)) / spread
    return int(np.log1p(np.nan_to_num(gaps) ** 2).sum(1).argmin())


def in_context(given: Samples, known: Samples, like: list[int], slopes: Floats, seed: int) -> Samples:
    """Lead each lone stretch of a new mode in with remembered samples, in place of the mode it is `like`.

    These are moved to the examples' inputs, such as their weather, along `slopes`: (modes, outputs, inputs).
    """
    rng, leads = np.random.default_rng(seed), {j: _LeadIns(known, j) for j in like[known.modes :]}
    origin, parts, firsts = len(known.labels) + GAP_ROWS, list[Ints](), []
    for own in given.recordings:
        firsts.append(sum(map(len, parts)))
        follows_lone = False
        for piece in _pieces(given, own):
            shown = np.unique((labels := given.labels[piece])[labels >= 0])
            is_lone = bool(len(shown) == 1 and shown[0] >= known.modes and np.mean(labels >= 0) > 1 / 2)
            parts.append(np.full(0 if is_lone and follows_lone else GAP_ROWS, -1))
            parts += leads[like[shown[0]]].lead(origin + piece, rng) if is_lone else [origin + piece]
            follows_lone = is_lone
        parts.append(_SEAM)
    shift, standing = _shift(given.u, known.u), np.maximum(known.labels[known.last_labelled], 0)
    moved = replace(known, u=known.u + shift, y=known.y + (slopes @ shift)[standing])
    both, rows = _joined(moved, given), np.concatenate(parts)
    u, y = (np.where(rows[:, None] >= 0, values[rows], np.nan) for values in (both.u, both.y))
    labels = np.where(rows >= 0, both.labels[rows], UNDECIDED)
    return Samples(u, y, labels, given.modes, tuple(firsts), given.machines)


class _LeadIns:
    """The remembered rows that come before a mode, or before a moment within it."""

    def __init__(self, known: Samples, j: int) -> None:
        is_own = known.labels[known.starts] == j
        self._within = np.flatnonzero(known.labels == j)
        entries, self._lengths = known.starts[is_own & known.switched], known.lengths[is_own]
        self._entries = entries[known.labels[entries - 1] >= 0]
        self._cyclic = _MOST_CYCLIC * len(self._entries) / (len(self._entries) + _ENTRIES_FOR_A_CYCLE)
        self._firsts = np.take(known.firsts, known.recording)

    def lead(self, piece: Ints, rng: np.random.Generator) -> list[Ints]:
        """A long stretch may come in short stays on another machine, so a part of it is cut into such."""
        cuts = [0]
        if len(piece) > _LONG_STAYS * np.median(self._lengths):
            cuts.append(int(len(piece) * (1 - self._cyclic / 2)))
            while cuts[-1] < len(piece):
                cuts.append(cuts[-1] + rng.choice(self._lengths))
        stays = [stay for stay in np.split(piece, cuts[1:]) if len(stay)]
        return [rows for stay in stays for rows in (self._before(len(stay), rng), _SEAM, stay, _SEAM)]

    def _before(self, length: int, rng: np.random.Generator) -> Ints:
        if rng.random() < self._cyclic:
            end = rng.choice(self._entries)
            last = self._within[max(np.searchsorted(self._within, end) - 1, 0)]
            first = last + 1 if last < end else 0
        else:
            end, first = rng.choice(self._within) + 1, 0
        return np.arange(max(first, end - np.clip(length, *_LEAD_IN), self._firsts[end - 1]), end)


def _pieces(samples: Samples, own: slice) -> list[Ints]:
    """The rows of a recording, cut at the gaps that the features do not reach across."""
    rows = own.start + np.flatnonzero(samples.informed[own])
    ends = [0, *(np.flatnonzero(np.diff(rows) > LONGEST_HOLD + 1) + 1), len(rows)]
    return [np.arange(rows[a], rows[b - 1] + 1) for a, b in pairwise(ends) if b > a]


def _shift(given: Floats, known: Floats) -> Floats:
    """By input, how far the examples' median lies from the remembered one, if that is beyond the usual."""
    shift = np.zeros(given.shape[1])
    for c in np.flatnonzero(np.isfinite(given).any(0) & np.isfinite(known).any(0)):
        middle, (low, usual, high) = np.nanmedian(given[:, c]), np.nanquantile(known[:, c], _USUAL)
        shift[c] = 0.0 if low <= middle <= high else middle - usual
    return shift
