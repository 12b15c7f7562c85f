"""Say in the channels' own units what the checks found, and what an asset's baseline is."""

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.findings import CalibrationStatus, Drift, Misfit
from modewatch_estimators.base.interface import Calibrated, Calibration
from modewatch_estimators.learned.ensemble.baseline import MISFIT, OUTLIER, STATES, Baseline
from modewatch_estimators.learned.ensemble.checks import Sample, Strain
from modewatch_estimators.learned.ensemble.constants import AFTER_GROSS, WARM_UP
from modewatch_estimators.learned.ensemble.design import Design
from modewatch_estimators.learned.ensemble.gains import Gains
from modewatch_estimators.learned.ensemble.residuals import INNOVATION, LEVEL, RELATION, SIZE
from modewatch_schemas.learned import LearnedModel

_MOST_NAMED = 5
_STRONG = 0.25
"""An output is named if it shows this share of what the strongest shows."""


def telling_outputs(design: Design, old: int, new: int) -> tuple[int, ...]:
    """The outputs in which two modes differ most."""
    arx, m, experts = design.arx, len(design.limits.low), design.experts
    if (
        experts.dynamics_weight
        > experts.trees_weight + experts.linear_weight + experts.gaussian_weights.sum()
    ):
        sizes = np.r_[
            np.tile(design.std[new, m:], arx.order), np.tile(design.std[new, :m], arx.weights.shape[2])
        ]
        change = (arx.weights[new] - arx.weights[old]) * sizes[: arx.weights.shape[2]]
        gap, std = np.hypot.reduce(change, axis=1, initial=0.0), arx.std
    else:
        gap, std = 0.0, design.std[:, m:]
    apart = np.abs(design.mean[new] - design.mean[old]) / np.hypot(design.std[old], design.std[new])
    return _strongest(apart[m:] + gap / np.hypot(std[old], std[new]) + np.abs(np.log(std[new] / std[old])))


def misfits(
    model: LearnedModel, design: Design, strain: Strain, j: int, sample: Sample, y: Floats
) -> tuple[tuple[Misfit, ...], str]:
    """The outputs that do not fit mode j, and a diagnosis."""
    averages = strain.averages[j].copy()
    averages[SIZE] = np.maximum(averages[SIZE], strain.loudness[j].clip(0))
    is_gross = np.abs(strain.runs) >= np.minimum(design.limits.patience[LEVEL], 2)
    sizes = np.where(
        is_gross,
        np.nan_to_num(np.abs(sample.shares)) + 1,
        np.abs(averages) * (np.abs(averages) > AFTER_GROSS),
    )
    sizes[:, np.isnan(y)] = 0.0
    # An output whose own level is off is the likelier cause of the others' broken relations.
    sizes[RELATION:] = np.minimum(sizes[RELATION:], sizes[LEVEL].max() / 2 or np.inf)
    found, words = [], []
    for c in _strongest(sizes.max(0)):
        kind = int(sizes[:, c].argmax())
        gap = sample.deviations[INNOVATION if kind == SIZE else kind, c]
        lasting = gap if is_gross[kind, c] or kind == SIZE else averages[kind, c] * sample.slow[kind, c]
        expected = float(y[c] - np.nan_to_num(gap))
        found.append(Misfit(c, expected + float(np.nan_to_num(lasting)), expected))
        side = "high" if lasting > 0 else "low"
        words.append(
            (f"too {side}", f"too {side} for the other channels", "off its dynamics", "too noisy")[kind]
        )
    nearest = list(model.modes)[j]
    return tuple(
        found
    ), f"like {nearest}, but {model.outputs[found[0].output]} is {words[0]}" if found else ""


def drifts(design: Design, own: Baseline, j: int, sample: Sample, index: int) -> list[Drift]:
    levels, shifts = _levels(design, own)[j], own.trend[j, LEVEL] - own.baseline[j, LEVEL]
    return [
        Drift(index, j, c, float(shifts[c]), float(levels[c]), ended=not own.drifting[j, c])
        for c in np.flatnonzero(own.drifting[j] != sample.was_drifting).tolist()
    ]


def calibration_status(own: Baseline, strain: Strain, sample: Sample, index: int) -> CalibrationStatus:
    state = int(strain.status["state"][0])
    if state == OUTLIER:
        odd = own.modes[own.modes["oddness"] >= 1]
        return CalibrationStatus(index, STATES[state], tuple(dict.fromkeys(odd["odd_output"].tolist())))
    outputs = _strongest(np.nan_to_num(np.abs(sample.shares)).max(0)) if state == MISFIT else ()
    return CalibrationStatus(index, STATES[state], outputs)


def describe(model: LearnedModel, design: Design, own: Baseline, gains: Gains) -> Calibration:
    channels, levels = [*model.inputs, *model.outputs], _levels(design, own)
    entries = [
        Calibrated("gain", float(gain), channels[c])
        for c, gain in zip(design.features.channels, gains.gains, strict=True)
        if gain != 1
    ]
    for j, c in np.argwhere(own.taken[:, LEVEL] >= WARM_UP):
        place = model.outputs[c], list(model.modes)[j]
        entries += [
            Calibrated("level", float(levels[j, c]), *place),
            Calibrated("noise", float(design.arx.std[j, c] * np.exp(own.baseline[j, SIZE, c])), *place),
            Calibrated("drift", float(own.trend[j, LEVEL, c] - own.baseline[j, LEVEL, c]), *place),
        ]
    return Calibration(entries, float(own.modes["oddness"].max()) if own.modes["oddness"].any() else None)


def smallest_outliers(design: Design) -> Floats:
    """By mode and output, how far that output alone must lie from the model's level to make an outlier."""
    slopes = np.abs(design.slopes[..., len(design.limits.low) :])
    with np.errstate(divide="ignore", over="ignore"):
        smallest: Floats = (design.limits.outlying[..., None] / slopes).min((1, 2))
    return smallest


def _levels(design: Design, own: Baseline) -> Floats:
    """By mode and output, the baseline at the inputs under which it was taken."""
    level = design.regressions.level
    levels: Floats = (
        level[:, :, 0] + np.einsum("jci,ji->jc", level[:, :, 1:], own.conditions) + own.baseline[:, LEVEL]
    )
    return levels


def _strongest(sizes: Floats) -> tuple[int, ...]:
    order = np.argsort(-sizes, kind="stable")[:_MOST_NAMED].tolist()
    return tuple(c for c in order if sizes[c] > _STRONG * sizes.max())
