"""A model of format 2 as the arrays that the kernels read."""

import math
from dataclasses import dataclass

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.system import allowed_switches, dwell_samples
from modewatch_estimators.learned.bank.arx import Arx, arx_of
from modewatch_estimators.learned.bank.rules import Settings, log_run_length
from modewatch_estimators.learned.ensemble.baseline import Limits
from modewatch_estimators.learned.ensemble.constants import (
    BASELINE_RANGE,
    CALIBRATION_RANGE,
    FOLLOWING,
    LONGEST_LULL,
    LULL_MEMORIES,
    MOST_GRACE,
    OUTLYING,
    SIBLINGS,
)
from modewatch_estimators.learned.ensemble.experts import Experts, experts_of
from modewatch_estimators.learned.ensemble.features import Features, features_of
from modewatch_estimators.learned.ensemble.gains import GainFit
from modewatch_estimators.learned.ensemble.residuals import (
    INNOVATION,
    LEVEL,
    Regressions,
    regressions_of,
    slopes_of,
)
from modewatch_estimators.learned.ensemble.semi_markov import Chain, chain_of
from modewatch_schemas.learned import LearnedModel
from modewatch_schemas.learned_parts import Levels

_SWEEPS = 4
"""A residual may cover its wander in this share of a training recording."""


@dataclass(frozen=True)
class Design:
    arx: Arx
    repeat_limit: Ints
    features: Features
    gain_fit: GainFit
    experts: Experts
    chain: Chain
    regressions: Regressions
    slopes: Floats
    limits: Limits
    mean: Floats
    """By mode and channel."""
    std: Floats


def baseline_samples(samples: Ints, recordings: int) -> Ints:
    return np.clip(samples // (2 * recordings), *BASELINE_RANGE)


def _reach(levels: list[Levels], slopes: Floats, spread: Floats) -> Floats:
    """A taught mode may be milder or worse than its examples by half. It must not take in other faults."""
    reach = np.full(spread.shape, np.inf)
    for j, own in enumerate(levels):
        if own.like is not None:
            apart = np.abs(slopes[j] @ np.subtract(own.mean, levels[own.like].mean))
            reach[j, :INNOVATION] = np.maximum(apart / 2, spread[j])[:INNOVATION]
    return reach


def _input_slopes(slopes: Floats, m: int) -> Floats:
    """How much each residual leans on each input, also through the other outputs that this input drives."""
    others = np.abs(slopes[..., m:]) * (1 - np.eye(slopes.shape[2]))
    leaning: Floats = np.abs(slopes[..., :m]) + others @ np.abs(slopes[:, None, LEVEL, :, :m])
    return leaning


def design_of(model: LearnedModel, settings: Settings) -> Design:
    empirical, classifier, calibrating = model.empirical, model.classifier, model.calibration
    assert empirical and classifier and calibrating  # noqa: PT018 (the schema checks it)
    modes, channels, m = list(model.modes.values()), [*model.inputs, *model.outputs], len(model.inputs)
    stays = [mode.stays for mode in modes if mode.stays]
    levels = [mode.levels for mode in modes if mode.levels]
    checks = [mode.checks or [] for mode in modes]
    arx, features = arx_of(model), features_of(classifier, channels)
    regressions = regressions_of(checks, channels, arx.std)
    slopes, mean = slopes_of(regressions, arx), np.array([own.mean for own in levels])
    measured = log_run_length(model, empirical.false_events_per_day)
    wanted = log_run_length(model, settings.false_events_per_day or empirical.false_events_per_day)
    samples = np.array([own.samples for own in stays])
    per_recording = samples.sum() / calibrating.recordings

    def stacked(key: str) -> Floats:
        values = np.array([[getattr(check, key) for check in own] for own in checks], np.float64)
        return np.ascontiguousarray(values.swapaxes(1, 2))

    patience, exposure = empirical.patience, np.hypot.reduce(slopes * mean[:, None, None, :], axis=3)
    # After a switch, the ARX models look back on the old mode.
    stale = arx.memory if len(modes) > 1 else 0
    wander = stacked("wander")
    # A level that wanders takes the innovations along, if the ARX models expect it to come back.
    implied = np.hypot.reduce(slopes[:, INNOVATION, :, m:] * wander[:, LEVEL, None, :], axis=2)
    # Had that been more than their noise, they would have shown it: the level was answering the inputs.
    implied[(implied > arx.std) & bool(m)] = 0.0
    wander[:, INNOVATION] = np.maximum(wander[:, INNOVATION], implied)
    spread = np.maximum(stacked("spread"), SIBLINGS * exposure * (calibrating.recordings > 1))
    caution = math.sqrt(wanted / measured)
    slow = caution * stacked("slow")
    limits = Limits(
        fast=caution * stacked("fast"),
        slow=slow,
        loudness=caution * np.array([[check.loudness for check in own] for own in checks]),
        outlying=slow + wander / 2 + OUTLYING * spread,
        wander=wander,
        spread=spread,
        reach=_reach(levels, slopes, np.maximum(spread, SIBLINGS * exposure)),
        drift=stacked("drift"),
        exposure=exposure,
        input_slopes=_input_slopes(slopes, m),
        low=arx.low[:m].copy(),
        high=arx.high[:m].copy(),
        baseline_samples=baseline_samples(samples, calibrating.recordings),
        calibration_samples=int(np.clip(per_recording // 2, *CALIBRATION_RANGE)),
        horizon=float(max(per_recording / _SWEEPS, FOLLOWING)),
        window=empirical.window,
        longest_lull=min(LULL_MEMORIES * arx.memory, LONGEST_LULL),
        patience=np.array([patience, patience, patience + stale, patience + stale]),
        memory=arx.memory,
        grace=np.array([min(2 * own.delay + patience, MOST_GRACE) for own in stays]),
        longest_wait=max(2 * MOST_GRACE, 2 * max(own.delay for own in stays)),
    )
    scores = [mode.scores for mode in modes if mode.scores]
    chain = chain_of(stays, empirical.threshold, allowed_switches(model), dwell_samples(model))
    return Design(
        arx=arx,
        repeat_limit=np.array(empirical.repeat_limit, np.int64),
        features=features,
        gain_fit=GainFit(features, m, levels, stays, calibrating, 2 * limits.calibration_samples),
        experts=experts_of(classifier, scores, empirical.dynamics_weight, empirical.evidence_cap),
        # The chance of a false event is taken to fall exponentially with the evidence that a switch needs.
        chain=chain._replace(weights=chain.weights * measured / wanted),
        regressions=regressions,
        slopes=slopes,
        limits=limits,
        mean=mean,
        std=np.array([own.std for own in levels]),
    )
