"""Find a column whose values keep several series apart, so that they are never read as one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from modewatch.core.sampling.names import matches, plain
from modewatch.offline.recordings import roles
from modewatch.offline.recordings.clock import Clock
from modewatch.offline.recordings.columns import LongColumns, ReadRequest
from modewatch.offline.recordings.names import find
from modewatch.offline.recordings.table import Table
from modewatch.offline.recordings.units import are_units

_ROWS_OF_A_SERIES = 500
_MOST_ROWS = 200_000
_MOST_COLUMNS = 12
_NUMBER = r"^\s*[-+\u2212(]?[.,]?\d[\d.,\s]*([eE][-+]?\d+)?\s?[^\d\s]{0,5}\s*$"


class Series(NamedTuple):
    """A column and its values. If they are `simultaneous`, their rows cover the same times."""

    column: int
    names: list[str]
    simultaneous: bool


class SeriesSearch:
    """Reads the file once more, so it is only asked when something looks wrong."""

    def __init__(self, table: Table, request: ReadRequest, clock: Clock, long: LongColumns | None) -> None:
        self._table, self._request, self._clock = table, request, clock
        options, names = request.options, table.columns
        told = [options.asset_column, *options.where, *request.labels]
        used = {i for name in [*told, *request.wanted] if name for i in matches(name, names)}
        used |= {*clock.columns, *(i for i in long or () if i is not None)}
        # A `unit` may be a machine as well as a watt.
        if long and long.unit is not None and not are_units(table.sample[str(long.unit)]):
            used -= {long.unit} - {i for name in told if name for i in matches(name, names)}
        self._keys = [long.tag] if long else []
        if options.asset_column and (asset := find(options.asset_column, names)) is not None:
            self._keys.append(asset)
        free = [i for i in range(min(len(names), 300)) if i not in clock.columns]
        self.numeric = [i for i in free if _holds_numbers(table.sample[str(i)]) and not _is_named(names[i])]
        """The columns that may hold values."""
        free = [i for i in free if i not in used and not roles.is_quality_name(names[i])]
        texts = sorted((i for i in free if i not in self.numeric), key=lambda i: not _is_named(names[i]))
        coded = [i for i in free if i in self.numeric and _holds_few_codes(table.sample[str(i)])]
        self._candidates = [*texts, *coded][:_MOST_COLUMNS]
        filled = [i for i in self.numeric if i not in coded and table.sample[str(i)].count()]
        self._witness = long.value if long else next(iter(filled), None)
        self._long = long is not None

    @property
    def suspicious(self) -> bool:
        """Whether the columns alone give reason to look."""
        names, sample = self._table.columns, self._table.sample
        plausible = any(self._long or _is_named(names[i]) for i in self._candidates)
        return plausible or any(_turns(sample[str(i)]) > 0.9 for i in self._candidates)

    def find(self) -> Series | None:
        """Series that run side by side, or else machines that follow one another."""
        found = [self._judge(column, rows) for column, rows in self._outer_rows().items() if rows.height]
        return max(filter(None, found), key=self._likelihood, default=None)

    def _likelihood(self, series: Series) -> tuple[bool, bool, bool, int]:
        """Names of tags come before their numbers, and before their units."""
        text = series.column not in self.numeric
        return series.simultaneous, names_channels(series.names, self._request), text, len(series.names)

    def _outer_rows(self) -> dict[int, pl.DataFrame]:
        """By candidate: the first and the last rows of each of its values, for each tag and asset."""
        kept = dict.fromkeys(self._candidates, pl.DataFrame())
        witness = [] if self._witness is None else [self._witness]
        wanted = sorted({*self._clock.columns, *self._keys, *self._candidates, *witness})
        key = pl.concat_str(pl.lit(""), *map(str, self._keys), separator="\0")
        value = _text(self._witness).str.replace(",", ".") if self._witness is not None else pl.lit(None)
        place = pl.int_range(pl.len())
        outer = ((place < _ROWS_OF_A_SERIES) | (place >= pl.len() - _ROWS_OF_A_SERIES)).over("key", "name")
        for batch in self._table.batches(wanted, ()) if kept else ():
            time = pl.Series(self._clock.seconds(batch), nan_to_null=True)
            cells = batch.cells.with_columns(key=key, time=time, value=value.cast(pl.Float64, strict=False))
            # Blocks that fill different columns are parts of one machine.
            cells = cells.drop_nulls(["time", *map(str, witness)])
            for column, rows in kept.items():
                if rows.height < _MOST_ROWS:
                    new = cells.select("key", "time", "value", name=_text(column)).filter(
                        pl.col("name") != ""
                    )
                    kept[column] = pl.concat([rows, new], how="diagonal").filter(outer)
        return kept

    def _judge(self, column: int, rows: pl.DataFrame) -> Series | None:
        all_rows = rows.filter(pl.len().over("name") >= 5)
        rows = all_rows.unique(["key", "time", "name"], maintain_order=True)
        names, title = rows["name"].unique(maintain_order=True).to_list(), self._table.columns[column]
        # A measurement with few values differs between rows of one time too, but does not tell them apart.
        if len(names) < 2 or (column in self.numeric and rows.height < 0.9 * all_rows.height):
            return None
        if roles.is_machine_name(title):
            return Series(column, names, _spans_overlap(rows))
        tagged = plain(title) in roles.TAG_NAMES and len(self.numeric) == 1
        if (tagged or names_channels(names, self._request)) and _spans_overlap(rows):
            return Series(column, names, True)
        return Series(column, names, True) if _interleaved(rows, numbers=column in self.numeric) else None


def _spans_overlap(rows: pl.DataFrame) -> bool:
    spans = rows.group_by("key", "name").agg(start=pl.min("time"), end=pl.max("time")).sort("start", "end")
    return bool(spans.select((pl.col("start") < pl.col("end").cum_max().shift()).over("key").any()).item())


def _interleaved(rows: pl.DataFrame, *, numbers: bool) -> bool:
    """Whether the names take turns as machines do, and not as a state that flickers or a counter does."""
    in_order = rows.sort("key", "time", maintain_order=True)
    if (turns := _turns_within_keys(in_order)) < 0.15:
        return False
    if rows.select(pl.struct("key", "time").is_duplicated().mean()).item() > 0.2:
        return True
    if turns > 3 * _turns_within_keys(rows):
        return True
    own, merged = ("key", "name"), ("key",)
    if _evenness(in_order, own) < 0.85:
        return False
    return (
        not numbers
        or _evenness(in_order, merged) < 0.6
        or _roughness(in_order, own) < _roughness(in_order, merged) / 2
    )


def names_channels(names: Sequence[str], request: ReadRequest) -> bool:
    return any(matches(channel, names) for channel in request.wanted)


def _is_named(column: str) -> bool:
    return roles.is_machine_name(column) or plain(column) in roles.TAG_NAMES


def _holds_numbers(cells: pl.Series) -> bool:
    text = cells.drop_nulls().cast(pl.String)
    return text.str.contains(_NUMBER).sum() >= len(text) / 20


def _holds_few_codes(cells: pl.Series) -> bool:
    text = cells.drop_nulls().cast(pl.String)
    return 0 < text.n_unique() <= max(len(text) / 10, 2) and text.str.contains(r"^\s*\d+(\.0)?\s*$").all()


def _turns(cells: pl.Series) -> float:
    return float(np.mean((cells != cells.shift()).fill_null(False).to_numpy()))


def _turns_within_keys(rows: pl.DataFrame) -> float:
    """The share of rows whose name is not that of the row before, where the key has several names."""
    turned = (pl.col("name") != pl.col("name").shift()).over("key")
    return float(rows.filter(pl.col("name").n_unique().over("key") > 1).select(turned.mean()).item() or 0)


def _evenness(rows: pl.DataFrame, series: tuple[str, ...]) -> float:
    step = pl.col("time").diff().over(series)
    return float(rows.select(((step / step.median() - 1).abs() < 0.2).mean()).item() or 0)


def _roughness(rows: pl.DataFrame, series: tuple[str, ...]) -> float:
    return float(rows.select(pl.col("value").diff().over(series).abs().mean()).item() or 0)


def _text(column: int) -> pl.Expr:
    return pl.col(str(column)).cast(pl.String).str.strip_chars()
