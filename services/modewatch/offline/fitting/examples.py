"""Read the recordings that a learned model is to be taught, in its own channels and modes."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from modewatch.core.sampling.names import plain
from modewatch.offline.fitting.stack import Stack, machines_of, open_all, sources_of
from modewatch.offline.fitting.training_set import TrainingSet
from modewatch.offline.recordings.reader import Readable, ReadOptions, Recording
from modewatch_estimators.base.arrays import Flags, Ints
from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN
from modewatch_estimators.learned.training.samples import Samples
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.fields import UNKNOWN_MODE
from modewatch_schemas.learned import LearnedModel

_FEWEST_ROWS_OF_A_NEW_MODE = 20


def read_examples(
    model: LearnedModel,
    paths: Sequence[Readable],
    reading: ReadOptions,
    label: str | None,
    labels_file: str | Path | None,
    on_recording: Callable[[Recording], None],
) -> TrainingSet:
    """The model's modes come first, also those that the recordings do not show."""
    channels, period = [*model.inputs, *model.outputs], model.sample_period
    recordings, notes = open_all(paths, reading, label, labels_file, channels, period)
    for recording in recordings:
        on_recording(recording)
    try:
        stack = Stack(recordings, channels, labelled=True)
        modes, labels = _modes(model, stack, channels, notes)
    except InputError as error:
        raise InputError(f"{sources_of(paths)}: {error}") from None
    u, y = (np.ascontiguousarray(part) for part in np.split(stack.values, [len(model.inputs)], axis=1))
    machines, numbers = machines_of(recordings)
    samples = Samples(u, y, labels, len(modes), tuple(stack.firsts), numbers)
    return TrainingSet(samples, stack.times, period, model.inputs, model.outputs, modes, machines, notes)


def _modes(
    model: LearnedModel, stack: Stack, channels: list[str], notes: list[str]
) -> tuple[list[str], Ints]:
    modes, numbers = list(model.modes), np.full(len(stack.names) + 1, UNDECIDED)
    for code in dict.fromkeys(stack.codes[np.diff(stack.codes, prepend=np.int32(-1)) != 0].tolist()):
        if code < 0 or not (name := stack.names[code]):
            continue
        if name == UNKNOWN_MODE:
            notes.append(f"samples labelled {quote(name)} are left out: that name is for what fits no mode")
            numbers[code] = UNKNOWN
            continue
        alike = [j for j, mode in enumerate(modes) if plain(mode) == plain(name) != ""]
        numbers[code] = modes.index(name) if name in modes else alike[0] if alike else len(modes)
        if numbers[code] == len(modes):
            modes.append(name)
        if len(modes) > limits.MODES:
            raise InputError(
                f"with these labels the model would have over {limits.MODES} modes; "
                "give --label the column that names the mode"
            )
    labels = numbers[stack.codes]
    if not (labels[~np.isnan(stack.values[:, len(model.inputs) :]).all(1)] >= 0).any():
        raise InputError("no sample has a label; label the stretches that the model is to learn")
    for j in range(len(model.modes), len(modes)):
        _check_new_mode(modes[j], ~np.isnan(stack.values[labels == j]), channels)
    return modes, labels


def _check_new_mode(name: str, present: Flags, channels: list[str]) -> None:
    if (whole := np.count_nonzero(present.all(1))) >= _FEWEST_ROWS_OF_A_NEW_MODE:
        return
    cure = (
        "label more of them, or use the name of a mode that the model has"
        if len(present) < _FEWEST_ROWS_OF_A_NEW_MODE
        else f"{quote(channels[int(present.sum(0).argmin())])} is missing most often (see --hold)"
    )
    raise InputError(
        f"only {whole} samples of the new mode {quote(name)} have a value in every channel, and teaching "
        f"needs {_FEWEST_ROWS_OF_A_NEW_MODE}; {cure}"
    )
