"""Columns in which a historian says whether a value can be trusted."""

from collections.abc import Collection, Iterator

import polars as pl

from modewatch.core.sampling.names import plain, split_unit
from modewatch.offline.recordings import roles
from modewatch.offline.recordings.table import Table
from modewatch_estimators.base.arrays import Flags
from modewatch_schemas.errors import quote

_GOOD_WORDS = r"^(good|ok|gut|bon|buen|valid|true|$)"
_BAD_WORDS = r"^(bad|uncertain|questionable|invalid|schlecht|ungültig)"
_CLASSIC_GOOD = (192, 255)


class QualityColumn:
    """One that can mean nothing else, so whatever is not good is bad."""

    def __init__(self) -> None:
        self._zero_is_good: bool | None = None

    def is_bad(self, cells: pl.Series) -> Flags:
        """Codes from 192 to 255 are good in classic OPC. A file without them has OPC UA's, where 0 is."""
        text = _text(cells)
        codes = text.cast(pl.Float64, strict=False)
        classic = codes.is_between(*_CLASSIC_GOOD)
        if self._zero_is_good is None and codes.count():
            self._zero_is_good = not classic.any() and (codes == 0).sum() >= (codes == 1).sum()
        good = classic | (codes == (0 if self._zero_is_good else 1))
        return ~good.fill_null(text.str.contains(_GOOD_WORDS)).to_numpy()


class StatusColumn:
    """One that may also hold a machine's state, such as `High alarm`, so only what is plainly bad is."""

    def __init__(self, sample: pl.Series) -> None:
        codes = _text(sample).cast(pl.Float64, strict=False)
        self.has_opc_codes = (codes == _CLASSIC_GOOD[0]).sum() > len(sample) / 2

    def is_bad(self, cells: pl.Series) -> Flags:
        text = _text(cells)
        bad = text.str.contains(_BAD_WORDS)
        if self.has_opc_codes:
            bad |= (text.cast(pl.Float64, strict=False) < _CLASSIC_GOOD[0]).fill_null(False)
        return bad.to_numpy()


def statuses_by_column(table: Table) -> dict[int, int]:
    """In a wide file, the position of `flow quality` or `flow.Status` by that of `flow`."""
    keys = {plain(name): position for position, name in enumerate(table.columns)}
    found = {}
    for position, name in enumerate(table.columns):
        for stem in {plain(name), plain(split_unit(name)[0])} - {""}:
            for word in (*roles.QUALITY_NAMES, *roles.STATUS_NAMES):
                if (status := keys.get(stem + word, keys.get(word + stem))) is not None:
                    found[position] = status
    return found


def unheeded_qualities(table: Table, labels: Collection[int]) -> Iterator[str]:
    """A wide file's `Quality` may be that of the product, so it is pointed out and not acted on."""
    for position, name in enumerate(table.columns):
        if plain(name) in roles.QUALITY_NAMES and position not in labels:
            cells = table.sample[str(position)].cast(pl.String)
            if len(good := cells.filter(_text(cells).str.contains(r"^(good|192(\.0)?$)"))):
                pair = quote(f"{name}={good[0].strip()}")
                yield f"read each row whatever its {quote(name)}; --where {pair} leaves out the bad ones"


def _text(cells: pl.Series) -> pl.Series:
    return cells.cast(pl.String).str.strip_chars().str.to_lowercase().fill_null("")
