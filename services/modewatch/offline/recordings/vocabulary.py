"""Tags and labels as small whole numbers."""

import re
from collections.abc import Callable

import polars as pl

from modewatch.offline.recordings.names import tidy
from modewatch_estimators.base.arrays import Floats
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError, quote


class Vocabulary:
    """`names[code]` is the name. An empty cell has the code NaN."""

    def __init__(self, column: str, most: int, spell: Callable[[str], str] = tidy) -> None:
        self.names: list[str] = []
        self._column, self._most, self._spell = column, most, spell
        self._codes: dict[str, float] = {}

    def encode(self, cells: pl.Series) -> Floats:
        text = cells.cast(pl.String)
        spellings = text.drop_nulls().unique(maintain_order=True)
        codes = pl.Series([self.code(spelling) for spelling in spellings], dtype=pl.Float64)
        return text.replace_strict(spellings, codes, default=None, return_dtype=pl.Float64).to_numpy()

    def code(self, spelling: str) -> float | None:
        name = self._spell(spelling)
        if name and name not in self._codes:
            if len(self.names) == self._most:
                raise InputError(
                    f"{quote(self._column)} has over {self._most:,} different names; is it right?"
                )
            if len(name) > limits.NAME_LENGTH:
                raise InputError(f"{quote(name)} has over {limits.NAME_LENGTH} characters; shorten it")
            self._codes[name] = len(self.names)
            self.names.append(name)
        return self._codes.get(name)


def spell_label(cell: str) -> str:
    """1, 1.0 and 1,0 are one label, whichever program saved the file. NaN is none."""
    label = tidy(cell.strip("\0").replace("\xa0", " "))
    if label in ("NaN", "nan", "#N/A", "NULL", "null"):
        return ""
    return re.sub(r"^(-?\d{1,15})[.,]0+$", r"\1", label)
