"""Parquet."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

import polars as pl

from modewatch.offline.recordings.names import tidy
from modewatch.offline.recordings.source import Source
from modewatch.offline.recordings.table import SAMPLE_ROWS, Batch, Table, batch_rows, check_width
from modewatch_schemas.errors import InputError, quote


def read_parquet(source: Source) -> Table:
    file = source.seekable()
    with _explaining():
        scan = pl.scan_parquet(file)
        schema = scan.collect_schema()
        check_width(len(schema))
        height = scan.select(pl.len()).collect().item()
        scan = scan.select(_readable(position, kind) for position, kind in enumerate(schema.dtypes()))
        sample = scan.head(SAMPLE_ROWS).collect()

    def batches(wanted: Sequence[int], numeric: Collection[int]) -> Iterator[Batch]:
        step = batch_rows(len(wanted))
        for first in range(0, height, step):
            with _explaining():
                cells = scan.select(map(str, wanted)).slice(first, step).collect()
            yield Batch(cells, first + 1, first / height)

    return Table([tidy(name) for name in schema], sample, batches, place="row")


def _readable(position: int, kind: pl.DataType) -> pl.Expr:
    """A column as floats, times or text."""
    column = pl.nth(position)
    if kind.is_numeric() or kind == pl.Boolean:
        column = column.cast(pl.Float64)
    elif kind == pl.Duration:
        column = column.dt.total_microseconds() / 1e6
    elif kind.is_nested() or kind == pl.Binary:
        column = pl.when(column.is_not_null()).then(pl.lit("[...]"))
    elif kind != pl.Datetime:
        column = column.cast(pl.String)
    return column.alias(str(position))


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"the Parquet file cannot be read ({quote(str(error))}); export it again") from None
