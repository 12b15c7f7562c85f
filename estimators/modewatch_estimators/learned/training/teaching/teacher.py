"""Learn from the remembered samples and the new ones together, and keep what the old modes were held to."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.learned.training.assembly import Names
from modewatch_estimators.learned.training.learner import Learned, Progress, learn
from modewatch_estimators.learned.training.running import run
from modewatch_estimators.learned.training.samples import Samples
from modewatch_estimators.learned.training.teaching import lesson
from modewatch_estimators.learned.training.teaching.keeping import (
    dynamics_of,
    with_knowledge_of,
    with_settings_of,
)
from modewatch_estimators.learned.training.teaching.packing import CELLS, remembered, shortened, with_excerpt
from modewatch_estimators.learned.training.teaching.widening import widened
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.learned import LearnedModel

_MOST_CELLS = 3 * CELLS
"""However often a model is taught, its excerpt stays within this."""
_FEWEST_UNREMEMBERED = 50


class Recall(NamedTuple):
    """By mode: the samples, and the shares of them that the old and the taught model name."""

    samples: Floats
    before: Floats
    after: Floats


@dataclass(frozen=True)
class Taught:
    model: LearnedModel
    samples: Samples
    """All that it was learned from."""
    learned: Learned
    """The same samples, as a first fit takes them."""
    known: Recall
    """Of the old model's excerpt, or without one, of the samples that it labelled itself."""
    examples: Recall
    self_labelled: int


def teach(old: LearnedModel, given: Samples, names: Names, seed: int, progress: Progress) -> Taught:
    """The labels count the old modes first, in their order."""
    known, count, said = remembered(old), len(old.modes), run(old, given)
    filled = lesson.self_labelled(given, said.dated, count)
    is_self_labelled = (filled.labels >= 0) & (given.labels < 0)
    is_news = (given.labels >= 0) & (given.labels != said.dated)
    if known is None:
        _check_shows_all(old, filled)
        samples = examples = shortened(filled, _MOST_CELLS)
        known = replace(samples, labels=np.where(samples.labels < count, samples.labels, -1), modes=count)
        like = _likes(known, given)
    else:
        like = _likes(known, given)
        examples = lesson.around(filled, is_news)
        led_in = lesson.in_context(examples, known, like, _input_slopes(old), seed)
        samples = lesson.together(known, shortened(led_in, 2 * CELLS))
    learned = learn(samples, names, seed, lambda share: progress(0.9 * share), dynamics_of(old))
    model = with_settings_of(old, learned.model)
    if old.format == 2:
        model = widened(with_knowledge_of(old, model, like), examples)
    model = with_excerpt(model, samples, _MOST_CELLS)
    model.check()
    taught = Taught(
        model,
        samples,
        learned,
        _recall(run(old, known).reported, model, known),
        _recall(said.reported, model, given),
        int(is_self_labelled.sum()),
    )
    progress(1.0)
    return taught


def _check_shows_all(old: LearnedModel, samples: Samples) -> None:
    labels = samples.labels[(samples.labels >= 0) & ~np.isnan(samples.channels).any(1)]
    counts = np.bincount(labels, minlength=samples.modes)
    if lacking := [
        name for name, rows in zip(old.modes, counts, strict=False) if rows < _FEWEST_UNREMEMBERED
    ]:
        why = "is of format 1, which keeps" if old.format == 1 else "has"
        raise InputError(
            f"the model {old.name} {why} no excerpt of its training, and these recordings show too little of "
            f"{', '.join(map(quote, lacking))}; add a recording that shows more. It needs no labels "
            "where the model names the mode"
        )


def _likes(known: Samples, given: Samples) -> list[int]:
    """For each mode, the old one that it is most like."""
    added = range(known.modes, given.modes)
    return [*range(known.modes), *(lesson.nearest_mode(known, given.y[given.labels == j]) for j in added)]


def _input_slopes(model: LearnedModel) -> Floats:
    return np.array([[check.level[1:] for check in mode.checks or []] for mode in model.modes.values()])


def _recall(reported_by_old: Ints, new: LearnedModel, samples: Samples) -> Recall:
    rows = (samples.labels >= 0) & samples.informed
    labels = samples.labels[rows]
    counts = np.bincount(labels, minlength=samples.modes).astype(np.float64)
    before, after = (
        np.bincount(labels, reported[rows] == labels, samples.modes) / np.maximum(counts, 1)
        for reported in (reported_by_old, run(new, samples).reported)
    )
    return Recall(counts, before, after)
