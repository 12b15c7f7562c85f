"""Say what was learned, and how it did on held-out samples."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from modewatch.core.wording import counted, duration, printable
from modewatch.offline.fitting.training_set import TrainingSet
from modewatch_estimators.base.arrays import Ints
from modewatch_estimators.learned.training.learner import Learned

_CONFUSED = 0.25


def confused_pairs(data: TrainingSet, learned: Learned) -> list[tuple[str, str]]:
    """The pairs of modes of which one was often taken for the other."""
    shares = _confusion(data, learned)
    shares = shares / np.maximum(shares + np.diag(shares)[:, None], 1)
    return [
        (data.mode_names[i], data.mode_names[j])
        for i, j in combinations(range(len(shares)), 2)
        if max(shares[i, j], shares[j, i]) > _CONFUSED
    ]


def held_out_accuracy(data: TrainingSet, learned: Learned) -> float:
    return float(1 - learned.outcome.wrong / np.count_nonzero(data.samples.labels >= 0))


def summary_lines(
    data: TrainingSet, learned: Learned, descriptions: list[list[str]], *, discovered: bool
) -> Iterator[str]:
    names, outcome, samples = [printable(name) for name in data.mode_names], learned.outcome, data.samples
    yield f"{counted(len(names), 'mode')} in {counted(int(np.sum(samples.labels >= 0)), 'sample')}"
    for name, description in zip(names, descriptions, strict=True):
        for i, part in enumerate(description):
            yield f"  {'' if i else name:<{max(map(len, names))}}  {printable(part)}"
    yield from (f"Note: {note}" for note in data.notes)
    yield _method(data, learned)
    against = ", against the discovered modes and not the truth" if discovered else ""
    yield f"Held-out accuracy: {held_out_accuracy(data, learned):.1%}{against}"
    events = counted(outcome.false, "false event")
    if len(outcome.delays):
        delay = duration(max(float(np.median(outcome.delays)), 0) * data.period)
        events += (
            f", {len(outcome.delays):,} of {len(samples.starts) - 1:,} switches found, median delay {delay}"
        )
    yield f"Held-out events: {events}"
    for j in np.flatnonzero(np.bincount(samples.labels[samples.starts]) == 1) if len(names) > 1 else []:
        yield f"Warning: {names[j]} occurs only once, so it was tried on the stretch that it was learned from"
    pairs = confused_pairs(data, learned)
    for first, second in pairs:
        yield f"Warning: these sensors cannot tell {printable(first)} from {printable(second)}"
    if len(names) == 1:
        yield "Anything that does not fit this mode is reported as unknown."
    elif not pairs:
        yield "These sensors tell every pair of modes apart."
    yield "Thresholds and intervals are empirical: measured on held-out samples, and not guaranteed."


def _method(data: TrainingSet, learned: Learned) -> str:
    channels = [*data.inputs, *data.outputs]
    sources = [f"the dynamics, at order {learned.dynamics.order}"] if learned.rules.dynamics_weight else []
    for rule in learned.level_rules[:1]:
        sources.append(f"the level of {', '.join(printable(channels[c]) for c in rule.channels)}")
    return f"Judged by {' and by '.join(sources)}."


def _confusion(data: TrainingSet, learned: Learned) -> Ints:
    """Samples by label and reported mode. The start of a stretch is left out, since any answer takes time."""
    samples = data.samples
    late = samples.age >= samples.lengths[samples.stretch] // 3
    rows = late & (samples.labels >= 0) & (learned.reported >= 0)
    cells = samples.labels[rows] * samples.modes + learned.reported[rows]
    return np.bincount(cells, minlength=samples.modes**2).reshape(samples.modes, -1)
