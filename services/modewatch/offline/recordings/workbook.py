"""A sheet of a spreadsheet workbook. It is read into memory as a whole."""

import re
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from typing import IO

import fastexcel
import polars as pl

from modewatch.offline.recordings import limits
from modewatch.offline.recordings.names import require
from modewatch.offline.recordings.source import Source
from modewatch.offline.recordings.table import HEAD_ROWS, SAMPLE_ROWS, Batch, Table, find_header
from modewatch_schemas.errors import InputError, quote

_CELL = re.compile(rb'<(?:\w{1,9}:)?c [^<>]{0,99}?\br="([A-Z]{1,7})(\d{1,10})"')
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)


def read_workbook(source: Source, sheet: str | None) -> Table:
    file = source.seekable()
    try:
        if source.head.startswith(b"PK"):
            _check_size(file)
        file.seek(0)
        book = fastexcel.read_excel(file.read())
        names = book.sheet_names
        if sheet is not None:
            chosen = require(sheet, names, "--sheet", "sheet")
        else:
            chosen = max(range(len(names)), key=lambda i: _height(book, i)) if len(names) > 1 else 0
        cells = _cells(book, chosen)
    except InputError:
        raise
    except (fastexcel.FastExcelError, *_DAMAGED) as error:
        raise InputError(f"the workbook cannot be read ({quote(str(error))}); save it as CSV") from None
    header = find_header(cells.head(HEAD_ROWS).fill_null("").rows())
    data = cells.slice(header.rows)

    def batches(wanted: Sequence[int], numeric: Collection[int]) -> Iterator[Batch]:
        step = limits.batch_rows(len(wanted))
        for first in range(0, data.height, step):
            part = data.slice(first, step).select(map(str, wanted))
            yield Batch(part, header.rows + first + 1, first / data.height)

    guessed = sheet is None and len(names) > 1
    notes = [f"read the longest sheet, {quote(names[chosen])}; --sheet names another"] if guessed else []
    return Table(
        header.columns,
        data.head(SAMPLE_ROWS),
        batches,
        header.units,
        place="row",
        notes=notes,
        titles=header.titles,
    )


def _height(book: fastexcel.ExcelReader, sheet: int) -> int:
    try:
        return book.load_sheet(sheet, header_row=None, dtypes="string").total_height
    except fastexcel.FastExcelError:
        return -1


def _cells(book: fastexcel.ExcelReader, sheet: int) -> pl.DataFrame:
    """Every cell as text. Numbers are read a second time, because the library's text rounds them."""
    text = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string").to_polars()
    numbers = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="float").to_polars()
    columns = []
    for position, (words, exact) in enumerate(zip(text, numbers, strict=True)):
        spelt = exact.cast(pl.String).str.strip_suffix(".0")
        rounded = exact.is_not_null() & (exact != words.cast(pl.Float64, strict=False)).fill_null(False)
        columns.append(spelt.zip_with(rounded, words.cast(pl.String)).alias(str(position)))
    return pl.DataFrame(columns)


def _check_size(file: IO[bytes]) -> None:
    """The library lays out the whole rectangle that a sheet's cells span, however few they are."""
    archive = zipfile.ZipFile(file)
    if sum(part.file_size for part in archive.infolist()) > limits.WORKBOOK_BYTES:
        raise InputError(f"the workbook unpacks to over {limits.WORKBOOK_BYTES:,} bytes; save it as CSV")
    for name in filter(lambda name: name.endswith(".xml"), archive.namelist()):
        rows, columns, tail = 0, 0, b""
        with archive.open(name) as part:
            while block := part.read(limits.BLOCK_BYTES):
                if places := _CELL.findall(tail + block):
                    rows = max(rows, *map(int, {row for _, row in places}))
                    columns = max(columns, *map(_column_number, {column for column, _ in places}))
                tail = block[-200:]
        if rows * columns > limits.WORKBOOK_CELLS:
            raise InputError(
                f"a sheet spans {rows:,} rows and {columns:,} columns, above the limit of "
                f"{limits.WORKBOOK_CELLS:,} cells; clear stray cells, or save it as CSV"
            )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
