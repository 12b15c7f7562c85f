"""What one learned model can use of the calibration that an asset has under another.

A baseline is a residual's mean, so it applies wherever both models have the same regression: in every mode
that teaching kept, and in none after a fit from scratch. Modes are matched by name.
"""

import numpy as np

from modewatch_estimators.base.arrays import Flags
from modewatch_estimators.base.state import State, selected
from modewatch_estimators.learned.ensemble.residuals import INNOVATION, LEVEL, RELATION
from modewatch_schemas.learned import LearnedMode, LearnedModel
from modewatch_schemas.learned_parts import RESIDUALS, Classifier

_BY_RESIDUAL = ("taken_by_residual", "baseline", "followed", "trend", "residual_doubt")
_BY_MODE = ("by_mode", "conditions", "lately")


def adopted(heir: LearnedModel, fresh: State, other: LearnedModel, calibration: State) -> State | None:
    """`fresh` is the heir's calibration as it starts, and is filled in."""
    if (heir.inputs, heir.outputs, heir.sample_period) != (other.inputs, other.outputs, other.sample_period):
        return None
    theirs, applies = list(other.modes), False
    for j, (name, mode) in enumerate(heir.modes.items()):
        if name not in theirs:
            continue
        i, same = theirs.index(name), _same_residuals(mode, other.modes[name])
        # A drift that stands is ended by the heir, also where it takes the baseline anew.
        fresh["drifting"][j] = calibration["drifting"][i]
        if not same[LEVEL].all():
            continue
        applies = True
        for key in selected(fresh, _BY_MODE):
            fresh[key][j] = calibration[key][i]
        for key in _BY_RESIDUAL:
            kept = same[: fresh[key].shape[1]]
            fresh[key][j][kept] = calibration[key][i][kept]
    if not applies:
        return None
    assert heir.classifier and other.classifier  # noqa: PT018 (the schema checks it)
    gains = _gains(heir.classifier, other.classifier, calibration)
    return fresh | selected(calibration, ("totals",)) | gains


def _same_residuals(first: LearnedMode, second: LearnedMode) -> Flags:
    """By kind and output."""
    same = np.zeros((RESIDUALS, len(first.offset)), np.bool_)
    dynamics = [(mode.offset, mode.output_lags, mode.input_lags, mode.covariance) for mode in (first, second)]
    for c, (a, b) in enumerate(zip(first.checks or [], second.checks or [], strict=True)):
        same[LEVEL, c] = a.level == b.level
        same[RELATION, c] = (a.partners, a.relation) == (b.partners, b.relation)
        same[INNOVATION:, c] = dynamics[0] == dynamics[1] and a.size == b.size
    return same


def _gains(heir: Classifier, other: Classifier, calibration: State) -> State:
    """Nothing if the heir reads a channel that has no gain yet, since all are fitted together."""
    if not heir.channels or not set(heir.channels) <= set(other.channels):
        return {}
    order = [other.channels.index(name) for name in heir.channels]
    readings = (calibration["kept_rows"] * np.array(other.scale) + other.centre)[:, order]
    return selected(calibration, ("gain_fit",)) | {
        "gains": calibration["gains"][order],
        "kept_rows": (readings - heir.centre) / heir.scale,
    }
