"""CSV and its relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from itertools import islice, takewhile

import numpy as np
import polars as pl

from modewatch.core.sampling.names import plain, tidy
from modewatch.offline.recordings import limits
from modewatch.offline.recordings.delimited_sections import (
    TITLE,
    Section,
    block_names,
    cut_at_headers,
    lines_with,
    place_columns,
)
from modewatch.offline.recordings.roles import is_time_name
from modewatch.offline.recordings.source import Source
from modewatch.offline.recordings.table import (
    HEAD_ROWS,
    SAMPLE_ROWS,
    SURPLUS,
    Batch,
    Header,
    Table,
    check_width,
    find_header,
    is_data,
    is_value,
    text_frame,
)
from modewatch.offline.recordings.threads import worked_ahead
from modewatch_schemas.errors import InputError

_SEPARATORS = "\t;|, "


def read_delimited(source: Source, charset: str | None) -> Table:
    lines = next(source.blocks(charset), b"").split(b"\n", HEAD_ROWS + SAMPLE_ROWS)[:-1]
    head = [line.decode().rstrip("\r") for line in lines]
    if sum(line.count("\0") for line in head[:3]) > 2:
        raise InputError("this is not a table; modewatch reads CSV, TSV, JSON Lines, Parquet and xlsx")
    separator = max(_SEPARATORS, key=lambda candidate: _fit(head[: 2 * HEAD_ROWS], candidate))
    header = find_header([_split(line, separator) for line in head[:HEAD_ROWS]])
    rows = [_split(line, separator) for line in islice(head, header.rows, None)]
    if _has_row_names(header.columns, rows):
        header = header._replace(columns=["", *header.columns], units=header.units and ["", *header.units])
    return _Text(source, charset, separator, header, rows).table()


class _Text:
    def __init__(
        self, source: Source, charset: str | None, separator: str, header: Header, rows: list[list[str]]
    ) -> None:
        self._source, self._charset, self._separator, self._header = source, charset, separator, header
        self._columns, self._notes = list(header.columns), list[str]()
        width = len(header.columns)
        self._sections = [Section(header.rows, list(range(width)))]
        self._block_names: dict[int, str] = {}
        self._sample = text_frame(rows[: limits.BATCH_CELLS // width], range(width))
        # Some programs leave out the empty cells at the end of a row.
        self._fewest_cells = min(width, min(map(len, filter(any, rows)), default=0))

    def table(self) -> Table:
        header = self._header
        return Table(
            self._columns,
            self._sample,
            self._batches,
            header.units,
            self._separator,
            notes=self._notes,
            titles=header.titles,
            with_later_headers=self._with_later_headers,
        )

    def _batches(self, wanted: Sequence[int], numeric: Collection[int]) -> Iterator[Batch]:
        def batch(text: bytes, lines: int, first: int, section: Section, share: float) -> Batch:
            return Batch(self._cells(text, lines, section, wanted, numeric), first, share)

        notes: list[str] = []
        pieces = self._pieces(max(4 * limits.BATCH_CELLS // (len(wanted) + 1), 16), notes)
        yield from worked_ahead(partial(batch, *piece, self._source.share_read()) for piece in pieces)
        self._notes += [note for note in notes if note not in self._notes]

    def _pieces(self, most_lines: int, notes: list[str]) -> Iterator[tuple[bytes, int, int, Section]]:
        """The text below the header. Each piece comes with its count of lines, and its first's number."""
        source, skip, line = self._source, self._header.rows, self._header.rows + 1
        for block in source.blocks(self._charset):
            if (
                source.ends_mid_line
                and len(_split(block.decode().rstrip("\r\n"), self._separator)) < self._fewest_cells
            ):
                notes.append(f"left out line {line}, in which the file is cut short")
                return
            if skip:
                block, skip = b"".join(block.split(b"\n", skip)[skip:]), 0
            for part, count in _bounded(block, most_lines):
                for piece, first, section in cut_at_headers(part, line, self._sections):
                    yield piece, count if piece is part else piece.count(b"\n"), first, section
                line += count

    def _cells(
        self, text: bytes, lines: int, section: Section, wanted: Sequence[int], numeric: Collection[int]
    ) -> pl.DataFrame:
        if len(self._sections) == 1:
            return _parse(text, lines, self._separator, len(section.places), wanted, numeric)
        own = {place: position for position, place in enumerate(section.places) if place in wanted}
        cells = _parse(text, lines, self._separator, len(section.places), list(own.values()) or [0], ())
        columns = {i: pl.col(str(own[i])) if i in own else pl.lit(None, pl.String) for i in wanted}
        if self._block_names and (title := len(self._columns) - 1) in columns:
            filled = pl.any_horizontal(pl.all().is_not_null())
            columns[title] = pl.when(filled).then(pl.lit(self._block_names[section.line]))
        return cells.select(*(column.alias(str(i)) for i, column in columns.items()), SURPLUS)

    def _with_later_headers(self) -> Table | None:
        """A later header is a line of names, among which is that of the time."""
        if (time := next(filter(is_time_name, self._columns), None)) is None:
            return None
        sections = self._sections[:1]
        for line, text, above in lines_with(self._source.blocks(self._charset), time.encode()):
            names = [tidy(cell) for cell in _split(text, self._separator)]
            if time not in names or len(names) < 2 or any(map(is_value, names)):
                continue
            if line <= self._header.rows:
                sections[0] = sections[0]._replace(titles=self._titles(above))
                continue
            titles = self._titles(above[max(len(above) - (line - sections[-1].line - 1), 0) :])
            sections.append(Section(line, place_columns(names, self._columns), titles))
            check_width(len(self._columns))
        self._block_names = block_names(sections)
        if not self._block_names and all(section.places == sections[0].places for section in sections):
            return None
        self._sections, self._columns = sections, [*self._columns, *[TITLE] * bool(self._block_names)]
        self._fewest_cells = min(self._fewest_cells, *(len(section.places) for section in sections))
        everything, share = range(len(self._columns)), max(SAMPLE_ROWS // len(self._sections), 20)
        starts = {section.line + 1 for section in self._sections[: SAMPLE_ROWS // 10]}
        parts = [
            each.cells.head(share) for each in self._batches(everything, ()) if each.first_line in starts
        ]
        self._sample = pl.concat(parts).drop(SURPLUS) if parts else text_frame([], everything)
        return self.table()

    def _titles(self, lines: Sequence[str]) -> list[list[str]]:
        """The last of these lines, as far back as they hold no data."""
        rows = [[tidy(cell) for cell in _split(line.rstrip("\r"), self._separator)] for line in lines]
        titles = takewhile(_is_title, reversed(rows))
        return [list(filter(None, row)) for row in titles][::-1]


def _is_title(row: Sequence[str]) -> bool:
    """It may give one number or date after a word, as in `Samples;300`."""
    data = [position for position, cell in enumerate(row) if is_data(cell)]
    return not data or (data == [1] and not any(row[2:])) or (not any(row[1:]) and not row[0][0].isdigit())


def _has_row_names(names: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """R writes no name above the names of its rows. A decimal comma also makes a cell too many."""
    rows = [row for row in rows[:HEAD_ROWS] if any(row)]
    if len(rows) < 2 or any(len(row) != len(names) + 1 for row in rows) or not any(row[-1] for row in rows):
        return False
    if len(set(firsts := [row[0] for row in rows])) < len(rows):
        return False
    timed = [i for i, name in enumerate(names) if is_time_name(name, surely=True) or plain(name) == "date"]
    if not timed:
        counted = firsts == [str(i + 1) for i in range(len(rows))]
        return counted or not any(re.fullmatch(r"[-+\d.]*", cell) for cell in firsts)
    stamps = pl.Series([row[timed[0] + 1] for row in rows])
    if stamps.str.contains(r"\d[-/:]\d|\d\.\d+\.\d").all():
        return True
    numbers = stamps.str.replace(",", ".").cast(pl.Float64, strict=False)
    rising = not numbers.null_count() and bool((numbers.diff() > 0).all())
    return rising and all(cell.isdigit() or not is_value(cell) for cell in firsts)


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
