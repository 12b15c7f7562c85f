"""Learn a model from recordings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from modewatch.offline.fitting.descriptions import describe_modes, with_descriptions
from modewatch.offline.fitting.model_text import save_model
from modewatch.offline.fitting.summary import confused_pairs, held_out_accuracy, summary_lines
from modewatch.offline.fitting.training_set import TrainingSet, read_training_set
from modewatch.offline.recordings.reader import Readable, ReadOptions, Recording, path_of
from modewatch_estimators.learned.training.assembly import Names
from modewatch_estimators.learned.training.learner import learn
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.learned import LearnedModel


@dataclass(frozen=True)
class Fit:
    """A learned model, and how it did on samples that it had not seen. Print it for a summary."""

    model: LearnedModel = field(repr=False)
    accuracy: float
    confused: list[tuple[str, str]]
    """The pairs of modes that the model cannot tell apart."""
    summary: str = field(repr=False)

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
    reading: ReadOptions | None = None,
    on_recording: Callable[[Recording], None] = lambda recording: None,
    progress: Callable[[float], None] = lambda share: None,
) -> Fit:
    """Learn the modes that the column `label` names, or discover `modes` of them.

    A recording is a file or a frame. `labels` is a file of time ranges, which overrule `label`.
    By default every column of numbers that is not an input is an output. `modes=1` takes the recordings
    as healthy, and gives a model that reports anything else as `unknown`.
    """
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
        with_descriptions(learned.model, descriptions),
        held_out_accuracy(data, learned),
        confused_pairs(data, learned),
        "\n".join(summary_lines(data, learned, descriptions, discovered=discovered)),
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
