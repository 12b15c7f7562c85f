"""Read the file of `fit --labels`."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from modewatch.core.sampling.names import plain, split_unit
from modewatch.core.wording import printable, quoted
from modewatch.offline.recordings import limits, roles
from modewatch.offline.recordings.clock import Clock
from modewatch.offline.recordings.formats import read_table
from modewatch.offline.recordings.label_ranges import LabelRange, LabelRanges
from modewatch.offline.recordings.options import ReadOptions
from modewatch.offline.recordings.source import Source
from modewatch.offline.recordings.spelling import spell_label, spell_name
from modewatch.offline.recordings.stamps import Stamps
from modewatch.offline.recordings.table import Batch, Table
from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.errors import InputError, quote

_COLUMNS = {
    "start": ("start", "from", "begin", "since", "von", "beginn", "début"),
    "end": ("end", "to", "until", "stop", "bis", "ende", "fin"),
    "mode": roles.MODE_NAMES,
}
_ASSET_NAMES = (*roles.MACHINE_NAMES, "unit", "pump", "compressor", "motor", "line", "station", "file")
_ENDINGS = ("", "time", "timestamp", "datetime", "date", "s", "ms")


def read_label_ranges(path: str | Path, options: ReadOptions, *, one_recording: bool = False) -> LabelRanges:
    """A table with the columns start, end and mode, and perhaps asset, in any format of a recording."""
    name = printable(str(path))
    try:
        with ExitStack() as cleanup:
            table = read_table(Source(Path(path), cleanup), replace(options, sheet=None))
            return LabelRanges(name, list(_ranges(table, options)), one_recording)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None


def _ranges(table: Table, options: ReadOptions) -> Iterator[LabelRange]:
    positions = _positions(table, options.asset_column)
    rows = _rows(table, positions)
    times = _seconds(table, rows, positions["start"], options)
    for row, (start, end) in zip(rows.iter_rows(named=True), times.reshape(-1, 2).tolist(), strict=True):
        place = f"{table.place} {row['line']}"
        for edge, time in (("start", start), ("end", end)):
            if np.isnan(time):
                raise InputError(
                    f"{place}: the {edge} is {quote(row[edge] or '')}, which is no time; "
                    "write it as the others, such as 2026-03-04 15:30"
                )
        if end <= start:
            raise InputError(
                f"{place}: the range does not end after it starts; give the time at which it is over"
            )
        asset, mode = (str(row.get(key) if row.get(key) is not None else "") for key in ("asset", "mode"))
        yield LabelRange(spell_name(asset), start, end, spell_label(mode), row["line"])


def _positions(table: Table, asset_column: str | None) -> dict[str, int]:
    keys = [plain(split_unit(roles.without_zone(name))[0]) for name in table.columns]
    found = {}
    for role, names in _COLUMNS.items():
        spellings = [name + ending for name in names for ending in _ENDINGS]
        if (key := next((key for key in spellings if key in keys), None)) is not None:
            found[role] = keys.index(key)
        else:
            raise InputError(
                f"there is no column {quote(role)} among {quoted(table.columns)}; "
                "labels need the columns start, end and mode, and asset for several machines"
            )
    # Taken for no column at all, it would give one machine's labels to every machine.
    usual = [plain(asset_column or "asset"), *_ASSET_NAMES, *filter(roles.is_machine_name, keys)]
    if (key := next((key for key in usual if key in keys), None)) is not None:
        found["asset"] = keys.index(key)
    return found


def _rows(table: Table, positions: dict[str, int]) -> pl.DataFrame:
    parts, count = [], 0
    for batch in table.batches(sorted(positions.values()), ()):
        cells = batch.cells.select(pl.col(str(position)).alias(role) for role, position in positions.items())
        filled = pl.any_horizontal(pl.col(list(positions)).cast(pl.String).str.strip_chars() != "")
        parts.append(cells.with_row_index("line", batch.first_line).filter(filled))
        if (count := count + parts[-1].height) > limits.LABEL_RANGES:
            raise InputError(f"there are over {limits.LABEL_RANGES:,} ranges; give the labels as a column")
    if not count:
        raise InputError("there are no ranges below the column names; add a row for each")
    return pl.concat(parts)


def _seconds(table: Table, rows: pl.DataFrame, position: int, options: ReadOptions) -> Floats:
    """Each start and then its end, read as one column, so that any date settles the order of all."""
    edges = pl.concat([rows.select(cell=edge) for edge in ("start", "end")], how="vertical_relaxed")
    cells = edges["cell"].gather(np.arange(2 * rows.height).reshape(2, -1).T.ravel()).to_frame("0")
    batch = Batch(cells, 0, 1.0)
    column = replace(
        table, columns=[table.columns[position]], sample=cells, batches=lambda *_: iter([batch]), units=[]
    )
    clock = Clock(column, Stamps.whole(0), replace(options, period=None), None)
    return clock.seconds(batch, tags=np.arange(cells.height, dtype=np.float64))
