"""What a first fit learns from: the channels and the modes that are worth keeping."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np

from modewatch.core.sampling.names import matches, plain
from modewatch.offline.fitting.channels import worth_keeping
from modewatch.offline.fitting.stack import ROWS_AT_ONCE, Stack, machines_of, open_all, sources_of
from modewatch.offline.recordings.reader import Readable, ReadOptions, Recording, open_recordings
from modewatch_estimators.base.arrays import Flags, Floats, Ints
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.learned.training.excerpt import excerpt_rows, taken
from modewatch_estimators.learned.training.samples import Samples
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.fields import UNKNOWN_MODE

_FEWEST_ROWS = 50
_FEWEST_ROWS_OF_A_MODE = 3


@dataclass(frozen=True)
class TrainingSet:
    samples: Samples
    times: Floats
    """Of each row, in its own recording."""
    period: float
    inputs: list[str]
    outputs: list[str]
    mode_names: list[str]
    machines: list[str]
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
    recordings, unused_ranges = open_all(paths, reading, label, labels_file, channels, None)
    channels = list(channels or recordings[0].channels)
    for recording in recordings:
        on_recording(recording)
    source = label or (labels_file and str(labels_file))
    try:
        used = [each for each in recordings if _has_labels(each)] if source else recordings
        data = _table(used or recordings, channels, len(inputs), named, source or None)
        notes = [*data.notes, *unused_ranges]
        if used and (unlabelled := len(recordings) - len(used)):
            notes.append(
                f"{unlabelled:,} of the {len(recordings):,} recordings have no labels, and are left out"
            )
        return _excerpt(replace(data, notes=notes))
    except InputError as error:
        raise InputError(f"{sources_of(paths)}: {error}") from None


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


def _has_labels(recording: Recording) -> bool:
    row = len(recording.channels)
    return any(np.isfinite(run.values[row]).any() for run in recording.runs(ROWS_AT_ONCE))


def _table(
    recordings: list[Recording], channels: list[str], m: int, named: list[str], label: str | None
) -> TrainingSet:
    stack = Stack(recordings, channels, labelled=bool(label))
    kept, notes = worth_keeping(stack.values, channels, named)
    names = list(compress(channels, kept))
    if len(names) == m:
        raise InputError(
            "no output is left to learn from: each is constant, a counter, an angle, mostly missing "
            "or an input"
        )
    u, y = (np.ascontiguousarray(stack.values[:, part]) for part in np.split(np.flatnonzero(kept), [m]))
    whole = ~(np.isnan(u).any(1) | np.isnan(y).any(1))
    if np.count_nonzero(whole) < _FEWEST_ROWS:
        raise InputError(
            f"only {np.count_nonzero(whole)} samples have a value in every channel, and fit needs "
            f"{_FEWEST_ROWS}; give a longer recording, fewer --outputs, or --hold for values that are "
            "stored on change"
        )
    if label:
        modes, labels = _modes(stack, whole, label, notes)
    else:
        modes, labels = ["normal"], np.where(np.isnan(y).all(1), UNDECIDED, 0)
    machines, numbers = machines_of(recordings)
    samples = Samples(u, y, labels, len(modes), tuple(stack.firsts), numbers)
    return TrainingSet(
        samples, stack.times, recordings[0].period, names[:m], names[m:], modes, machines, notes
    )


def _modes(stack: Stack, whole: Flags, column: str, notes: list[str]) -> tuple[list[str], Ints]:
    """The modes in the order in which they first show, and the mode of each row."""
    changes = stack.codes[np.diff(stack.codes, prepend=np.int32(-1)) != 0]
    found = [code for code in dict.fromkeys(changes.tolist()) if code >= 0 and stack.names[code]]
    if len(found) > limits.MODES:
        raise InputError(
            f"{quote(column)} holds {len(found):,} different values, and a model has at most {limits.MODES} "
            "modes; give --label the column that names the mode"
        )
    counts = np.bincount(stack.codes[whole] + 1, minlength=len(stack.names) + 1)[1:]
    kept = []
    for code in found:
        name = stack.names[code]
        if name == UNKNOWN_MODE:
            notes.append(f"samples labelled {quote(name)} are left out: that name is for what fits no mode")
        elif counts[code] < _FEWEST_ROWS_OF_A_MODE:
            notes.append(f"the mode {quote(name)} is left out: only {counts[code]} of its samples are whole")
        else:
            kept.append(code)
    if counts[kept].sum() < _FEWEST_ROWS:
        raise InputError(
            f"{quote(column)} names the mode of fewer than {_FEWEST_ROWS} samples; label more of them"
        )
    modes = np.full(len(stack.names) + 1, UNDECIDED)
    modes[kept] = np.arange(len(kept))
    return [stack.names[code] for code in kept], modes[stack.codes]


def _excerpt(data: TrainingSet) -> TrainingSet:
    rows = excerpt_rows(data.samples)
    if rows is None:
        return data
    note = (
        f"of {len(data.times):,} samples, {np.count_nonzero(rows >= 0):,} from all over them are learned from"
    )
    return replace(data, samples=taken(data.samples, rows), times=data.times[rows], notes=[*data.notes, note])
