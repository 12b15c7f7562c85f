"""The raw signals round an alarm, as they are stored, drawn and downloaded."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np
from sqlalchemy import Connection, select

from modewatch.core.spreadsheet import csv_line
from modewatch.online.history import tables
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.fields import check_format
from modewatch_schemas.window import Window

EVIDENCE_FORMAT = 1

_FLOAT = "<f8"
_POINTS_DRAWN = 2000


class Signals(msgspec.Struct, frozen=True):
    """Samples in order of time. Each `bytes` holds little-endian doubles, and NaN is a missing reading."""

    period: float
    times: bytes
    channels: dict[str, bytes]
    modes: list[str | None] | None = None

    @classmethod
    def of(cls, windows: Iterable[Window], start: float, end: float) -> "Signals | None":
        """The samples from `start` to `end`. Of those that came twice the first counts, as in a monitor."""
        kept = [window for window in windows if window.start <= end and last_time(window) >= start]
        if not kept:
            return None
        period, names = kept[-1].period, list(dict.fromkeys(name for each in kept for name in each.channels))
        times = np.concatenate([each.start + np.arange(length(each)) * each.period for each in kept])
        # Not quite a half, as a source may go on just half a period off its earlier samples.
        _, rows = np.unique(np.floor((times - times[0]) / period + 0.4937), return_index=True)
        rows = rows[(times[rows] >= start) & (times[rows] <= end)]

        def column(name: str) -> bytes:
            parts = [each.channels.get(name, np.full(length(each), np.nan)) for each in kept]
            return np.concatenate(parts)[rows].astype(_FLOAT).tobytes()

        modes = [mode for each in kept for mode in _modes(each)]
        given = [modes[row] for row in rows.tolist()] if any(modes) else None
        return cls(
            period, times[rows].astype(_FLOAT).tobytes(), {name: column(name) for name in names}, given
        )

    def windows(self) -> Iterator[Window]:
        """One for each run of samples with no gap. They name no asset."""
        times = self.sample_times
        steps = np.abs(np.diff(times) - self.period) > self.period / 100
        for first, end in pairwise([0, *(np.flatnonzero(steps) + 1).tolist(), len(times)]):
            channels = {name: self.values(name)[first:end] for name in self.channels}
            yield Window("", float(times[first]), self.period, channels)

    @property
    def sample_times(self) -> Floats:
        return _floats(self.times)

    def values(self, channel: str) -> Floats:
        raw = self.channels.get(channel)
        return np.full(len(self.sample_times), np.nan) if raw is None else _floats(raw)

    def gap_starts(self) -> Floats:
        """The time of the first sample that is absent, for each gap."""
        return self.sample_times[self._after_gaps() - 1] + self.period

    def _after_gaps(self) -> Ints:
        return np.flatnonzero(np.diff(self.sample_times) > 1.5 * self.period) + 1

    def drawn(self) -> dict[str, Any]:
        """The lowest and the highest reading of each few samples, with a break at each gap."""
        times, gaps = self.sample_times, self._after_gaps()
        firsts = np.union1d(np.arange(0, len(times), max(1, -(-len(times) // _POINTS_DRAWN))), gaps)
        breaks = np.searchsorted(firsts, gaps)

        def extremes(values: Floats, pick: np.ufunc) -> list[float]:
            return np.insert(pick.reduceat(values, firsts), breaks, np.nan).tolist()  # type: ignore[no-any-return]

        return {
            "period": self.period,
            "times": np.insert(times[firsts], breaks, self.gap_starts()).tolist(),
            "channels": [
                {
                    "name": name,
                    "low": extremes(_floats(raw), np.fmin),
                    "high": extremes(_floats(raw), np.fmax),
                }
                for name, raw in self.channels.items()
            ],
        }

    def csv(self) -> Iterator[bytes]:
        """A recording for `replay`, with every digit."""
        with_modes = self.modes is not None and "mode" not in self.channels
        yield csv_line(["time", *self.channels, *["mode"] * with_modes])
        for row, numbers in enumerate(self.csv_numbers(self.channels)):
            yield numbers + (csv_line(["", self.modes[row] or ""]) if self.modes and with_modes else b"\n")

    def csv_numbers(self, channels: Iterable[str]) -> Iterator[bytes]:
        """Each sample's time and readings."""
        columns = [each.tolist() for each in (self.sample_times, *map(self.values, channels))]
        for values in zip(*columns, strict=True):
            yield ",".join(repr(value) if abs(value) < np.inf else "" for value in values).encode()


class Evidence(msgspec.Struct, frozen=True, kw_only=True):
    """`healthy` is the same asset at a time with no alarm. The estimates say what the model expected."""

    format: int
    signals: Signals
    healthy: Signals | None = None
    estimates: list[Estimate] = msgspec.field(default_factory=list)


def stored_evidence(database: Connection, alarm_id: str) -> tuple[Evidence | None, bool]:
    """What is kept so far, and whether more is still being fetched."""
    row = database.execute(select(tables.evidence).where(tables.evidence.c.alarm_id == alarm_id)).first()
    if row is None or row.content is None:
        return None, row is not None and row.due_at is not None
    evidence = msgspec.msgpack.decode(row.content, type=Evidence)
    check_format(evidence.format, EVIDENCE_FORMAT, "evidence")
    return evidence, row.due_at is not None


def length(window: Window) -> int:
    return len(next(iter(window.channels.values()), ()))


def last_time(window: Window) -> float:
    return window.start + (length(window) - 1) * window.period


def _modes(window: Window) -> list[str | None]:
    given = list(window.modes or ())
    return given if len(given) == length(window) else [None] * length(window)


def _floats(raw: bytes) -> Floats:
    return np.frombuffer(raw, _FLOAT)
