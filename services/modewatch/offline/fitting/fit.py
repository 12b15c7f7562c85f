"""Learn a model from recordings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Literal

import msgspec

from modewatch.config.model_file import load_model
from modewatch.offline.fitting.descriptions import describe_modes, with_descriptions
from modewatch.offline.fitting.examples import read_examples
from modewatch.offline.fitting.model_text import save_model
from modewatch.offline.fitting.summary import confused_pairs, held_out_accuracy, summary_lines
from modewatch.offline.fitting.teaching_report import TeachingReport
from modewatch.offline.fitting.training_set import TrainingSet, read_training_set
from modewatch.offline.recordings.reader import Readable, ReadOptions, Recording, path_of
from modewatch_estimators.learned.training.assembly import Names
from modewatch_estimators.learned.training.learner import learn
from modewatch_estimators.learned.training.teaching.packing import with_excerpt
from modewatch_estimators.learned.training.teaching.teacher import teach
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.learned import LearnedModel
from modewatch_schemas.model import Model

KEEPS_CHANNELS = "--from keeps the model's modes and channels; leave out --modes, --inputs and --outputs"


@dataclass(frozen=True)
class Fit:
    """A learned model, and how it did on samples that it had not seen. Print it for a summary."""

    model: LearnedModel = field(repr=False)
    accuracy: float
    confused: list[tuple[str, str]]
    """The pairs of modes that the model cannot tell apart."""
    summary: str = field(repr=False)
    losses: list[str] = field(default_factory=list)
    """What a taught model does worse than the one that it was taught from."""

    def save(self, path: str | Path) -> None:
        save_model(self.model, path)

    def __str__(self) -> str:
        return self.summary


def fit(
    *recordings: Readable,
    label: str | None = None,
    labels: str | Path | None = None,
    modes: int | Literal["auto"] | None = None,
    inputs: Sequence[str] = (),
    outputs: Sequence[str] | None = None,
    name: str | None = None,
    seed: int = 0,
    from_model: Model | str | Path | None = None,
    reading: ReadOptions | None = None,
    on_recording: Callable[[Recording], None] = lambda recording: None,
    progress: Callable[[float], None] = lambda share: None,
) -> Fit:
    """Learn the modes that the column `label` names, or discover `modes` of them.

    A recording is a file or a frame. `labels` is a file of time ranges, which overrule `label`.
    By default every column of numbers that is not an input is an output. `modes=1` takes the recordings
    as healthy, and gives a model that reports anything else as `unknown`.
    `from_model` is a learned model, which is taught the labelled samples and keeps what it knew.
    """
    if from_model is not None:
        old = _teachable(from_model, bool(label or labels), bool(modes or inputs or outputs))
        _check_request(recordings, True, None, seed)
        data = read_examples(old, recordings, reading or ReadOptions(), label, labels, on_recording)
        return _taught(old, data, name or old.name, seed, progress)
    _check_request(recordings, bool(label or labels), modes, seed)
    inputs, outputs = (
        [names] if isinstance(names, str) else list(names or []) for names in (inputs, outputs)
    )
    data = read_training_set(
        recordings, reading or ReadOptions(), label, inputs, outputs, on_recording, labels
    )
    discovered = modes not in (None, 1)
    if discovered:
        data = _discovered(data, modes if isinstance(modes, int) else None, seed, lambda s: progress(s / 2))
    name = (name or (path_of(recordings[0]) or Path("model")).stem)[: limits.NAME_LENGTH]
    names = Names(name, data.period, data.inputs, data.outputs, data.mode_names)
    learned = learn(
        data.samples, names, seed, lambda share: progress((share + discovered) / (1 + discovered))
    )
    descriptions = describe_modes(data, learned)
    return Fit(
        _as_read(with_excerpt(with_descriptions(learned.model, descriptions), data.samples)),
        held_out_accuracy(data, learned),
        confused_pairs(data, learned),
        "\n".join(summary_lines(data, learned, descriptions, discovered=discovered)),
    )


def _as_read(model: LearnedModel) -> LearnedModel:
    """Its file would turn a 0 into 0.0, and so change the fingerprint and every event's id."""
    return msgspec.json.decode(msgspec.json.encode(model), type=LearnedModel)


def _teachable(given: Model | str | Path, labelled: bool, reshaped: bool) -> LearnedModel:
    model = load_model(given) if isinstance(given, str | PathLike) else given
    if not isinstance(model, LearnedModel):
        raise InputError(f"{model.name} is a state-space model, and cannot be taught; use refine")
    if reshaped:
        raise InputError(KEEPS_CHANNELS)
    if not labelled:
        raise InputError(f"teaching {model.name} needs labels; give --label COLUMN or --labels FILE")
    return model


def _taught(
    old: LearnedModel, examples: TrainingSet, name: str, seed: int, progress: Callable[[float], None]
) -> Fit:
    names = Names(name[: limits.NAME_LENGTH], old.sample_period, old.inputs, old.outputs, examples.mode_names)
    taught = teach(old, examples.samples, names, seed, progress)
    report = TeachingReport(old, examples, taught)
    return Fit(
        _as_read(with_descriptions(taught.model, report.descriptions)),
        held_out_accuracy(report.data, taught.learned),
        confused_pairs(report.data, taught.learned),
        "\n".join(report.lines()),
        report.losses,
    )


def _check_request(recordings: Sequence[object], labelled: bool, modes: object, seed: int) -> None:
    if not recordings:
        raise InputError("fit needs at least one recording")
    if labelled == (modes is not None):
        raise InputError(
            "give either --label COLUMN, where a column names the mode, or --labels FILE, or --modes: "
            "a number, auto to find it, or 1 for healthy data"
        )
    if modes not in (None, "auto") and not (type(modes) is int and 1 <= modes <= limits.MODES):
        raise InputError(f"--modes is {quote(modes)}; give auto, or a number from 1 to {limits.MODES}")
    if seed < 0:
        raise InputError(f"--seed is {seed}; give 0 or more")


def _discovered(
    data: TrainingSet, modes: int | None, seed: int, progress: Callable[[float], None]
) -> TrainingSet:
    from modewatch_estimators.learned.training.discovery import discover

    samples = discover(data.samples, modes, seed, progress)
    notes = list(data.notes)
    if modes and samples.modes < modes:
        notes.append(f"the recordings show only {samples.modes} of the {modes} modes that were asked for")
    names = [f"mode_{j + 1}" for j in range(samples.modes)]
    return replace(data, samples=samples, mode_names=names, notes=notes)
