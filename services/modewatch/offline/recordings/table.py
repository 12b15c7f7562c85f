"""What every format is turned into: named columns, and batches of cells."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from modewatch.core.sampling.names import tidy
from modewatch.offline.recordings import limits
from modewatch.offline.recordings.roles import is_time_name
from modewatch_schemas.errors import InputError, quote

SAMPLE_ROWS = 1000
HEAD_ROWS = 100
SURPLUS = "surplus"
"""A batch's column that is filled where a line has more cells than the header."""

_VALUE = re.compile(r"[-+\u2212(]?[.,]?\d[\d\s.,:/+\-TZeE)]*([AP]M)?|\d\d?[- ]\w{3}[- ]\d\d[\d\s.:]*")


class Batch(NamedTuple):
    """Columns are named by their position. Row k is line `first_line + k` of the file."""

    cells: pl.DataFrame
    first_line: int
    share_read: float


@dataclass
class Table:
    columns: list[str]
    sample: pl.DataFrame
    """The first rows, with every column."""
    batches: Callable[[Sequence[int], Collection[int]], Iterator[Batch]]
    """Read these columns. Those of the second argument may come as floats, if all their cells are such."""
    units: list[str] = field(default_factory=list)
    separator: str | None = None
    place: str = "line"
    notes: list[str] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)
    """The lines above the names."""
    with_later_headers: Callable[[], "Table | None"] = lambda: None
    """Search the file for headers that start other columns. If there are any, this table is spent."""


class Header(NamedTuple):
    columns: list[str]
    units: list[str]
    rows: int
    """How many rows come before the data."""
    titles: list[str]


def is_value(cell: str) -> bool:
    return len(cell) < 50 and _VALUE.fullmatch(cell) is not None


def find_header(head: Sequence[Sequence[str]]) -> Header:
    """Pick the row of names from among titles, export details, group names and units."""
    rows = [[tidy(cell) for cell in row] for row in head]
    check_width(max(map(len, rows), default=0))
    if not any(map(any, rows)):
        raise InputError("the file is empty; export it again")
    position = max(range(len(rows)), key=lambda row: _likeness_to_names(rows[row]))
    position = next((row for row in range(position) if _heads_a_block(rows, row, rows[position])), position)
    names = rows[position]
    if _likeness_to_names(names) <= 0:
        first = ", ".join(next(filter(any, rows)))
        raise InputError(f"no row of column names was found above {quote(first)}; add one")
    below = rows[position + 1] if position + 1 < len(rows) else []
    titles = [", ".join(filter(None, row)) for row in rows[:position]]
    if any(below) and not any(map(is_data, below)) and not _has_digits(below[0]):
        return Header(names, [unit.strip("[]()") for unit in below], position + 2, titles)
    return Header(names, [], position + 1, titles)


def check_width(columns: int) -> None:
    if columns > limits.COLUMNS:
        raise InputError(
            f"there are {columns:,} columns, above the limit of {limits.COLUMNS:,}; export fewer"
        )


def text_frame(rows: Sequence[Sequence[str | None]], positions: Sequence[int]) -> pl.DataFrame:
    cells = {str(i): [(row[i] or None) if i < len(row) else None for row in rows] for i in positions}
    return pl.DataFrame(cells, schema=dict.fromkeys(cells, pl.String))


def _heads_a_block(rows: Sequence[Sequence[str]], row: int, later: Sequence[str]) -> bool:
    """Whether this is a header too, with the time column of a `later` one and rows of its own."""
    time = next((i for i, name in enumerate(rows[row]) if name in later and is_time_name(name)), None)
    if time is None or any(map(is_value, rows[row])):
        return False
    stamps = {cells[time] for cells in rows[row + 1 : row + 4] if time < len(cells)}
    return len(stamps) == 3 and all(map(is_data, stamps))


def is_data(cell: str) -> bool:
    return is_value(cell) or re.search(r"(?<![-+\d])\d\d?:\d\d", cell) is not None


def _has_digits(cell: str) -> bool:
    return sum(map(str.isdigit, cell)) > 3


def _likeness_to_names(row: Sequence[str]) -> float:
    filled = [cell for cell in row if cell]
    words = {cell for cell in filled if not is_value(cell)}
    timed = any(map(is_time_name, words))
    # Beside a time column, channels may well be numbered: time, 1, 2, 3.
    values = [cell for cell in filled if cell not in words and not (timed and cell.isdigit())]
    return len(set(filled)) - 2 * len(values) + 1.5 * timed
