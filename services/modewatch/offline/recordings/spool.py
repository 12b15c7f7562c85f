"""Parsed rows, kept in a temporary file and handed back in order of time."""

import tempfile
import weakref
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from modewatch.offline.recordings import limits
from modewatch.offline.recordings.table import batch_rows
from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.errors import InputError

_STRIDE = 256
_IN_MEMORY = 8_000_000
_ENDS = 9


class _Chunk(NamedTuple):
    """Sorted rows, stored column after column. `marks` holds every _STRIDE-th time."""

    offset: int
    rows: int
    marks: Floats
    last: float


class Spool:
    """An external merge sort. Rows come and go as arrays of shape (columns, rows), the time first."""

    def __init__(self) -> None:
        self.rows = 0
        self.shortest_step = np.inf
        self.ends: Floats = np.empty(0)
        """The few earliest and the few latest times, sorted."""
        self._width = 0
        self._chunks: list[_Chunk] = []
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    @property
    def rising(self) -> bool:
        """Whether each time came later than all before it."""
        return bool(self.shortest_step > 0)

    def add(self, columns: list[Floats]) -> None:
        times = columns[0]
        if not len(times):
            return
        step = np.diff(times).min(initial=np.inf)
        self.shortest_step = min(
            self.shortest_step, step, times[0] - self._chunks[-1].last if self._chunks else step
        )
        if step <= 0:
            order = np.argsort(times, kind="stable")
            columns, times = [column[order] for column in columns], times[order]
        self._chunks.append(_Chunk(self._file.seek(0, 2), len(times), times[::_STRIDE].copy(), times[-1]))
        try:
            for column in columns:
                self._file.write(np.ascontiguousarray(column, np.float64).data)
        except OSError as error:
            raise InputError(
                f"{tempfile.gettempdir()}: {error.strerror}; set TMPDIR to a larger disk"
            ) from None
        self.rows, self._width = self.rows + len(times), len(columns)
        self.ends = _outer(np.sort(np.r_[self.ends, _outer(times)]))

    def batches(self, first: float, last: float, width: int | None = None) -> Iterator[Floats]:
        """The rows from time `first` to `last`. Equal times keep their order, and share a batch."""
        marks = np.sort(np.concatenate([chunk.marks for chunk in self._chunks]))
        step = max(batch_rows(self._width) // _STRIDE, 1)
        cursors = [self._find(chunk, first)[0] for chunk in self._chunks]
        upcoming = np.array([chunk.marks[0] for chunk in self._chunks])
        bounds = marks[step::step]
        for bound in [*bounds[(bounds > first) & (bounds <= last)], np.nextafter(last, np.inf)]:
            parts = []
            for i in np.flatnonzero(upcoming < bound).tolist():
                end, upcoming[i] = self._find(self._chunks[i], bound)
                parts.append((self._chunks[i], cursors[i], end))
                cursors[i] = end
            if (rows := self._gather(parts, width or self._width)).size:
                yield rows

    def _gather(self, parts: list[tuple[_Chunk, int, int]], width: int) -> Floats:
        count = sum(end - begin for _, begin, end in parts)
        if count > limits.ROWS_AT_ONE_TIME + batch_rows(self._width) + _STRIDE * len(self._chunks):
            raise InputError(f"over {limits.ROWS_AT_ONE_TIME:,} rows have the same time; check --time-column")
        rows, filled = np.empty((width, count)), 0
        for chunk, begin, end in parts:
            for column in range(width):
                self._read(chunk, column, begin, rows[column, filled : filled + end - begin])
            filled += end - begin
        if self.rising or (rows[0, 1:] >= rows[0, :-1]).all():
            return rows
        return rows.take(np.argsort(rows[0], kind="stable"), axis=1)

    def _find(self, chunk: _Chunk, time: float) -> tuple[int, float]:
        """The first row that is not before a time, and its own time."""
        if chunk.last < time:
            return chunk.rows, np.inf
        begin = max(int(np.searchsorted(chunk.marks, time)) - 1, 0) * _STRIDE
        near = self._read(chunk, 0, begin, np.empty(min(_STRIDE + 1, chunk.rows - begin)))
        row = int(np.searchsorted(near, time))
        return begin + row, float(near[row])

    def _read(self, chunk: _Chunk, column: int, row: int, target: Floats) -> Floats:
        if len(target):
            self._file.seek(chunk.offset + 8 * (column * chunk.rows + row))
            self._file.readinto(target.data.cast("B"))
        return target


def _outer(times: Floats) -> Floats:
    return times if len(times) <= 2 * _ENDS else np.concatenate([times[:_ENDS], times[-_ENDS:]])
