"""The time of each row, in seconds."""

from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

from modewatch.core.sampling.names import plain
from modewatch.offline.recordings import dates
from modewatch.offline.recordings import limits as reader_limits
from modewatch.offline.recordings.date_order import find_order
from modewatch.offline.recordings.numbers import NumberReader
from modewatch.offline.recordings.options import ReadOptions, TimeUnit
from modewatch.offline.recordings.roles import MILLISECOND_NAMES, ZONE_NAMES, unit_in_name, unit_named
from modewatch.offline.recordings.stamps import Stamps, kind_of_time
from modewatch.offline.recordings.table import Batch, Table
from modewatch.offline.recordings.written_zone import offsets, written_zone
from modewatch.offline.recordings.zones import RepeatedHour, Zone
from modewatch_estimators.base.arrays import Floats
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError, quote

_DAY = 86_400
_EXCEL_1970 = 25_569
_TO_SECONDS = {"s": (1, 1), "ms": (1, 1e3), "us": (1, 1e6), "ns": (1, 1e9), "min": (60, 1), "h": (3600, 1)}
_UNIX_UNITS: tuple[tuple[float, TimeUnit], ...] = ((1e17, "ns"), (1e14, "us"), (1e11, "ms"))


class Clock:
    """Reads the stamps, or counts rows where there are none. Each asset's rows have a time of their own."""

    def __init__(self, table: Table, stamps: Stamps, options: ReadOptions, period: float | None) -> None:
        self._stamps = columns = stamps.columns
        self.cells = stamps.cells
        self.repeated_hour: str | None = None
        """Where times without a zone seem to pass an hour twice."""
        self._table, self._options = table, options
        self._zone = Zone(options.timezone) if options.timezone else None
        self._numbers = NumberReader(options.decimal, table.separator)
        self._east = 0
        self._repeats = RepeatedHour()
        self._rows: dict[float, int] = {}
        self._days: dict[float, tuple[float, int]] = {}
        self._unit: TimeUnit = "s"
        sample = self.cells(table.sample) if columns else pl.Series(dtype=pl.String)
        self._kind = kind_of_time(sample) if columns else "row"
        if self._kind is None:
            raise InputError(
                f"the column {quote(table.columns[columns[0]])} holds {quote(sample.drop_nulls().first())}, "
                "which is no time; write times as 2026-03-04 15:30:00 or as seconds, or give --time-column"
            )
        if self._kind == "number":
            self._unit = options.time_unit or self._find_unit(
                self._read_numbers(sample, table.sample), period
            )
        self._zone_column: int | None = None
        if self._kind == "date" or self._unit == "excel":
            self._take_written_zone()
        if self._kind == "date" and sample.dtype == pl.String:
            order = options.date_order or find_order(self._all_cells, table.notes)
            self._dates = dates.DateReader(sample, order, zone_is_given=self._zone is not None)
        self._milliseconds = (
            _milliseconds_column(table, sample) if self._kind not in ("row", "number") else None
        )
        self.columns = [*columns, *(i for i in (self._milliseconds, self._zone_column) if i is not None)]

    @property
    def plain_floats(self) -> bool:
        return self._kind == "number" and self._numbers.takes_plain_floats

    def seconds(self, batch: Batch, tags: Floats | None = None, assets: Floats | None = None) -> Floats:
        """NaN where a row has no time that can be read."""
        seconds = self._stamped_seconds(batch, tags, assets)
        if self._milliseconds is None:
            return seconds
        parts: Floats = _milliseconds(batch.cells[str(self._milliseconds)]).fill_null(0).to_numpy() / 1000
        return seconds + parts

    def _stamped_seconds(self, batch: Batch, tags: Floats | None, assets: Floats | None) -> Floats:
        if self._kind == "row":
            return _by_asset(self._counted, np.zeros(batch.cells.height), assets)
        cells = self.cells(batch.cells)
        if self._kind == "time of day":
            return _by_asset(
                self._past_midnights, dates.seconds_of_day(cells).to_numpy(writable=True), assets
            )
        if assets is not None:
            tags = assets if tags is None else assets * reader_limits.TAGS + tags
        if self._kind == "date":
            seconds = self._in_utc(self._read_dates(cells), batch, tags)
        elif self._unit == "excel":
            days = pl.Series(self._read_numbers(cells, batch.cells) - _EXCEL_1970)
            local = (days.clip(-1e7, 1e7) * (_DAY * 1e3)).round().cast(pl.Int64, strict=False) * 1000
            seconds = self._in_utc(local.to_frame("local").with_columns(offset=None), batch, tags)
        else:
            seconds = self._read_numbers(cells, batch.cells)
            if self._unit != "s":
                factor, divisor = _TO_SECONDS[self._unit]
                seconds = np.clip(seconds, -1e30, 1e30) * factor / divisor
        if len(seconds) and not -limits.TIME_SECONDS <= seconds.min() <= seconds.max() <= limits.TIME_SECONDS:
            return np.where(np.abs(seconds) <= limits.TIME_SECONDS, seconds, np.nan)
        return seconds

    def _all_cells(self) -> Iterator[pl.Series]:
        yield self.cells(self._table.sample)
        for batch in self._table.batches(sorted(self._stamps), ()):
            yield self.cells(batch.cells)

    def _read_numbers(self, cells: pl.Series, frame: pl.DataFrame) -> Floats:
        if cells.dtype == pl.String and cells.str.contains_any([".", ","]).any():
            self._numbers.settle(frame)
        return self._numbers.read(cells).values

    def _read_dates(self, cells: pl.Series) -> pl.DataFrame:
        if not isinstance(cells.dtype, pl.Datetime):
            return self._dates.read(cells)
        offset = pl.lit(0 if cells.dtype.time_zone else None, pl.Int64)
        return cells.dt.epoch("us").to_frame("local").with_columns(offset=offset)

    def _in_utc(self, times: pl.DataFrame, batch: Batch, series: Floats | None) -> Floats:
        local, offset = times["local"], times["offset"].cast(pl.Int64)
        if self._zone_column is not None and offset.null_count():
            offset = offset.fill_null(offsets(batch.cells[str(self._zone_column)]) * 10**6)
        instants = local - offset
        if offset.null_count():
            in_utc = self._zone.to_utc(local, series) if self._zone else local - self._east * 10**6
            instants = instants.fill_null(in_utc)
        seconds: Floats = instants.to_numpy() / 1e6
        zoneless = not self._zone and not self.repeated_hour and not offset.count() and len(seconds)
        if zoneless and (row := self._repeats.find(seconds + self._east, series)) is not None:
            cell = quote(str(self.cells(batch.cells)[row]))
            self.repeated_hour = f"{self._table.place} {batch.first_line + row}, {cell}"
        return seconds

    def _take_written_zone(self) -> None:
        """`--timezone` overrules the file, as for a logger that says CET and follows daylight saving."""
        table, given = self._table, self._options.timezone
        names = [text for i in self._stamps for text in (table.columns[i], *table.units[i : i + 1])]
        column = _zone_column(table)
        # Beside `time_utc`, a column of zones only says where the machine stands.
        if column is not None and written_zone(names, [], overruled=True) is None:
            zones = table.sample[str(column)].drop_nulls().cast(pl.String)
            if given is None and offsets(zones).count():
                self._zone_column = column
                return
            names += zones.head(1).to_list()
        if (written := written_zone(names, table.titles, overruled=given is not None)) is None:
            return
        if given is not None:
            if written.zone != given:
                table.notes.append(f"read times in {given}, although the file says {quote(written.text)}")
            return
        if isinstance(written.zone, str):
            self._zone = Zone(written.zone)
        else:
            self._east = written.zone
        if written.zone:
            table.notes.append(f"took the zone from {quote(written.text)}; --timezone overrules it")

    def _counted(self, rows: Floats, asset: float) -> Floats:
        assert self._options.period is not None
        first = self._rows.get(asset, 0)
        self._rows[asset] = first + len(rows)
        return np.arange(first, first + len(rows), dtype=float) * self._options.period

    def _past_midnights(self, seconds: Floats, asset: float) -> Floats:
        if len(known := np.flatnonzero(seconds == seconds)):
            last, passed = self._days.get(asset, (np.nan, 0))
            steps = np.diff(seconds[known], prepend=last)
            days = passed + np.cumsum((steps < -_DAY / 2) * 1 - ((steps > _DAY / 2) & (steps < _DAY)))
            self._days[asset] = seconds[known[-1]], int(days[-1])
            seconds[known] += days * _DAY
        return seconds

    def _find_unit(self, values: Floats, period: float | None) -> TimeUnit:
        column, units = self._stamps[0], self._table.units
        values = np.unique(values[np.abs(values) < 1e30])
        size = float(np.median(np.abs(values))) if len(values) else 0.0
        named = unit_in_name(self._table.columns[column]) or unit_named("".join(units[column : column + 1]))
        if unit := named or next((unit for least, unit in _UNIX_UNITS if size >= least), None):
            return unit
        if len(values) < 2 or not _EXCEL_1970 < size < 3 * _EXCEL_1970:
            return "s"
        step = float(np.median(np.diff(values)))
        if period is not None:
            return "excel" if abs(np.log(step * _DAY / period)) < np.log(2) else "s"
        whole_seconds = abs(step * _DAY - round(step * _DAY)) < 0.002 * step * _DAY
        if step < 1 and whole_seconds and abs(float(f"{step:.2g}") / step - 1) > 1e-4:
            raise InputError(
                f"times such as {float(values[1])} may be seconds or a spreadsheet's days; "
                "give --time-unit s or --time-unit excel"
            )
        return "s"


