"""The one pass through a file: cells become numbers in a spool, and what cannot is counted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from modewatch.core.wording import counted
from modewatch.offline.recordings.clock import Clock
from modewatch.offline.recordings.columns import Request
from modewatch.offline.recordings.names import tidy
from modewatch.offline.recordings.numbers import NumberReader, Numbers
from modewatch.offline.recordings.quality import ChannelQuality
from modewatch.offline.recordings.spool import Spool
from modewatch.offline.recordings.table import SURPLUS, Batch, Table
from modewatch_estimators.base.arrays import Flags, Floats, Ints
from modewatch_schemas.errors import InputError, quote

UNUSABLE = np.inf
"""In the spool, in place of a cell that is no number. Unlike an empty cell, it ends a held value."""


@dataclass
class Parsed:
    """A file after the pass. A wide spool has the time and then columns; a long one time, tag and value."""

    spool: Spool
    long: bool
    places: list[int]
    """The spool's column, or the tag, of each channel and then of each label."""
    channels: dict[str, ChannelQuality]
    labels: list[list[str]]
    aliases: dict[int, int] = field(default_factory=dict)
    """The tag that each misspelt tag stands for."""


@dataclass
class Tally:
    """The cells of one column or tag."""

    numbers: int = 0
    unusable: int = 0
    first: str = ""

    @property
    def is_text(self) -> bool:
        return self.numbers <= self.unusable / 20


@dataclass
class _Skipped:
    count: int = 0
    first: str = ""


