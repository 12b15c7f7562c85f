"""Describe each mode so that an engineer can put a name to it."""

from collections.abc import Iterator

import msgspec
import numpy as np

from modewatch.core.wording import duration, printable, show_time
from modewatch.offline.fitting.training_set import TrainingSet
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.learned.training.learner import Learned
from modewatch_schemas.learned import LearnedModel

_DESCRIBED_CHANNELS = 3


def describe_modes(data: TrainingSet, learned: Learned) -> list[list[str]]:
    """For each mode a few phrases: when it ran, its usual values, and where its inputs take it."""
    samples, names, m = data.samples, [*data.inputs, *data.outputs], len(data.inputs)
    whole = ~np.isnan(samples.channels).any(1)
    rows = [samples.channels[whole & (samples.labels == j)] for j in range(samples.modes)]
    low, middle, high = np.stack([np.quantile(part, [0.1, 0.5, 0.9], axis=0) for part in rows], axis=1)
    width = (high - low).mean(0) + 1e-3 * (high.max(0) - low.min(0)) + 1e-300
    contrast = (np.ptp(middle, axis=0) + np.ptp(high - low, axis=0) / 2) / width
    telling = (m + np.argsort(-contrast[m:], kind="stable"))[:_DESCRIBED_CHANNELS].tolist()
    inputs = middle[:, :m].mean(0)
    descriptions = []
    for j in range(samples.modes):
        values = (f"{names[c]} {middle[j, c]:.4g} ({low[j, c]:.4g} to {high[j, c]:.4g})" for c in telling)
        phrases = [_occurrence(data, j), ", ".join(values)]
        if m and (settled := _settled(learned, j, inputs.tolist(), rows[j])):
            held = ", ".join(f"{names[c]} {inputs[c]:.4g}" for c in range(min(m, _DESCRIBED_CHANNELS)))
            reached = ", ".join(f"{names[c]} {settled[c - m]:.4g}" for c in telling)
            phrases.append(f"at {held} it settles to {reached}")
        descriptions.append(phrases)
    return descriptions


def description_lines(names: list[str], descriptions: list[list[str]]) -> Iterator[str]:
    for name, phrases in zip(names, descriptions, strict=True):
        for i, phrase in enumerate(phrases):
            yield f"  {'' if i else name:<{max(map(len, names))}}  {printable(phrase)}"


def with_descriptions(model: LearnedModel, descriptions: list[list[str]]) -> LearnedModel:
    modes = {
        name: msgspec.structs.replace(mode, description="; ".join(phrases))
        for (name, mode), phrases in zip(model.modes.items(), descriptions, strict=True)
    }
    return msgspec.structs.replace(model, modes=modes)


def _occurrence(data: TrainingSet, j: int) -> str:
    samples = data.samples
    own = samples.labels[samples.starts] == j
    lengths, share = samples.lengths[own], np.mean(samples.labels[samples.labels >= 0] == j)
    length = duration(float(np.median(lengths)) * data.period)
    start = show_time(data.times[samples.starts[own][lengths.argmax()]])
    if len(lengths) == 1:
        return f"{share:.0%} of the time: once, for {length} from {start}"
    return f"{share:.0%} of the time: {len(lengths):,} times for about {length}, the longest from {start}"


def _settled(learned: Learned, j: int, inputs: list[float], seen: Floats) -> list[float]:
    """The steady outputs under these inputs. Empty unless the mode was seen at such inputs and outputs."""
    offset, weights, _, order = learned.dynamics
    p = offset.shape[1]
    feedback = weights[j, :, : order * p].reshape(p, order, p).sum(1)
    drive = offset[j] + weights[j, :, order * p :] @ np.tile(inputs, order + 1)
    outputs = np.linalg.lstsq(np.eye(p) - feedback, drive)[0]
    (low, high), point = np.quantile(seen, [0.01, 0.99], axis=0), np.r_[inputs, outputs]
    return list(outputs) if ((low <= point) & (point <= high)).all() else []
