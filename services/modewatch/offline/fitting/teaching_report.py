"""Say what a model was taught, and set what it knew and noticed before beside what it does now."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from modewatch.core.wording import counted, listed, number, percent, printable, table
from modewatch.offline.checking.sensitivity import TITLE, smallest_changes
from modewatch.offline.fitting.descriptions import describe_modes, description_lines
from modewatch.offline.fitting.summary import confused_pairs
from modewatch.offline.fitting.training_set import TrainingSet
from modewatch_estimators.learned.training.teaching.teacher import Recall, Taught
from modewatch_schemas.learned import LearnedModel

_FORGOTTEN, _FEWEST_FORGOTTEN = 0.01, 5
"""The share of a mode's samples, and the number, that must be lost before it is called a loss."""
_BLINDER = 1.2
_LEARNED = 0.8


class TeachingReport:
    def __init__(self, old: LearnedModel, examples: TrainingSet, taught: Taught) -> None:
        self._old, self._examples, self._taught = old, examples, taught
        self._names = [printable(name) for name in examples.mode_names]
        self._changes = smallest_changes(old), smallest_changes(taught.model)
        self.data = replace(examples, samples=taught.samples, times=np.zeros(len(taught.samples.labels)))
        described = describe_modes(self.data, taught.learned)
        self.descriptions = [[mode.description] for mode in old.modes.values()] + [
            [self._origin(j), described[j][1]] for j in range(len(old.modes), len(described))
        ]
        self.losses = [*self._forgotten(), *self._blinder()]

    def lines(self) -> Iterator[str]:
        taught, known = self._taught, len(self._old.modes)
        added = counted(len(self._names) - known, "new mode") if len(self._names) > known else "no new mode"
        labelled = counted(int(taught.examples.samples.sum()), "labelled sample")
        yield f"{printable(self._old.name)} is taught {labelled}, with {added}"
        yield from description_lines(self._names[known:], self.descriptions[known:])
        yield from (f"Note: {note}" for note in self._examples.notes)
        if taught.self_labelled:
            yield f"Note: {counted(taught.self_labelled, 'sample')} without a label took the old model's mode"
        if self._old.format == 1:
            yield "Note: a model of format 1 keeps no samples, so it is learned anew from these recordings"
        yield "Samples that are named right:"
        yield from table([["", "mode", "samples", "before", "now", "held out"], *self._recall_rows()])
        yield f"{TITLE}:"
        yield from table([["channel", *self._names], *map(self._change_row, self._old.outputs)])
        yield from (f"Warning: {warning}" for warning in [*self._unlearned(), *self.losses])
        if not self.losses:
            yield "It names what it knew as well as before, and notices changes as small."
        if len(self._names) > known:
            new = listed(self._names[known:])
            yield f"Another fault that resembles {new} may now get that name in place of unknown."
        yield "All but the held-out figures are of samples that it learned from. Use compare on others."

    def _origin(self, j: int) -> str:
        samples = self._examples.samples
        machines = set(np.take(samples.machines, samples.recording[samples.labels == j]).tolist())
        rows = int(self._taught.examples.samples[j])
        return f"taught from {counted(rows, 'sample')} of {counted(len(machines), 'machine')}"

    def _held_out(self, j: int) -> float:
        samples = self._taught.samples
        return float(np.mean(self._taught.learned.reported[(samples.labels == j) & samples.informed] == j))

    def _recall_rows(self) -> Iterator[list[str]]:
        parts: dict[str, Recall] = {"it knew": self._taught.known, "examples": self._taught.examples}
        for title, recall in parts.items():
            for i, j in enumerate(np.flatnonzero(recall.samples).tolist()):
                is_first = recall is self._taught.known or j >= len(self._old.modes)
                shares = percent(recall.before[j]), percent(recall.after[j])
                held_out = percent(self._held_out(j)) if is_first else ""
                yield ["" if i else title, self._names[j], f"{recall.samples[j]:,.0f}", *shares, held_out]

    def _change_row(self, output: str) -> list[str]:
        before, now = self._changes
        cells = []
        for mode, own in now.items():
            size, earlier = _size(own[output]), _size(before.get(mode, own)[output])
            cells.append(size if size == earlier else f"{size} (was {earlier})")
        return [printable(output), *cells]

    def _unlearned(self) -> Iterator[str]:
        examples = self._taught.examples
        for j in np.flatnonzero(examples.samples).tolist():
            if examples.after[j] < _LEARNED:
                yield f"only {percent(examples.after[j])} of the examples of {self._names[j]} are named so"
            elif j >= len(self._old.modes) and self._held_out(j) < _LEARNED:
                share = percent(self._held_out(j))
                yield f"{self._names[j]} was named for only {share} of its held-out samples; give more"
        for first, second in confused_pairs(self.data, self._taught.learned):
            yield f"the model cannot tell {printable(first)} from {printable(second)}"

    def _forgotten(self) -> Iterator[str]:
        samples, before, after = self._taught.known
        for j in np.flatnonzero(before - after > np.maximum(_FORGOTTEN, _FEWEST_FORGOTTEN / (samples + 1))):
            yield (
                f"it names {percent(after[j])} of the samples of {self._names[j]} that it knew, "
                f"and named {percent(before[j])}"
            )

    def _blinder(self) -> Iterator[str]:
        before, now = self._changes
        for mode, own in before.items():
            grown = [
                f"{output} {_size(now[mode][output])} (was {_size(size)})"
                for output, size in own.items()
                if (now[mode][output] or math.inf) > _BLINDER * (size or math.inf)
            ]
            if grown:
                yield (
                    f"it is blinder in {printable(mode)}, where a change must now reach {listed(grown, 3)}. "
                    "If the examples are a state of their own, give them a name of their own"
                )


def _size(size: float | None) -> str:
    return "none" if size is None else number(size, 2)
