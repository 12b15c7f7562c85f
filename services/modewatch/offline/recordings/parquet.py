"""Parquet."""

from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from modewatch.offline.recordings.frames import scanned_table
from modewatch.offline.recordings.source import Source
from modewatch.offline.recordings.table import Table
from modewatch_schemas.errors import InputError, quote


def read_parquet(source: Source) -> Table:
    file = source.seekable()
    with _explaining():
        scan = pl.scan_parquet(file)
    return scanned_table(scan, first_row=1, guard=_explaining)


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"the Parquet file cannot be read ({quote(str(error))}); export it again") from None
