"""JSON Lines, or one JSON array: an object for each row. Nested objects are flattened."""

import json
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import msgspec
import polars as pl

from modewatch.core.sampling.names import tidy
from modewatch.offline.recordings import limits
from modewatch.offline.recordings.source import Source
from modewatch.offline.recordings.table import SAMPLE_ROWS, Batch, Table, check_width
from modewatch_schemas.errors import InputError, quote

_Row = dict[str, str | int | float | bool | None]
_Part = tuple[list[_Row], int, float]
"""Rows, the line of the first, and the share of the file that has been read."""

_DEPTH = 3
_FLAT = msgspec.json.Decoder(_Row)


def read_json_lines(source: Source, charset: str | None, *, array: bool) -> Table:
    whole = _array(source) if array else None

    def parts() -> Iterator[_Part]:
        return _lines(source, charset) if whole is None else iter([(whole, 1, 1.0)])

    # A key may first appear on any line: Telegraf, for one, leaves out a field that has no value.
    found: dict[str, object] = {}
    head: list[_Row] = []
    for rows, _, _ in parts():
        head += rows[: SAMPLE_ROWS - len(head)]
        for row in rows:
            found.update(row)
        check_width(len(found))
    keys = list(found)

    def batches(wanted: Sequence[int], numeric: Collection[int]) -> Iterator[Batch]:
        step = limits.batch_rows(len(keys))
        for rows, line, share in parts():
            for first in range(0, len(rows), step):
                part = rows[first : first + step]
                cells = {str(i): _column(part, keys[i], numeric=i in numeric) for i in wanted}
                yield Batch(pl.DataFrame(cells), line + first, share)

    head = head[: limits.batch_rows(len(keys))]
    sample = pl.DataFrame({str(i): _column(head, key, numeric=False) for i, key in enumerate(keys)})
    return Table(list(map(tidy, keys)), sample, batches, place="object" if array else "line")


def _column(rows: list[_Row], key: str, *, numeric: bool) -> pl.Series:
    cells = [row.get(key) for row in rows]
    if numeric and set(map(type, cells)) <= {float, type(None)}:
        return pl.Series(cells, dtype=pl.Float64)
    return pl.Series([None if cell is None else str(cell) or None for cell in cells], dtype=pl.String)


def _lines(source: Source, charset: str | None) -> Iterator[_Part]:
    number = 1
    for block in source.blocks(charset):
        lines = block.split(b"\n")[:-1]
        rows = [_row(line, number + offset) for offset, line in enumerate(lines)]
        yield rows, number, source.share_read()
        number += len(lines)


def _row(line: bytes, number: int) -> _Row:
    try:
        return _FLAT.decode(line)
    except (ValueError, RecursionError):
        if not line.strip():
            return {}
    if not isinstance(data := _decode(line), dict):
        shown = quote(line.decode().strip())
        raise InputError(f"line {number} is not a whole JSON object: {shown}; mend or remove that line")
    return _flatten(data, {}, _DEPTH)


def _array(source: Source) -> list[_Row]:
    with source.open() as stream:
        text = stream.read(limits.JSON_ARRAY_BYTES + 1)
    if len(text) > limits.JSON_ARRAY_BYTES:
        raise InputError(f"a JSON array may have {limits.JSON_ARRAY_BYTES:,} bytes; write an object per line")
    if not isinstance(data := _decode(text), list) or not all(isinstance(row, dict) for row in data):
        raise InputError(f"this is not a JSON array of objects{_first_fault(text)}; write an object per line")
    return [_flatten(row, {}, _DEPTH) for row in data]


def _first_fault(text: bytes) -> str:
    try:
        json.loads(text)
    except json.JSONDecodeError as error:
        return f" (line {error.lineno}: {quote(error.doc[error.pos : error.pos + 20])} is out of place)"
    except (ValueError, RecursionError):
        pass
    return ""


def _decode(text: bytes) -> Any:
    # The second is slower, and takes NaN.
    for decode in (msgspec.json.decode, json.loads):
        try:
            return decode(text)
        except (ValueError, RecursionError):
            continue
    return None


def _flatten(data: dict[str, Any], row: _Row, depth: int, path: str = "") -> _Row:
    for key, value in data.items():
        if isinstance(value, dict) and depth:
            # Telegraf's fields are the channels themselves.
            _flatten(value, row, depth - 1, "" if key == "fields" else f"{path}{key}.")
        elif isinstance(value, dict | list):
            row[_text(path + key)] = "[...]"
        else:
            row[_text(path + key)] = _text(value) if isinstance(value, str) else value
    return row


def _text(text: str) -> str:
    """JSON can spell half a character, which UTF-8 cannot."""
    return text if text.isascii() else text.encode(errors="replace").decode()
