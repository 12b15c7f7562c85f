"""Which machine a row or a tag belongs to, in a file that holds several."""

import re

import numpy as np
import polars as pl

from modewatch.core.wording import counted, quoted
from modewatch.offline.recordings import limits
from modewatch.offline.recordings.spelling import spell_name
from modewatch.offline.recordings.vocabulary import Vocabulary
from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.errors import InputError, quote

_PARTS = {"{asset}": r"(?P<asset>.+?)", "{channel}": r"(?P<channel>.+)", "*": ".*?"}
_PROVIDER = r"(?:\[[^\]]*\])?"
"""Ignition may put the provider of a tag before its path, as in [default]Site/Air."""


def asset_vocabulary(column: str) -> Vocabulary:
    return Vocabulary(column, limits.ASSETS, _spell_asset)


def _spell_asset(cell: str) -> str:
    if not (name := spell_name(cell)).isprintable():
        raise InputError(f"the asset {quote(name)} has a control character in its name; rename it")
    return name


class AssetPattern:
    """Cuts names such as Site/Air/c01/flow into an asset and a channel. The asset takes the least it can."""

    def __init__(self, pattern: str) -> None:
        self._pattern = pattern
        pieces = re.split(r"(\{asset\}|\{channel\}|\*)", pattern.strip())
        text = "".join(_PARTS.get(piece) or re.escape(piece) for piece in pieces)
        self._form = re.compile(_PROVIDER + text, re.IGNORECASE)
        self._misfits: list[str] = []
        self._fitted = False

    def split(self, name: str) -> tuple[str, str] | None:
        found = self._form.fullmatch(name)
        if found and found["asset"].strip() and found["channel"].strip():
            self._fitted = True
            return found["asset"].strip(), found["channel"].strip()
        self._misfits.append(name)
        return None

    def notes(self, kind: str, *, but: frozenset[str] = frozenset()) -> list[str]:
        """On the names that did not fit, `but` for those used otherwise. Refuses if none did."""
        if not self._fitted:
            raise InputError(
                f"no {kind} fits --asset-pattern {quote(self._pattern)}; "
                f"write it after names such as {quoted(self._misfits, 3)}"
            )
        left = [name for name in self._misfits if name not in but]
        return [f"left out {counted(len(left), kind)} outside --asset-pattern: {quoted(left, 3)}"] * bool(
            left
        )


class TagPaths:
    """The tags of a long file, cut by a pattern."""

    def __init__(self, pattern: AssetPattern, column: str, assets: Vocabulary, tags: Vocabulary) -> None:
        self._pattern, self._assets, self._tags = pattern, assets, tags
        self._paths = Vocabulary(column, limits.TAG_PATHS)
        self._codes = np.empty((2, 0))

    def encode(self, cells: pl.Series) -> tuple[Floats, Floats]:
        """The codes of the assets and of the tags. Both are NaN for a path that does not fit."""
        paths = self._paths.encode(cells)
        if new := self._paths.names[self._codes.shape[1] :]:
            self._codes = np.c_[self._codes, np.array(list(map(self._codes_of, new)), np.float64).T]
        rows = np.nan_to_num(paths, nan=-1).astype(np.intp)
        return np.r_[self._codes[0], np.nan][rows], np.r_[self._codes[1], np.nan][rows]

    def _codes_of(self, path: str) -> tuple[float | None, float | None]:
        parts = self._pattern.split(path)
        return (self._assets.code(parts[0]), self._tags.code(parts[1])) if parts else (None, None)
