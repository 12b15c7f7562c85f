"""Labels as ranges of time, as a logbook has them."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from modewatch.core.sampling.names import plain, split_unit
from modewatch.core.wording import counted, printable, quoted, show_time
from modewatch.offline.recordings import limits, roles
from modewatch.offline.recordings.clock import Clock
from modewatch.offline.recordings.formats import read_table
from modewatch.offline.recordings.options import ReadOptions
from modewatch.offline.recordings.source import Source
from modewatch.offline.recordings.stamps import Stamps
from modewatch.offline.recordings.table import Batch, Table
from modewatch.offline.recordings.vocabulary import spell_label, spell_name
from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.errors import InputError, quote

_COLUMNS = {
    "start": ("start", "from", "begin", "since", "von", "beginn", "début"),
    "end": ("end", "to", "until", "stop", "bis", "ende", "fin"),
    "mode": roles.MODE_NAMES,
}
_ASSET_NAMES = (*roles.MACHINE_NAMES, "unit", "pump", "compressor", "motor", "line", "station", "file")
_ENDINGS = ("", "time", "timestamp", "datetime", "date", "s", "ms")


class LabelRange(NamedTuple):
    """From `start` up to, but without, `end`. No `asset` means all, and no `mode` takes labels away."""

    asset: str
    start: float
    end: float
    mode: str
    line: int


@dataclass
class LabelRanges:
    """Where ranges overlap, the later one holds."""

    name: str
    ranges: list[LabelRange]
    one_recording: bool = False
    """Then ranges that all name one asset are for that recording, whatever its name."""
    _used: set[int] = field(default_factory=set)
    _spans: list[tuple[float, float]] = field(default_factory=list)

    @property
    def modes(self) -> list[str]:
        return [mode for mode in dict.fromkeys(each.mode for each in self.ranges) if mode]

    def within(
        self, asset: str | None, aliases: Collection[str], start: float, end: float
    ) -> list[LabelRange]:
        """Those for one recording. Without an `asset`, it goes by its `aliases`, such as its file's name."""
        named = {each.asset for each in self.ranges} - {""}
        names = set(aliases) if asset is None else {asset}
        own = names & named or {name for name in named if plain(name) in set(map(plain, names))}
        if asset is None and self.one_recording and len(named) == 1:
            own = named
        found = [
            each
            for each in self.ranges
            if (each.asset in own or not each.asset) and each.start <= end and each.end > start
        ]
        self._used.update(each.line for each in found)
        self._spans.append((start, end))
        return found

    def unused(self) -> list[str]:
        """Once all recordings are open: a note on the ranges that met none. Refuses if all did."""
        if not (idle := [each for each in self.ranges if each.line not in self._used]):
            return []
        first = idle[0]
        whose = f"for {quote(first.asset)} " if first.asset else ""
        shown = f"line {first.line}, {whose}from {show_time(first.start)}"
        if len(idle) < len(self.ranges) or not self._spans:
            return [f"{self.name}: no recording has samples in {counted(len(idle), 'range')} (first {shown})"]
        start, end = min(span[0] for span in self._spans), max(span[1] for span in self._spans)
        raise InputError(
            f"{self.name}: no range meets a recording (first {shown}); the recordings run from "
            f"{show_time(start)} to {show_time(end)}; check the times, --timezone and --date-order, and that "
            "each asset is spelt as in the recording, or as its file is named"
        )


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


def paint(codes: Floats, start: float, period: float, ranges: Sequence[tuple[float, float, float]]) -> None:
    """Put each range's code on the samples, from `start` on, that lie in it."""
    for begin, end, code in ranges:
        # The allowance keeps a sample that lies on a range's edge from falling either way by rounding.
        first, last = (max(int(np.ceil((edge - start) / period - 1e-3)), 0) for edge in (begin, end))
        codes[first:last] = code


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
