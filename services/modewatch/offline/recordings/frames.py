"""A pandas or polars frame as a table. pandas is never imported here: whoever has such a frame has it."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import polars as pl

from modewatch.core.sampling.names import tidy
from modewatch.offline.recordings import limits
from modewatch.offline.recordings.roles import is_time_name
from modewatch.offline.recordings.table import SAMPLE_ROWS, Batch, Table, check_width
from modewatch_schemas.errors import InputError


def read_frame(frame: Any) -> Table:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return scanned_table(frame.lazy().collect().lazy(), first_row=0)
    if not hasattr(frame, "iloc") or not hasattr(frame, "columns"):
        raise InputError(
            f"the recording is a {type(frame).__name__}; give the path of a file, or a DataFrame of "
            "pandas or polars"
        )
    named = _pandas_columns(frame)
    check_width(len(named))
    cells = pl.DataFrame({str(i): _from_pandas(column) for i, (_, column) in enumerate(named)})
    table = scanned_table(cells.lazy(), first_row=0)
    table.columns = [tidy(name) for name, _ in named]
    return table


def scanned_table(
    scan: pl.LazyFrame, *, first_row: int, guard: Callable[[], AbstractContextManager[None]] = nullcontext
) -> Table:
    """`guard` explains what goes wrong in a query."""
    with guard():
        schema = scan.collect_schema()
        check_width(len(schema))
        height = scan.select(pl.len()).collect().item()
        scan = scan.select(_readable(position, kind) for position, kind in enumerate(schema.dtypes()))
        sample = scan.head(SAMPLE_ROWS).collect()

    def batches(wanted: Sequence[int], numeric: Collection[int]) -> Iterator[Batch]:
        step = limits.batch_rows(len(wanted))
        for first in range(0, height, step):
            with guard():
                cells = scan.select(map(str, wanted)).slice(first, step).collect()
            yield Batch(cells, first + first_row, first / height)

    return Table([tidy(name) for name in schema], sample, batches, place="row")


def _readable(position: int, kind: pl.DataType) -> pl.Expr:
    """A column as floats, times or text."""
    column = pl.nth(position)
    if kind.is_numeric() or kind == pl.Boolean:
        column = column.cast(pl.Float64)
    elif kind == pl.Duration:
        column = column.dt.total_microseconds() / 1e6
    elif kind.is_nested() or kind in (pl.Binary, pl.Object):
        column = pl.when(column.is_not_null()).then(pl.lit("[...]"))
    elif kind != pl.Datetime:
        column = column.cast(pl.String)
    return column.alias(str(position))


def _pandas_columns(frame: Any) -> list[tuple[str, Any]]:
    """The levels of the index that say something, and then the columns."""
    names = ["/".join(filter(None, map(str, key))) if isinstance(key, tuple) else str(key) for key in frame]
    columns = [(name, frame.iloc[:, position]) for position, name in enumerate(names)]
    levels = []
    for level in map(frame.index.get_level_values, range(frame.index.nlevels)):
        level = level.to_timestamp() if hasattr(level, "to_timestamp") else level
        if level.name is not None and str(level.name) not in names:
            levels.append((str(level.name), level.to_series()))
        elif level.name is None and not _counts_rows(level) and not any(map(_is_time, names)):
            levels.append(("time" if level.dtype.kind in "Mmfiu" else "index", level.to_series()))
    return [*levels, *columns]


def _counts_rows(level: Any) -> bool:
    """Whole numbers do, unless they are as large as Unix times."""
    return level.dtype.kind in "iub" and not (len(level) and level.min() > 1e9)


def _is_time(name: str) -> bool:
    return is_time_name(name, surely=True)


def _from_pandas(column: Any) -> pl.Series:
    """Through NumPy, since polars' own conversion needs pyarrow for text, zones and nullable numbers."""
    kind = column.dtype.kind
    if kind == "M":
        zoned = getattr(column.dt, "tz", None) is not None
        times = pl.Series((column.dt.tz_convert(None) if zoned else column).to_numpy("datetime64[us]"))
        return times.dt.replace_time_zone("UTC") if zoned else times
    if kind == "m":
        return pl.Series(column.to_numpy("timedelta64[us]"))
    if kind in "fiub":
        return pl.Series(column.to_numpy(np.float64, na_value=np.nan), nan_to_null=True)
    codes, values = column.factorize()
    return pl.Series([*map(str, values), None], dtype=pl.String).gather(codes % (len(values) + 1))
