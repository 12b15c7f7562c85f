"""Tell the channels that are of no use to learn from."""

import numpy as np

from modewatch.offline.fitting.wrapping import wraps_at
from modewatch_estimators.base.arrays import Flags, Floats
from modewatch_schemas.errors import quote

_FEWEST_RISES = 50


def worth_keeping(values: Floats, channels: list[str], named: list[str]) -> tuple[Flags, list[str]]:
    """A channel that the user named is kept whatever it holds."""
    present, kept, notes = ~np.isnan(values), np.ones(len(channels), np.bool_), []
    originals: dict[int, str] = {}
    for c, name in enumerate(channels):
        known = values[present[:, c], c]
        original = originals.setdefault(hash(values[:, c].tobytes()), name)
        if name in named:
            continue
        if len(known) <= present.sum(0).max() / 2:
            notes.append(f"{quote(name)} is left out: it is mostly missing (see --hold)")
        elif known.min() == known.max():
            notes.append(f"{quote(name)} is left out: it is constant")
        elif _counts_up(known):
            notes.append(f"{quote(name)} is left out: it only counts up")
        elif (turn := wraps_at(name, known)) is not None:
            why = f"it wraps round every {turn:g}, as an angle does, and that leap is no switch"
            notes.append(f"{quote(name)} is left out: {why} (its sine and cosine would serve)")
        elif original != name:
            notes.append(f"{quote(name)} is left out: it is a copy of {quote(original)}")
        else:
            continue
        kept[c] = False
    return kept, notes


def _counts_up(values: Floats) -> bool:
    """As running hours and energy meters do, apart from a rare reset."""
    steps = np.diff(values)
    rises = np.count_nonzero(steps > 0)
    return bool(rises >= _FEWEST_RISES and np.count_nonzero(steps < 0) <= rises // 1000)
