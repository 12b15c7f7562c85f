"""Say what was learned, and how it did on held-out samples."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from modewatch.core.wording import counted, duration, printable
from modewatch.offline.checking.sensitivity import TITLE, sensitivity_table, smallest_changes
from modewatch.offline.fitting.descriptions import description_lines
from modewatch.offline.fitting.training_set import TrainingSet
from modewatch_estimators.base.arrays import Flags, Ints
from modewatch_estimators.learned.bank.rules import Settings
from modewatch_estimators.learned.ensemble.design import design_of
from modewatch_estimators.learned.ensemble.explanations import smallest_outliers
from modewatch_estimators.learned.training.learner import Learned
from modewatch_schemas.learned import LearnedModel

_CONFUSED, _RARELY = 0.25, 0.5
_LISTED_MACHINES = 5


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
    return _accuracy(data, learned, data.samples.labels >= 0)


def summary_lines(
    data: TrainingSet, learned: Learned, descriptions: list[list[str]], *, discovered: bool
) -> Iterator[str]:
    names, samples = [printable(name) for name in data.mode_names], data.samples
    yield f"{counted(len(names), 'mode')} in {counted(int(np.sum(samples.labels >= 0)), 'sample')}"
    yield from description_lines(names, descriptions)
    yield from (f"Note: {note}" for note in data.notes)
    if learned.distrusted:
        drifting = ", ".join(map(printable, learned.distrusted))
        yield f"Note: the level of {drifting} drifts, and does not count in naming the mode"
        if set(learned.distrusted) - set(learned.model.inputs):
            yield "Note: if such a channel drives the machine, as the weather does, name it in --inputs"
    if len(names) > 1:
        yield _method(learned.model)
    yield from _held_out(data, learned, discovered=discovered)
    yield from _verdict(data, learned, names)
    yield f"{TITLE}:"
    yield from sensitivity_table(smallest_changes(learned.model))
    yield "Thresholds and intervals are empirical: measured on held-out samples, and not guaranteed."
    yield "A fault in a mode's first samples passes for the machine's own level, unless it reaches:"
    yield from _outlier_table(learned.model)


def _outlier_table(model: LearnedModel) -> list[str]:
    sizes = smallest_outliers(design_of(model, Settings())).tolist()
    by_output = (dict(zip(model.outputs, own, strict=True)) for own in sizes)
    return sensitivity_table(dict(zip(model.modes, by_output, strict=True)))


def _accuracy(data: TrainingSet, learned: Learned, rows: Flags) -> float:
    return float(np.mean((learned.reported == data.samples.labels)[rows & data.samples.informed]))


def _held_out(data: TrainingSet, learned: Learned, *, discovered: bool) -> Iterator[str]:
    samples, outcome = data.samples, learned.outcome
    against = ", against the discovered modes and not the truth" if discovered else ""
    left_out = ", on whole recordings that were left out" if len(samples.machine_folds) else ""
    yield f"Held-out accuracy: {held_out_accuracy(data, learned):.1%}{left_out}{against}"
    if left_out:
        machine = np.where(
            (samples.labels >= 0) & samples.informed, np.take(samples.machines, samples.recording), -1
        )
        each = sorted(
            (_accuracy(data, learned, machine == i), data.machines[i])
            for i in np.unique(machine[machine >= 0])
        )
        listed = ", ".join(f"{printable(name)} {share:.1%}" for share, name in each[:_LISTED_MACHINES])
        yield f"  {'the worst: ' * (len(each) > _LISTED_MACHINES)}{listed}"
    events = counted(outcome.false, "false event")
    if switches := np.count_nonzero(samples.switched):
        events += f", {len(outcome.delays):,} of {switches:,} switches found"
    if len(outcome.delays):
        events += f", median delay {duration(max(float(np.median(outcome.delays)), 0) * data.period)}"
    yield f"Held-out events: {events}"


def _verdict(data: TrainingSet, learned: Learned, names: list[str]) -> Iterator[str]:
    samples = data.samples
    if len(names) == 1:
        yield "Anything that does not fit this mode is reported as unknown."
        return
    modes, machines = (
        samples.labels[samples.starts],
        np.take(samples.machines, samples.recording[samples.starts]),
    )
    right = samples.labels[(learned.reported == samples.labels) & (samples.labels >= 0)]
    named, pairs = (
        np.bincount(right, minlength=len(names)) / np.bincount(samples.labels + 2)[2:],
        confused_pairs(data, learned),
    )
    for j, name in enumerate(names):
        if np.count_nonzero(modes == j) == 1:
            yield f"Warning: {name} occurs only once, so it was tried on the stretch that it was learned from"
        elif len(samples.machine_folds) and not np.ptp(machines[modes == j]):
            yield f"Warning: {name} occurs in one recording only, so it was not tried on another"
        if not named[j]:
            yield f"Warning: {name} was never named on held-out samples"
        elif named[j] < _RARELY:
            yield f"Warning: {name} was named for only {named[j]:.0%} of its held-out samples"
    for first, second in pairs:
        yield f"Warning: the model cannot tell {printable(first)} from {printable(second)}"
    if not pairs and named.min() >= _RARELY:
        yield "The model tells every pair of modes apart."


def _method(model: LearnedModel) -> str:
    assert model.classifier
    assert model.empirical
    classifier, order = model.classifier, len(next(iter(model.modes.values())).output_lags)
    weights = {
        "boosted trees": classifier.trees_weight,
        "Gaussians": sum(term.weight for term in classifier.gaussians),
        "a linear discriminant": classifier.linear.weight if classifier.linear else 0.0,
        f"the dynamics at order {order}": model.empirical.dynamics_weight,
    }
    used = sorted(filter(weights.get, weights), key=lambda name: -weights[name])
    return f"Judged by {', '.join(f'{name} ({weights[name]:.0%})' for name in used)}."


def _confusion(data: TrainingSet, learned: Learned) -> Ints:
    """Samples by label and reported mode. The start of a stretch is left out, since any answer takes time."""
    samples = data.samples
    late = samples.age >= samples.lengths[samples.stretch] // 3
    rows = late & (samples.labels >= 0) & (learned.reported >= 0)
    cells = samples.labels[rows] * samples.modes + learned.reported[rows]
    return np.bincount(cells, minlength=samples.modes**2).reshape(samples.modes, -1)