def _by_asset(times: Callable[[Floats, float], Floats], values: Floats, assets: Floats | None) -> Floats:
    if assets is None:
        return times(values, 0)
    for asset in np.unique(assets[assets == assets]).tolist():
        rows = assets == asset
        values[rows] = times(values[rows], asset)
    return values


def _zone_column(table: Table) -> int | None:
    """An `offset` may be a sensor's, so its cells must show it."""
    for position, key in enumerate(map(plain, table.columns)):
        if key in ZONE_NAMES or (
            key in ("offset", "zone")
            and table.sample[str(position)].cast(pl.String).str.contains(r"^[-+]\d\d:\d\d$").any()
        ):
            return position
    return None


def _milliseconds_column(table: Table, stamps: pl.Series) -> int | None:
    """The column that adds to stamps in whole seconds, as some data loggers write it."""
    if stamps.cast(pl.String).str.contains(r":\d\d:\d\d[.,:]0*[1-9]").any():
        return None
    for position, name in enumerate(table.columns):
        if plain(name) in MILLISECOND_NAMES:
            cells = table.sample[str(position)]
            if _milliseconds(cells).count() > 0.9 * cells.count():
                return position
    return None


def _milliseconds(cells: pl.Series) -> pl.Series:
    return cells.cast(pl.String).str.extract(r"^\s*(\d{1,3})(?:\.0)?\s*$").cast(pl.Float64)