@dataclass
class Intake:
    """What wide and long files share: the times, the numbers, and the rows that must be left out."""

    table: Table
    request: Request
    clock: Clock
    progress: Callable[[float], None]
    spool: Spool = field(default_factory=Spool)

    def __post_init__(self) -> None:
        self.numbers = NumberReader(self.request.options.decimal, self.table.separator)
        self._untimed, self._overlong = _Skipped(), _Skipped()
        self._kept = 0

    def run(self, columns: Sequence[int], values: Sequence[int], take: Callable[[Batch], None]) -> None:
        sample = self.table.sample
        self.numbers.settle(sample[str(column)] for column in values)
        typed = [
            column for column in values if self.numbers.takes_plain_floats and _plain(sample[str(column)])
        ]
        typed += self.clock.columns if self.clock.plain_floats else []
        for batch in self.table.batches(sorted({*self.clock.columns, *columns}), typed):
            if batch.cells.height:
                self.numbers.settle(batch.cells[str(column)] for column in values)
                take(batch)
            self.progress(batch.share_read)
        self._judge(self._untimed, "no time that can be read", "check --time-column and --date-order")
        self._judge(self._overlong, "more cells than the header", "put quotes round cells with separators")
        if not self.spool.rows:
            raise InputError("there are column names but no rows of data; export the file again")

    def timed_rows(self, batch: Batch, tags: Floats | None = None) -> tuple[Floats, Flags | None]:
        """The times, and which rows to keep if not all."""
        times, cells = self.clock.seconds(batch, tags), batch.cells
        bad = np.isnan(times)
        if SURPLUS in cells.columns and cells[SURPLUS].count():
            overlong = (cells[SURPLUS].str.strip_chars() != "").fill_null(False).to_numpy() & ~bad
            self._skip(self._overlong, batch, overlong, cells[SURPLUS])
        else:
            overlong = np.zeros(1, np.bool_)
        if bad.any():
            self._skip(self._untimed, batch, bad & self._holds_data(batch, bad), self.clock.cells(cells))
        bad |= overlong
        self._kept += len(bad) - int(np.count_nonzero(bad))
        return times, ~bad if bad.any() else None

    def read_numbers(self, cells: pl.Series, keep: Flags | None) -> Numbers:
        """With UNUSABLE in the unusable rows. Rows that are not kept count as empty."""
        values, unusable = self.numbers.read(cells)
        if self.request.options.missing:
            unusable = np.union1d(unusable, np.flatnonzero(np.isin(values, self.request.options.missing)))
        if keep is not None:
            values, unusable = np.where(keep, values, np.nan), unusable[keep[unusable]]
        if len(unusable):
            values = values.copy()
            values[unusable] = UNUSABLE
        return Numbers(values, unusable)

    def store(self, columns: list[Floats], keep: Flags | None) -> None:
        self.spool.add(columns if keep is None else [column[keep] for column in columns])

    def count_unusable(self, tally: Tally, batch: Batch, cells: pl.Series, rows: Ints) -> None:
        tally.unusable += len(rows)
        if len(rows) and not tally.first:
            tally.first = self._example(batch, cells, int(rows[0]))

    def _example(self, batch: Batch, cells: pl.Series, row: int) -> str:
        cell = cells[row]
        return (
            f"{quote('' if cell is None else str(cell), 40)} in {self.table.place} {batch.first_line + row}"
        )

    def usable_channels(self, tallies: dict[str, Tally]) -> list[str]:
        """Without a list of channels, leave out those that hold no numbers. With one, refuse text."""
        text = [name for name, tally in tallies.items() if tally.is_text]
        if self.request.channels is None:
            if len(text) == len(tallies):
                found = (f", only cells such as {tally.first}" for tally in tallies.values() if tally.first)
                raise InputError(
                    f"there is no column of numbers beside the times{next(found, '')}; "
                    "remove units and other text, or check --decimal"
                )
            self.table.notes += [f"left out {quote(name)}, which holds no numbers" for name in text[:10]]
            return [name for name in tallies if name not in text]
        for name in text:
            if tallies[name].unusable and any(map(str.isdigit, tallies[name].first.rpartition(" in ")[0])):
                raise InputError(
                    f"{quote(name)} holds cells such as {tallies[name].first}, which are not plain numbers; "
                    "remove units and other text, or check --decimal"
                )
        return list(tallies)

    def _holds_data(self, batch: Batch, untimed: Flags) -> Flags:
        """Which rows are neither blank nor the header once more."""
        names = self.table.columns
        columns = [column for column in batch.cells.columns if column != SURPLUS]
        text = batch.cells.select(
            pl.col(columns).cast(pl.String).str.strip_chars(" \t\r\ufeff").fill_null("")
        )
        known = {name: text[name].is_in([name for name in names if name]).to_numpy() for name in columns}
        header = untimed & (np.sum(list(known.values()), axis=0) >= max(2, len(columns) / 2))
        for row in np.flatnonzero(header)[:100].tolist():
            if any(known[name][row] and tidy(text[name][row]) != names[int(name)] for name in columns):
                raise InputError(
                    f"{self.table.place} {batch.first_line + row} is a second header with the columns in "
                    "another order; save that part as a file of its own"
                )
        filled = text.select(pl.any_horizontal(pl.all() != "")).to_series().to_numpy()
        return np.asarray(filled & ~header)

    def _skip(self, skipped: _Skipped, batch: Batch, rows: Flags, cells: pl.Series) -> None:
        if count := int(np.count_nonzero(rows)):
            skipped.first = skipped.first or self._example(batch, cells, int(rows.argmax()))
            skipped.count += count

    def _judge(self, skipped: _Skipped, problem: str, cure: str) -> None:
        rows = f"{counted(skipped.count, 'row')} with {problem} (first {skipped.first})"
        if skipped.count > max(5, self._kept / 10) or (skipped.count and not self._kept):
            raise InputError(f"there are too many to leave out: {rows}; {cure}")
        if skipped.count:
            self.table.notes.append(f"left out {rows}")


def _plain(sample: pl.Series) -> bool:
    """Whether a column is worth trying as floats. One status word must not slow a whole file down."""
    return sample.cast(pl.Float64, strict=False).count() >= 0.9 * sample.count()
