"""The limits of the decision: those that `fit` measured, moved by the user's one setting."""

import math

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.system import allowed_switches, dwell_samples
from modewatch_estimators.learned.bank.arx import Arx
from modewatch_estimators.learned.bank.constants import (
    ASSUMED_MISFIT,
    ASSUMED_QUIET_SAMPLES,
    ASSUMED_REPEATS,
    ASSUMED_WINDOW,
    DAY,
    GAUSSIAN_INTERVAL,
)
from modewatch_estimators.learned.bank.cusum_state import Rules
from modewatch_schemas.fields import Positive, Section
from modewatch_schemas.learned import Empirical, LearnedModel


class Settings(Section, frozen=True, kw_only=True):
    false_events_per_day: Positive | None = None
    """The false events that are accepted per asset. By default the rate that `fit` measured."""


def empirical_of(model: LearnedModel, arx: Arx) -> Empirical:
    return model.empirical or _assumed(model, arx)


def rules_of(model: LearnedModel, arx: Arx, settings: Settings) -> Rules:
    empirical = empirical_of(model, arx)
    measured = log_run_length(model, empirical.false_events_per_day)
    wanted = log_run_length(model, settings.false_events_per_day or empirical.false_events_per_day)
    # The chance of a false event is taken to fall exponentially with what the threshold is worth.
    moved = empirical.threshold + (wanted - measured) / evidence_worth(model, arx)
    stricter = wanted / measured
    return Rules(
        threshold=float(moved if stricter > 1 else empirical.threshold * stricter),
        cap=float(empirical.evidence_cap),
        dynamics_weight=float(empirical.dynamics_weight),
        misfit_limit=float(empirical.misfit_limit or ASSUMED_MISFIT),
        dwell=dwell_samples(model),
        window=empirical.window,
        patience=empirical.patience,
        limits=np.array([empirical.bias_limit, empirical.scatter_limit]) * math.sqrt(stricter),
        allowed=allowed_switches(model),
        std=arx.std,
    )


def evidence_worth(model: LearnedModel, arx: Arx) -> float:
    """What a unit of evidence is worth in log odds. Below 1 where correlated errors overstate it."""
    empirical = empirical_of(model, arx)
    return min(1.0, log_run_length(model, empirical.false_events_per_day) / empirical.threshold)


def _white_noise_spread(window: int) -> Floats:
    """The standard deviations of the running bias and scatter, if the errors are as the model says."""
    return np.divide([[1.0], [0.6]], math.sqrt(2 * window - 1))


def log_run_length(model: LearnedModel, events_per_day: float) -> float:
    """The logarithm of the samples from one false event to the next."""
    return max(math.log(DAY) - math.log(model.sample_period) - math.log(events_per_day), 1.0)


def _assumed(model: LearnedModel, arx: Arx) -> Empirical:
    """For a model that was written by hand, whose errors are taken to be white and Gaussian."""
    p, threshold = len(model.outputs), math.log(ASSUMED_QUIET_SAMPLES)
    bias, scatter = np.tile(6 * _white_noise_spread(ASSUMED_WINDOW), p).tolist()
    return Empirical(
        threshold=threshold,
        evidence_cap=threshold / 3,
        dynamics_weight=1.0,
        noise_tracking=0.0,
        misfit_limit=ASSUMED_MISFIT,
        false_events_per_day=DAY / model.sample_period / ASSUMED_QUIET_SAMPLES,
        window=ASSUMED_WINDOW,
        patience=ASSUMED_WINDOW + arx.memory,
        bias_limit=bias,
        scatter_limit=scatter,
        interval=[GAUSSIAN_INTERVAL] * p,
        repeat_limit=[ASSUMED_REPEATS] * p,
    )
