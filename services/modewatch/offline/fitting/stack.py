"""Open recordings, and set them one after another, for a first fit and for a lesson alike."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from modewatch.core.wording import printable
from modewatch.offline.recordings.label_file import read_label_ranges
from modewatch.offline.recordings.reader import Readable, ReadOptions, Recording, open_recordings, path_of
from modewatch.offline.recordings.recording import label_codes
from modewatch_estimators.base.sensor_health import LARGEST_READING
from modewatch_estimators.learned.training.samples import GAP_ROWS
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError

ROWS_AT_ONCE = 50_000

_MOST_CELLS = 20_000_000
_FRAME = "the frame"


def open_all(
    paths: Sequence[Readable],
    reading: ReadOptions,
    label: str | None,
    labels_file: str | Path | None,
    channels: Sequence[str] | None,
    period: float | None,
) -> tuple[list[Recording], list[str]]:
    """The recordings, and notes on the ranges of labels that met none."""
    ranges = read_label_ranges(labels_file, reading, one_recording=len(paths) == 1) if labels_file else None
    recordings: list[Recording] = []
    for path in paths:
        recordings += open_recordings(
            path, reading, channels=channels, period=period, label=label, ranges=ranges
        )
        channels, period = list(channels or recordings[0].channels), recordings[0].period
    return recordings, ranges.unused() if ranges else []


def sources_of(paths: Sequence[Readable]) -> str:
    return ", ".join(printable(str(path_of(path) or _FRAME)) for path in paths)


def machines_of(recordings: list[Recording]) -> tuple[list[str], tuple[int, ...]]:
    """Their names, and the one of each recording. A file or frame without an asset is one by itself."""
    assets = [
        each.asset or (f"frame {i + 1}" if each.name == _FRAME else each.name)
        for i, each in enumerate(recordings)
    ]
    machines = list(dict.fromkeys(assets))
    return machines, tuple(map(machines.index, assets))


class Stack:
    """The recordings one after another, with a gap between."""

    def __init__(self, recordings: list[Recording], channels: list[str], *, labelled: bool) -> None:
        if len(channels) > limits.CHANNELS:
            raise InputError(
                f"{len(channels)} channels are above the limit of {limits.CHANNELS}; give --outputs"
            )
        if (
            cells := len(channels) * sum(recording.quality.samples for recording in recordings)
        ) > _MOST_CELLS:
            raise InputError(
                f"{cells:,} values are above the limit of {_MOST_CELLS:,} that fit holds in memory; "
                "give a shorter recording, a longer --period or fewer --outputs"
            )
        self.names = list(dict.fromkeys(name for each in recordings if labelled for name in each.labels[0]))
        self.firsts: list[int] = []
        index, rows = {name: i for i, name in enumerate(self.names)}, 0
        times, values, codes = [], [], []
        for recording in recordings:
            columns, period, due = (
                [recording.channels.index(name) for name in channels],
                recording.period,
                -np.inf,
            )
            own = np.array(
                [*(index[name] for name in (recording.labels[0] if labelled else [])), -1], np.int32
            )
            self.firsts.append(rows)
            for run in recording.runs(ROWS_AT_ONCE):
                start, part = run.start + run.first * period, run.values[columns].T
                absent = round(min(abs(start - due) / period, GAP_ROWS)) if rows else 0
                values += [
                    np.full((absent, len(channels)), np.nan),
                    np.where(np.abs(part) < LARGEST_READING, part, np.nan),
                ]
                times.append(start + np.arange(-absent, len(part)) * period)
                if labelled:
                    codes += [
                        np.full(absent, -1, np.int32),
                        own[label_codes(run.values[len(recording.channels)])],
                    ]
                due, rows = start + len(part) * period, rows + absent + len(part)
        self.times, self.values = np.concatenate(times), np.concatenate(values)
        self.codes = np.concatenate(codes) if labelled else np.empty(0, np.int32)
        """Positions in `names`, or -1."""
