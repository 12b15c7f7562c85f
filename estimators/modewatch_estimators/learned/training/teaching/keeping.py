"""Join what the old model knew with what was learned anew: only the naming of the modes is replaced."""

from itertools import compress

import numpy as np
from msgspec.structs import replace

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.learned.ensemble.residuals import INNOVATION, SIZE
from modewatch_estimators.learned.training.assembly import EXACT_DIGITS, rounded
from modewatch_estimators.learned.training.dynamics import Candidate
from modewatch_schemas.learned import LearnedMode, LearnedModel
from modewatch_schemas.learned_parts import Check, Stays

_BY_KIND = ("fast", "slow", "wander", "spread")
_SIZE_SPREAD = 0.3
"""An autoregression from few stays predicts their starts badly, which must not make an asset an outlier."""


def dynamics_of(model: LearnedModel) -> Candidate | None:
    if model.format == 1 or not model.empirical:
        return None
    order = len(next(iter(model.modes.values())).output_lags)
    return Candidate(order, model.empirical.ridge, model.empirical.noise_tracking)


def with_settings_of(old: LearnedModel, new: LearnedModel) -> LearnedModel:
    """What a person may have written. A new mode may follow any, since nobody has ruled that out."""
    added = list(new.modes)[len(old.modes) :]
    modes = {
        name: replace(
            new.modes[name],
            description=mode.description,
            next=None if mode.next is None else mode.next + added,
        )
        for name, mode in old.modes.items()
    }
    return replace(
        new,
        description=old.description,
        min_dwell=old.min_dwell,
        estimators=old.estimators,
        modes=new.modes | modes,
    )


def with_knowledge_of(old: LearnedModel, new: LearnedModel, like: list[int]) -> LearnedModel:
    """Each old mode keeps its regressions and limits, and so its baselines. Both are of format 2."""
    assert old.empirical and old.calibration and new.empirical and new.calibration  # noqa: PT018
    olds, news = list(old.modes.values()), list(new.modes.values())
    # Only the likelihoods of autoregressions that were fitted alike can be set against each other.
    keeps_dynamics = not new.empirical.dynamics_weight or dynamics_of(old) == dynamics_of(new)
    modes = [_kept(before, after, keeps_dynamics) for before, after in zip(olds, news, strict=False)]
    modes += [_added(mode, old, like[j]) for j, mode in enumerate(news) if j >= len(olds)]
    empirical = replace(
        new.empirical,
        false_events_per_day=old.empirical.false_events_per_day,
        interval=(old.empirical if keeps_dynamics else new.empirical).interval,
        repeat_limit=np.maximum(old.empirical.repeat_limit, new.empirical.repeat_limit).tolist(),
    )
    return replace(
        new,
        # The old regressions were measured within this range, and are doubted beyond it.
        input_range=old.input_range,
        output_range=_hull(old.output_range, new.output_range),
        empirical=empirical,
        calibration=replace(old.calibration, span=new.calibration.span),
        modes=dict(zip(new.modes, modes, strict=True)),
    )


def _hull(old: list[list[float]] | None, new: list[list[float]] | None) -> list[list[float]] | None:
    return old and new and [[min(a[0], b[0]), max(a[1], b[1])] for a, b in zip(old, new, strict=True)]


def _kept(old: LearnedMode, new: LearnedMode, keeps_dynamics: bool) -> LearnedMode:
    assert old.stays and old.checks and old.levels and new.stays and new.checks and new.levels  # noqa: PT018
    stays = _stays(old.stays, new.stays)
    levels = replace(new.levels, like=old.levels.like, prevalence=old.levels.prevalence)
    if keeps_dynamics:
        return replace(old, stays=stays, levels=levels, scores=new.scores, next=new.next)
    checks = [
        replace(
            before,
            size=after.size,
            loudness=after.loudness,
            **{key: getattr(before, key)[:INNOVATION] + getattr(after, key)[INNOVATION:] for key in _BY_KIND},
        )
        for before, after in zip(old.checks, new.checks, strict=True)
    ]
    return replace(new, stays=stays, levels=levels, checks=checks)


def _stays(old: Stays, new: Stays) -> Stays:
    """The old counts are from all of the first recordings, and settle how long a baseline takes."""
    exits = np.maximum(new.exits, [*old.exits, *[0] * (len(new.exits) - len(old.exits))]).tolist()
    return replace(
        new, samples=old.samples, starts=old.starts, exits=exits, lengths=old.lengths or new.lengths
    )


def _added(mode: LearnedMode, old: LearnedModel, like: int) -> LearnedMode:
    """A few hours say little of other weather and of wear, so a new mode borrows from the one it is like."""
    others = list(old.modes.values())[like].checks
    assert mode.levels and mode.checks and others  # noqa: PT018
    inputs = np.array(mode.levels.mean[: len(old.inputs)])
    driven = {*old.inputs, *compress(old.outputs, (any(check.level[1:]) for check in others))}
    checks = [
        _borrowed(own, other, inputs, is_driven=not driven.isdisjoint([output, *own.partners]))
        for output, own, other in zip(old.outputs, mode.checks, others, strict=True)
    ]
    # A lesson is picked for its fault, so it does not say how many machines have that.
    return replace(mode, checks=checks, levels=replace(mode.levels, like=like, prevalence=1.0))


def _borrowed(own: Check, other: Check, inputs: Floats, *, is_driven: bool) -> Check:
    slopes = np.where(own.level[1:], own.level[1:], other.level[1:])
    constant = own.level[0] + (own.level[1:] - slopes) @ inputs
    keys = ("spread", "drift", *(("fast", "slow", "loudness", "wander") if is_driven else ()))
    limits = {key: np.maximum(getattr(own, key), getattr(other, key)).tolist() for key in keys}
    limits["spread"][SIZE] = max(limits["spread"][SIZE], _SIZE_SPREAD)
    return replace(own, level=rounded([float(constant), *slopes.tolist()], EXACT_DIGITS), **limits)
