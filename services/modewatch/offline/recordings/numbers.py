"""Cells as numbers, with either decimal mark."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from modewatch.offline.recordings.options import Decimal
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_schemas.errors import InputError, quote

_MARKS: dict[Decimal, tuple[str, str]] = {"point": (r"\.", ","), "comma": (",", r"\.")}
"""The decimal mark and the mark of thousands, as patterns."""
_EITHER = r"^[-+]?[1-9][0-9]{0,2}%s[0-9]{3}$"


class Numbers(NamedTuple):
    """NaN where there is no number. `unusable` are the rows that hold something else."""

    values: Floats
    unusable: Ints


class NumberReader:
    """One file has one decimal mark. It stays open until a cell shows it."""

    def __init__(self, decimal: Decimal | None, separator: str | None) -> None:
        self.decimal = decimal
        self._separator = separator

    @property
    def takes_plain_floats(self) -> bool:
        return self.decimal == "point" or (self.decimal is None and self._separator != ";")

    def settle(self, columns: Iterable[pl.Series]) -> None:
        """Learn the decimal mark from these cells. Refuse them if they need it and do not show it."""
        texts = [column for column in columns if column.dtype == pl.String] if self.decimal is None else []
        if not texts:
            return
        cells = pl.concat(texts).drop_nulls()
        marked = cells.filter(cells.str.contains_any([".", ","])).str.strip_chars()
        votes = {decimal: int(marked.str.contains(_proof(decimal)).sum()) for decimal in _MARKS}
        if any(votes.values()):
            self.decimal = "comma" if votes["comma"] > votes["point"] else "point"
            return
        doubtful = marked.filter(marked.str.contains(_EITHER % ("[.,]" if self._separator == ";" else ",")))
        if len(doubtful):
            raise InputError(
                f"{quote(doubtful[0])} has either a decimal mark or a mark of thousands, and no other number "
                "shows which; give --decimal point or --decimal comma"
            )

    def read(self, cells: pl.Series) -> Numbers:
        if cells.dtype.is_numeric():
            values = cells.to_numpy()
            infinite = np.flatnonzero(np.isinf(values))
            return Numbers(np.where(np.isinf(values), np.nan, values) if len(infinite) else values, infinite)
        text = cells.cast(pl.String).str.strip_chars()
        if self.decimal == "comma":
            # A point in such a file marks thousands, which the slower way checks.
            quick = text.str.replace(".", "x", literal=True).str.replace(",", ".", literal=True)
        else:
            quick = text
        numbers = quick.cast(pl.Float64, strict=False)
        odd = (numbers.is_null() & (text != "")).fill_null(False)
        if odd.any():
            spellings = text.filter(odd).unique()
            meant = _odd_spellings(spellings, self.decimal or "point")
            numbers = numbers.fill_null(text.replace_strict(spellings, meant, default=None))
        unusable = ((odd & numbers.is_null()) | numbers.is_infinite()).fill_null(False).arg_true().to_numpy()
        values = numbers.to_numpy(writable=True)
        values[unusable] = np.nan
        return Numbers(values, unusable.astype(np.int64))


def _proof(decimal: Decimal) -> str:
    """The numbers that can be read with this decimal mark only."""
    mark, group = _MARKS[decimal]
    forms = (
        rf"\d*{mark}(\d\d?|\d{{4,}})|(0?|\d{{4,}}){mark}\d+|\d*{mark}\d+[eE][-+]?\d+",
        rf"\d{{1,3}}(({group}|\s)\d{{3}})+{mark}\d+|\d{{1,3}}({group}\d{{3}}){{2,}}",
    )
    return rf"^[-+\u2212(]?({'|'.join(forms)})[-)]?$"


def _odd_spellings(cells: pl.Series, decimal: Decimal) -> pl.Series:
    """Marks of thousands, typographic and accountants' signs, wide digits, true and false."""
    mark, group = _MARKS[decimal]
    text = cells.str.normalize("NFKC").str.to_lowercase().str.replace_all("[\u2212\u2013]", "-")
    text = text.str.replace(r"^\(([\d.,\s]+)\)$", "-${1}").str.replace(r"^([\d.,\s]+)-$", "-${1}")
    text = text.str.replace("^(true|wahr)$", "1").str.replace("^(false|falsch)$", "0")
    groups = rf"[{group} '\u2019]"
    valid = text.str.contains(rf"^[-+]?([1-9]\d{{0,2}}({groups}\d{{3}})+|\d*)({mark}\d*)?(e[-+]?\d+)?$")
    plain = text.str.replace_all(groups, "").str.replace(mark, ".").cast(pl.Float64, strict=False)
    return plain.set(~valid, None)
