"""The one pass through a file: cells become numbers in a spool, and what cannot is counted."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from modewatch.core.sampling.names import plain
from modewatch.core.wording import counted, quoted
from modewatch.offline.recordings import limits, roles
from modewatch.offline.recordings.assets import AssetPattern, asset_vocabulary
from modewatch.offline.recordings.clock import Clock
from modewatch.offline.recordings.columns import ReadRequest
from modewatch.offline.recordings.names import require
from modewatch.offline.recordings.numbers import NumberReader, Numbers
from modewatch.offline.recordings.parsed import UNUSABLE, Parsed
from modewatch.offline.recordings.quality import ChannelQuality
from modewatch.offline.recordings.spool import Spools
from modewatch.offline.recordings.table import SURPLUS, Batch, Table
from modewatch.offline.recordings.units import Switches, Units
from modewatch.offline.recordings.vocabulary import Labels
from modewatch_estimators.base.arrays import Flags, Floats, Ints
from modewatch_schemas.errors import InputError, quote


class Rows(NamedTuple):
    """The times of a batch, which rows to keep if not all, and whose they are if there are several assets."""

    times: Floats
    keep: Flags | None
    assets: Floats | None

    def only(self, rows: Flags) -> "Rows":
        return self._replace(keep=rows if self.keep is None else rows & self.keep)


@dataclass
class _Skipped:
    count: int = 0
    first: str = ""


@dataclass
class Tally:
    """The cells of one column or tag."""

    numbers: int = 0
    unusable: defaultdict[int, _Skipped] = field(default_factory=lambda: defaultdict(_Skipped))
    """By asset."""

    @property
    def is_text(self) -> bool:
        return self.numbers <= sum(cells.count for cells in self.unusable.values()) / 20

    @property
    def first(self) -> str:
        return next((cells.first for cells in self.unusable.values()), "")


@dataclass
class Intake:
    """What wide and long files share: the times, the assets, the numbers, and the rows that are left out."""

    table: Table
    request: ReadRequest
    clock: Clock
    progress: Callable[[float], None]
    known_units: Mapping[int, str]

    def __post_init__(self) -> None:
        options = self.request.options
        self.numbers = NumberReader(options.decimal, self.table.separator)
        self.units, self._switches = Units(self.numbers, self.known_units), Switches()
        self.labels = [Labels(label, limits.LABELS, self.request.modes) for label in self.request.labels]
        self.assets = asset_vocabulary(options.asset_column or "--asset-pattern")
        self.pattern = AssetPattern(options.asset_pattern) if options.asset_pattern else None
        self.asset_column: int | None = None
        if options.asset_column is not None:
            self.asset_column = require(options.asset_column, self.table.columns, "--asset-column")
        self.own_columns = [*self.clock.columns, *([] if self.asset_column is None else [self.asset_column])]
        self._spools = Spools()
        self._untimed, self._overlong, self._unowned = _Skipped(), _Skipped(), _Skipped()
        self._kept = 0

    def run(self, columns: Sequence[int], values: Sequence[int], take: Callable[[Batch], None]) -> None:
        sample = self.table.sample
        self.numbers.settle(sample[str(column)] for column in values)
        typed = [
            column for column in values if self.numbers.takes_plain_floats and _plain(sample[str(column)])
        ]
        typed += self.clock.columns if self.clock.plain_floats else []
        for batch in self.table.batches(sorted({*self.own_columns, *columns}), typed):
            if batch.cells.height:
                self.numbers.settle(batch.cells[str(column)] for column in values)
                take(batch)
            self.progress(batch.share_read)
        self._judge(self._untimed, "no time that can be read", "check --time-column and --date-order")
        self._judge(self._overlong, "more cells than the header", "put quotes round cells with separators")
        self._judge(self._unowned, "no asset", "fill --asset-column in every row")

    def parsed(
        self,
        channels: Mapping[str, tuple[str, Tally]],
        places: list[int],
        rows_by_tag: Mapping[int, dict[int, int]] | None = None,
    ) -> list[Parsed]:
        """From the unit and the tally of each channel. The first asset gets the notes on the whole file."""
        spools, notes = self._spools.finish(), self.table.notes
        if rows_by_tag is not None and self.assets.names:
            wanted = set(places[: len(channels)])
            spools = {asset: spool for asset, spool in spools.items() if wanted & rows_by_tag[asset].keys()}
        if not spools:
            raise InputError("there are column names but no rows of data; export the file again")
        if idle := [name for asset, name in enumerate(self.assets.names) if asset not in spools]:
            notes.append(
                f"left out {counted(len(idle), 'asset')} without any of the channels: {quoted(idle, 4)}"
            )
        notes += [note for labels in self.labels for note in labels.notes()]
        names: Sequence[str | None] = self.assets.names or [None]
        parsed: list[Parsed] = []
        for asset in sorted(spools, key=lambda asset: names[asset] or ""):
            report = {}
            for name, (unit, tally) in channels.items():
                cells = tally.unusable.get(asset, _Skipped())
                report[name] = ChannelQuality(name, unit, unusable=cells.count, first_unusable=cells.first)
            labels, own_notes = [each.names for each in self.labels], [] if parsed else [*notes]
            hour, tags = self.clock.repeated_hour, rows_by_tag[asset] if rows_by_tag else {}
            parsed.append(Parsed(names[asset], spools[asset], places, report, labels, own_notes, hour, tags))
        return parsed

    def timed_rows(self, batch: Batch, tags: Floats | None = None, assets: Floats | None = None) -> Rows:
        cells = batch.cells
        if self.asset_column is not None:
            assets = self._assets(cells[str(self.asset_column)])
        times = self.clock.seconds(batch, tags, assets)
        bad = np.isnan(times)
        if SURPLUS in cells.columns and cells[SURPLUS].count():
            overlong = (cells[SURPLUS].str.strip_chars() != "").fill_null(False).to_numpy() & ~bad
            self._skip(self._overlong, batch, overlong, cells[SURPLUS])
        else:
            overlong = np.zeros(1, np.bool_)
        if bad.any():
            self._skip(self._untimed, batch, bad & self._holds_data(batch, bad), self.clock.cells(cells))
        bad |= overlong
        if (
            self.asset_column is not None
            and assets is not None
            and (unowned := np.isnan(assets) & ~bad).any()
        ):
            self._skip(
                self._unowned,
                batch,
                unowned & self._holds_data(batch, unowned),
                cells[str(self.asset_column)],
            )
            bad |= unowned
        self._kept += len(bad) - int(np.count_nonzero(bad))
        return Rows(times, ~bad if bad.any() else None, assets)

    def read_numbers(
        self, cells: pl.Series, keep: Flags | None, series: Floats | int, switches: Collection[int]
    ) -> Numbers:
        """With UNUSABLE in the unusable rows. Rows that are not kept count as empty.

        `series` is the column, or the tag of each row. Those in `switches` may be written as on and off.
        """
        values, unusable = self.numbers.read(cells)
        if keep is not None:
            unusable = unusable[keep[unusable]]
        if len(unusable) and cells.dtype == pl.String:
            owners = np.broadcast_to(series, len(values))
            values[unusable] = self.units.read(
                cells.gather(unusable),
                owners[unusable],
                lambda own: int(np.count_nonzero(np.abs(values[owners == own]) > 0)),
            )
            for switch in set(switches).intersection(np.unique(owners[unusable]).tolist()):
                words = unusable[(owners[unusable] == switch) & np.isnan(values[unusable])]
                numbers = values[(owners == switch) & np.isfinite(values)]
                values[words] = self._switches.read(cells.gather(words), int(switch), numbers)
            unusable = unusable[np.isnan(values[unusable])]
        if self.request.options.missing:
            unusable = np.union1d(unusable, np.flatnonzero(np.isin(values, self.request.options.missing)))
        if keep is not None:
            values, unusable = np.where(keep, values, np.nan), unusable[keep[unusable]]
        if len(unusable):
            values = values.copy()
            values[unusable] = UNUSABLE
        return Numbers(values, unusable)

    def store(self, rows: Rows, columns: list[Floats]) -> None:
        columns, assets = [rows.times, *columns], rows.assets
        if rows.keep is not None and not rows.keep.all():
            columns = [column[rows.keep] for column in columns]
            assets = None if assets is None else assets[rows.keep]
        self._spools.add(columns, assets)

    def count_unusable(
        self, tally: Tally, batch: Batch, cells: pl.Series, rows: Ints, assets: Floats | None
    ) -> None:
        if not len(rows):
            return
        owners = np.zeros(len(rows)) if assets is None else assets[rows]
        for asset, first, count in zip(
            *np.unique(owners, return_index=True, return_counts=True), strict=True
        ):
            skipped = tally.unusable[int(asset)]
            skipped.first = skipped.first or self._example(batch, cells, int(rows[first]))
            skipped.count += int(count)

    def _assets(self, cells: pl.Series) -> Floats:
        """A header that comes again names no asset."""
        if cells.dtype == pl.String and (header := cells == self.table.columns[int(cells.name)]).any():
            cells = cells.set(header.fill_null(False), None)
        return self.assets.encode(cells)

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
            for name in text[:10]:
                switch = tallies[name].first.lower().startswith(("'on'", "'off'"))
                cure = "; name it as an input or output to read on and off" * (
                    switch and plain(name) not in roles.MODE_NAMES
                )
                self.table.notes.append(f"left out {quote(name)}, which holds no numbers{cure}")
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
        header = np.sum(list(known.values()), axis=0) >= max(2, len(columns) / 2)
        for time in self.clock.columns[:1]:
            title = names[time]
            header |= bool(title) & text.select(pl.any_horizontal(pl.all() == title)).to_series().to_numpy()
        header &= untimed
        for row in np.flatnonzero(header)[:100].tolist():
            if any(_is_renamed(text[name][row], names[int(name)]) for name in columns):
                raise InputError(
                    f"{self.table.place} {batch.first_line + row} is a second header with other columns; "
                    "save that part as a file of its own"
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


def _is_renamed(cell: str, name: str) -> bool:
    return bool(cell and name) and plain(cell) != plain(name)


def _plain(sample: pl.Series) -> bool:
    """Whether a column is worth trying as floats. One status word must not slow a whole file down."""
    return sample.cast(pl.Float64, strict=False).count() >= 0.9 * sample.count()
