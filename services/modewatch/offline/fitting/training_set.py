"""Read recordings into one table to learn from."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np

from modewatch.core.sampling.names import matches, plain
from modewatch.core.wording import printable
from modewatch.offline.fitting.channels import drifts, worth_keeping
from modewatch.offline.recordings.label_ranges import read_label_ranges
from modewatch.offline.recordings.reader import Readable, ReadOptions, Recording, open_recordings, path_of
from modewatch_estimators.base.arrays import Flags, Floats
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.base.sensor_health import LARGEST_READING
from modewatch_estimators.learned.training.samples import Samples
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.fields import UNKNOWN_MODE

_FEWEST_ROWS = 50
_FEWEST_ROWS_OF_A_MODE = 3
_LONGEST_GAP = 8
"""Rows of NaN that stand for any longer gap. The estimator trusts no history across so many."""
_MOST_CELLS = 20_000_000
_WINDOW = 50_000


@dataclass(frozen=True)
class TrainingSet:
    samples: Samples
    times: Floats
    """Of each row, in its own recording."""
    period: float
    inputs: list[str]
    outputs: list[str]
    mode_names: list[str]
    notes: list[str]
    """What was left out, and why."""


def read_training_set(
    paths: Sequence[Readable],
    reading: ReadOptions,
    label: str | None,
    inputs: Sequence[str],
    outputs: Sequence[str] | None,
    on_recording: Callable[[Recording], None],
    labels_file: str | Path | None = None,
) -> TrainingSet:
    """The first recording settles the period and the channels. Without labels there is one mode."""
    named = [*inputs, *(outputs or [])]
    _check_names(named, label)
    channels = (
        named
        if outputs
        else [*inputs, *_other_channels(paths[0], reading, label, inputs)]
        if inputs
        else None
    )
    ranges = read_label_ranges(labels_file, reading, one_recording=len(paths) == 1) if labels_file else None
    recordings = open_recordings(paths[0], reading, channels=channels, label=label, ranges=ranges)
    first = recordings[0]
    channels = list(channels or first.channels)
    for path in paths[1:]:
        recordings += open_recordings(
            path, reading, channels=channels, period=first.period, label=label, ranges=ranges
        )
    unused_ranges = ranges.unused() if ranges else []
    for recording in recordings:
        on_recording(recording)
    try:
        times, values, labels = _stack(recordings, channels)
        kept, notes = worth_keeping(values, channels, named)
        notes += unused_ranges
        m, names = len(inputs), [name for name, keep in zip(channels, kept, strict=True) if keep]
        if len(names) == m:
            raise InputError(
                "no output is left to learn from: each is constant, a counter, an angle, mostly missing "
                "or an input"
            )
        u, y = (np.ascontiguousarray(part) for part in np.split(values[:, kept], [m], axis=1))
        samples = Samples(u, y, np.where(np.isnan(y).all(1), UNDECIDED, 0), 1)
        data = TrainingSet(samples, times, first.period, names[:m], names[m:], ["normal"], notes)
        if (whole := np.count_nonzero(_whole(samples))) < _FEWEST_ROWS:
            raise InputError(
                f"only {whole} samples have a value in every channel, and fit needs {_FEWEST_ROWS}; "
                "give a longer recording, fewer --outputs, or --hold for values that are stored on change"
            )
        source = label or (labels_file and str(labels_file))
        return _labelled(data, labels, source) if source else data
    except InputError as error:
        sources = ", ".join(printable(str(path_of(path) or "the frame")) for path in paths)
        raise InputError(f"{sources}: {error}") from None


def without_drifting_outputs(data: TrainingSet) -> TrainingSet:
    """For a model of one mode, which such a channel would soon put in `unknown` for good."""
    drifting = np.array([drifts(values[~np.isnan(values)]) for values in data.samples.y.T])
    if drifting.all():
        return data
    notes = [
        f"{quote(name)} is left out: it drifts out of its own range (--outputs keeps it)"
        for name in compress(data.outputs, drifting)
    ]
    samples = replace(data.samples, y=np.ascontiguousarray(data.samples.y[:, ~drifting]))
    return replace(
        data, samples=samples, outputs=list(compress(data.outputs, ~drifting)), notes=data.notes + notes
    )


def _check_names(named: list[str], label: str | None) -> None:
    spellings = Counter(plain(name) for name in [*named, *filter(None, [label])])
    for name in named:
        if spellings[plain(name)] > 1:
            raise InputError(f"{quote(name)} stands twice among --inputs, --outputs and --label; keep one")


def _other_channels(
    path: Readable, reading: ReadOptions, label: str | None, inputs: Sequence[str]
) -> list[str]:
    channels = open_recordings(path, reading, label=label)[0].channels
    taken = {position for name in inputs for position in matches(name, channels)}
    return [name for position, name in enumerate(channels) if position not in taken]


def _stack(recordings: list[Recording], channels: list[str]) -> tuple[Floats, Floats, list[str | None]]:
    if len(channels) > limits.CHANNELS:
        raise InputError(f"{len(channels)} channels are above the limit of {limits.CHANNELS}; give --outputs")
    if (cells := len(channels) * sum(recording.quality.samples for recording in recordings)) > _MOST_CELLS:
        raise InputError(
            f"{cells:,} values are above the limit of {_MOST_CELLS:,} that fit holds in memory; "
            "give a shorter recording, a longer --period or fewer --outputs"
        )
    times: list[Floats] = []
    parts: list[Floats] = []
    labels: list[str | None] = []
    for recording in recordings:
        due = -np.inf
        for window in recording.windows("training", _WINDOW):
            absent = round(min(abs(window.start - due) / window.period, _LONGEST_GAP)) if parts else 0
            values = np.column_stack([window.channels[name] for name in channels])
            parts += [
                np.full((absent, len(channels)), np.nan),
                np.where(np.abs(values) < LARGEST_READING, values, np.nan),
            ]
            times.append(window.start + np.arange(-absent, len(values)) * window.period)
            labels += [*[None] * absent, *(window.modes or [None] * len(values))]
            due = window.start + len(values) * window.period
    return np.concatenate(times), np.concatenate(parts), labels


def _whole(samples: Samples) -> Flags:
    whole: Flags = np.all(~np.isnan(samples.channels), axis=1)
    return whole


def _labelled(data: TrainingSet, labels: list[str | None], column: str) -> TrainingSet:
    found = [name for name in dict.fromkeys(labels) if name]
    if len(found) > limits.MODES:
        raise InputError(
            f"{quote(column)} holds {len(found):,} different values, and a model has at most {limits.MODES} "
            "modes; give --label the column that names the mode"
        )
    counts = Counter(name for name, whole in zip(labels, _whole(data.samples), strict=True) if whole)
    names, notes = [], list(data.notes)
    for name in found:
        if name == UNKNOWN_MODE:
            notes.append(f"samples labelled {quote(name)} are left out: that name is for what fits no mode")
        elif counts[name] < _FEWEST_ROWS_OF_A_MODE:
            notes.append(f"the mode {quote(name)} is left out: only {counts[name]} of its samples are whole")
        else:
            names.append(name)
    if sum(counts[name] for name in names) < _FEWEST_ROWS:
        raise InputError(
            f"{quote(column)} names the mode of fewer than {_FEWEST_ROWS} samples; label more of them"
        )
    index = {name: j for j, name in enumerate(names)}
    modes = np.array([index.get(name or "", UNDECIDED) for name in labels], np.int64)
    samples = replace(data.samples, labels=modes, modes=len(names))
    return replace(data, samples=samples, mode_names=names, notes=notes)
