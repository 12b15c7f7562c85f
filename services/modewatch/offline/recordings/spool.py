"""Parsed rows, kept in a temporary file and handed back in order of time."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from modewatch.offline.recordings import limits
from modewatch.offline.recordings.spool_file import SpoolFile
from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.errors import InputError

_STRIDE = 256
_ENDS = 9
_LONG_CHUNK = 4096


class _Chunk(NamedTuple):
    """Sorted rows, stored column after column. `marks` holds every _STRIDE-th time."""

    offset: int
    rows: int
    marks: Floats
    last: float


class Spool:
    """An external merge sort. Rows come and go as arrays of shape (columns, rows), the time first."""

    def __init__(self, file: SpoolFile) -> None:
        self.rows = 0
        self.shortest_step = np.inf
        self.ends: Floats = np.empty(0)
        """The few earliest and the few latest times, sorted."""
        self._width = 0
        self._chunks: list[_Chunk] = []
        self._file = file

    @property
    def rising(self) -> bool:
        """Whether each time came later than all before it."""
        return bool(self.shortest_step > 0)

    @property
    def crowded(self) -> bool:
        """Whether rows came out of order, or some much sooner than most."""
        return bool(self.shortest_step <= (self.ends[-1] - self.ends[0]) / self.rows / 3)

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
        self._chunks.append(
            _Chunk(self._file.append(columns), len(times), times[::_STRIDE].copy(), times[-1])
        )
        self.rows, self._width = self.rows + len(times), len(columns)
        self.ends = _outer(np.sort(np.r_[self.ends, _outer(times)]))

    def batches(self, first: float, last: float) -> Iterator[Floats]:
        """The rows from time `first` to `last`. Equal times keep their order, and share a batch."""
        marks = np.sort(np.concatenate([chunk.marks for chunk in self._chunks]))
        step = max(limits.batch_rows(self._width) // _STRIDE, 1)
        cursors = [self._find(chunk, first)[0] for chunk in self._chunks]
        upcoming = np.array([chunk.marks[0] for chunk in self._chunks])
        bounds = marks[step::step]
        for bound in [*bounds[(bounds > first) & (bounds <= last)], np.nextafter(last, np.inf)]:
            parts = []
            for i in np.flatnonzero(upcoming < bound).tolist():
                end, upcoming[i] = self._find(self._chunks[i], bound)
                parts.append((self._chunks[i], cursors[i], end))
                cursors[i] = end
            if (rows := self._gather(parts)).size:
                yield rows

    def _gather(self, parts: list[tuple[_Chunk, int, int]]) -> Floats:
        count = sum(end - begin for _, begin, end in parts)
        if count > limits.ROWS_AT_ONE_TIME + limits.batch_rows(self._width) + _STRIDE * len(self._chunks):
            raise InputError(f"over {limits.ROWS_AT_ONE_TIME:,} rows have the same time; check --time-column")
        rows, filled = np.empty((self._width, count)), 0
        for chunk, begin, end in parts:
            for column in range(self._width):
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
            self._file.read(chunk.offset + 8 * (column * chunk.rows + row), target)
        return target


class Spools:
    """A spool for each asset, all in one file. Mixed rows wait until there are enough for long chunks."""

    def __init__(self) -> None:
        self._by_asset: dict[int, Spool] = {}
        self._file = SpoolFile()
        self._waiting: list[list[Floats]] = []
        self._cells = 0

    def add(self, columns: list[Floats], assets: Floats | None) -> None:
        if not len(columns[0]):
            return
        if assets is None:
            self._spool(0).add(columns)
            return
        # Machines that follow one another need no sorting.
        turns = np.flatnonzero(assets[1:] != assets[:-1]) + 1
        if not self._waiting and len(turns) * _LONG_CHUNK <= len(assets):
            for begin, end in pairwise([0, *turns, len(assets)]):
                self._spool(int(assets[begin])).add([column[begin:end] for column in columns])
            return
        self._waiting.append([assets, *columns])
        self._cells += len(assets) * (len(columns) + 1)
        if self._cells > 4 * limits.BATCH_CELLS:
            self._deal()

    def finish(self) -> dict[int, Spool]:
        self._deal()
        return self._by_asset

    def _deal(self) -> None:
        if not self._waiting:
            return
        assets, *columns = (np.concatenate(parts) for parts in zip(*self._waiting, strict=True))
        self._waiting, self._cells = [], 0
        # NumPy sorts short integers by their digits, in linear time.
        codes = assets.astype(np.uint16)
        order, counts = np.argsort(codes, kind="stable"), np.bincount(codes)
        for asset, rows in enumerate(np.split(order, np.cumsum(counts)[:-1])):
            if len(rows):
                self._spool(asset).add([column[rows] for column in columns])

    def _spool(self, asset: int) -> Spool:
        if asset not in self._by_asset:
            self._by_asset[asset] = Spool(self._file)
        return self._by_asset[asset]


def _outer(times: Floats) -> Floats:
    return times if len(times) <= 2 * _ENDS else np.concatenate([times[:_ENDS], times[-_ENDS:]])
