"""CSV and its relatives."""

import csv
import io
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import islice

import numpy as np
import polars as pl

from modewatch.offline.recordings import limits
from modewatch.offline.recordings.source import Source
from modewatch.offline.recordings.table import (
    HEAD_ROWS,
    SAMPLE_ROWS,
    SURPLUS,
    Batch,
    Table,
    find_header,
    is_value,
    text_frame,
)
from modewatch_schemas.errors import InputError

_SEPARATORS = "\t;|, "


def read_delimited(source: Source, charset: str | None) -> Table:
    lines = next(source.blocks(charset), b"").split(b"\n", HEAD_ROWS + SAMPLE_ROWS)[:-1]
    head = [line.decode().rstrip("\r") for line in lines]
    if sum(line.count("\0") for line in head[:3]) > 2:
        raise InputError("this is not a table; modewatch reads CSV, TSV, JSON Lines, Parquet and xlsx")
    separator = max(_SEPARATORS, key=lambda candidate: _fit(head[: 2 * HEAD_ROWS], candidate))
    header = find_header([_split(line, separator) for line in head[:HEAD_ROWS]])
    width, notes = len(header.columns), list[str]()
    rows = [_split(line, separator) for line in islice(head, header.rows, None)]
    # Some programs leave out the empty cells at the end of a row.
    fewest_cells = min(width, min(map(len, filter(any, rows)), default=0))

    def batches(wanted: Sequence[int], numeric: Collection[int]) -> Iterator[Batch]:
        skip, line = header.rows, header.rows + 1
        for block in source.blocks(charset):
            if source.ends_mid_line and len(_split(block.decode().rstrip("\r\n"), separator)) < fewest_cells:
                notes.extend({f"left out line {line}, in which the file is cut short"} - set(notes))
                return
            if skip:
                block, skip = b"".join(block.split(b"\n", skip)[skip:]), 0
            for part, count in _bounded(block, max(4 * limits.BATCH_CELLS // (len(wanted) + 1), 16)):
                cells = _parse(part, count, separator, width, wanted, numeric)
                yield Batch(cells, line, source.share_read())
                line += count

    sample = text_frame(rows[: limits.BATCH_CELLS // width], range(width))
    return Table(header.columns, sample, batches, header.units, separator, notes=notes, titles=header.titles)


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return line.split(separator)


def _fit(lines: Sequence[str], separator: str) -> float:
    """How well a separator cuts lines into rows of one width, with values in them."""
    rows = [row for line in lines if len(row := _split(line[:20_000], separator)) > 1]
    if not rows:
        return 0.0
    width, count = Counter(map(len, rows)).most_common(1)[0]
    valued = any(is_value(cell.strip()) for row in rows[-5:] for cell in row)
    named = any(len(row) in (width - 1, width) and not is_value(row[0] or "x") for row in rows[:HEAD_ROWS])
    # Commas and spaces also stand within cells, so they must fit clearly better.
    return count * {",": 0.9, " ": 0.3}.get(separator, 1.0) * (1 if valued else 0.5) * (1 if named else 0.9)


def _bounded(block: bytes, most: int) -> Iterator[tuple[bytes, int]]:
    """Parts of at most so many lines, each with their count: empty lines swell in memory."""
    is_end = np.frombuffer(block, np.uint8) == ord("\n")
    if (count := int(np.count_nonzero(is_end))) <= most:
        yield block, count
        return
    starts = np.r_[0, np.flatnonzero(is_end) + 1]
    for first in range(0, count, most):
        last = min(first + most, count)
        yield block[starts[first] : starts[last]], last - first


def _parse(
    block: bytes, lines: int, separator: str, width: int, wanted: Sequence[int], numeric: Collection[int]
) -> pl.DataFrame:
    """Try the quickest way first: typed, then as text, then line by line."""
    names = [*map(str, range(width)), SURPLUS]
    text = separator.join(names).encode() + b"\n" + block
    padded = separator == " " or (b'"' in block and f'{separator} "'.encode() in block)
    for typed in () if padded else dict.fromkeys([frozenset(numeric), frozenset()]):
        try:
            cells = pl.read_csv(
                text,
                separator=separator,
                schema={name: pl.Float64 if i in typed else pl.String for i, name in enumerate(names)},
                columns=[*map(str, wanted), SURPLUS],
                truncate_ragged_lines=True,
            )
        except pl.exceptions.PolarsError:
            continue
        if cells.height == lines:
            return cells
        break
    return text_frame(_rows(block.decode(), separator), [*wanted, width]).rename({str(width): SURPLUS})


def _rows(text: str, separator: str) -> list[list[str]]:
    """One row for each line. A cell may span a few lines, but a stray quote swallows nothing."""
    lines, rows = text.split("\n")[:-1], list[list[str]]()
    while (first := len(rows)) < len(lines):
        row, used = _split(lines[first].rstrip("\r"), separator), 1
        if lines[first].count('"') % 2:
            joined = io.StringIO("\n".join(lines[first : first + 10]))
            reader = csv.reader(joined, delimiter=separator, skipinitialspace=True, strict=True)
            try:
                row, used = next(reader), reader.line_num
            except csv.Error:
                row = _split(lines[first].rstrip("\r").replace('"', ""), separator)
        rows += [row, *[[]] * (used - 1)]
    return rows
