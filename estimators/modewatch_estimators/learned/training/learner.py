"""Learn from labelled samples. Every choice is made on folds that the candidate has not seen."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import msgspec
import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.findings import UNKNOWN
from modewatch_estimators.learned.bank.constants import DAY
from modewatch_estimators.learned.bank.rules import Settings
from modewatch_estimators.learned.ensemble.estimator import Ensemble
from modewatch_estimators.learned.ensemble.features import features_of
from modewatch_estimators.learned.training import channels, fleet, limits
from modewatch_estimators.learned.training.arx_fit import ArxFit
from modewatch_estimators.learned.training.assembly import (
    LIMIT_DIGITS,
    WEIGHT_DIGITS,
    Names,
    arx_mode,
    rounded,
)
from modewatch_estimators.learned.training.cleaning import (
    mended,
    without_absurd_values,
    without_frozen_values,
)
from modewatch_estimators.learned.training.dynamics import Candidate, Dynamics
from modewatch_estimators.learned.training.ensemble import CAP, Panel, blend, capped
from modewatch_estimators.learned.training.experts import Expert
from modewatch_estimators.learned.training.running import run, run_each
from modewatch_estimators.learned.training.samples import HALVES, Samples
from modewatch_estimators.learned.training.strays import PATIENCE, WINDOW
from modewatch_estimators.learned.training.trial import Outcome, Trials, Tuning, outcome_of
from modewatch_schemas.learned import Empirical, LearnedModel
from modewatch_schemas.learned_parts import Calibrating, Classifier

Progress = Callable[[float], None]

_CONTENDER = 2.5
"""The ARX models are tuned to name the modes only if they start within this factor of the best expert."""


@dataclass(frozen=True)
class Learned:
    """The model from all samples, and what the same choices did on the held-out folds."""

    model: LearnedModel
    dynamics: ArxFit
    distrusted: list[str]
    """The channels whose level does not count in naming the mode."""
    outcome: Outcome
    reported: Ints
    """The mode that stood reported at each held-out sample."""


def learn(
    samples: Samples,
    names: Names,
    seed: int = 0,
    progress: Progress = lambda share: None,
    dynamics: Candidate | None = None,
) -> Learned:
    """Every mode must have samples in which all channels are present. `dynamics` holds, if they bear it."""
    return _Learner(samples, names, seed, progress, dynamics).learn()


class _Learner:
    def __init__(
        self, samples: Samples, names: Names, seed: int, progress: Progress, dynamics: Candidate | None
    ) -> None:
        self._raw, self._names, self._progress = samples, names, progress
        self._channels = [*names.inputs, *names.outputs]
        self._samples, self._repeat_limit = without_frozen_values(without_absurd_values(samples))
        self._clean, self._trials = mended(self._samples), Trials(self._samples)
        self._dynamics = Dynamics(self._samples, self._clean)
        self._given = dynamics if dynamics and dynamics.order in self._dynamics.orders else None
        self._candidate = self._given or self._dynamics.predictive
        self._arx = self._dynamics.settle(self._candidate)
        self._gains = fleet.gains_of(self._clean)
        places = channels.places_of(replace(self._clean, y=self._clean.y / self._gains[samples.recording]))
        self._drifting = channels.drifting_channels(places, self._samples)
        self._telling = channels.telling_channels(places, samples.labels)[: None if samples.modes > 1 else 0]
        low, high = self._clean.ranges[self._telling].T
        classifier = Classifier(
            channels=[self._channels[c] for c in self._telling],
            centre=((low + high) / 2).tolist(),
            scale=np.where(high - low > 1e-100, (high - low) / 2, 1.0).tolist(),
            spans=channels.spans_for(places),
        )
        self._classifier: Classifier = rounded(classifier, WEIGHT_DIGITS)
        features = features_of(self._classifier, self._channels)
        self._panel = Panel(self._samples, self._classifier, features, self._arx.seen.lone, self._gains, seed)
        self._weights: dict[Expert, float] = {}
        self._dynamics_weight, self._distrusted = 0.0, self._telling[:0]

    def learn(self) -> Learned:
        samples = self._samples
        self._progress(0.1)
        evidence = self._weigh_experts() if samples.modes > 1 else np.zeros((len(samples.y), 1))
        tuning = self._trials.best(evidence, round(self._dynamics_weight * self._candidate.order))
        self._progress(0.8)
        model = self._model(evidence, tuning)
        reported = self._validate(model, self._trials.named(evidence, tuning))
        outcome = outcome_of(samples, reported)
        # One more than was seen, since a recording without any says only that they are rarer than that.
        rate = (outcome.false + 1) * DAY / (np.count_nonzero(samples.labels >= 0) * self._names.period)
        assert model.empirical
        empirical = msgspec.structs.replace(
            model.empirical, false_events_per_day=rounded(float(rate), LIMIT_DIGITS)
        )
        model = msgspec.structs.replace(model, empirical=empirical)
        model.check()
        self._progress(1.0)
        distrusted = [self._channels[c] for c in sorted(self._distrusted)]
        return Learned(model, self._dynamics.fit(self._candidate, None), distrusted, outcome, reported)

    def _weigh_experts(self) -> Floats:
        """Return their held-out evidence together."""
        distrusted = self._panel.distrusted(
            self._drifting[self._telling], self._telling < len(self._names.inputs)
        )
        self._distrusted, experts = self._telling[distrusted], self._panel.experts(distrusted)
        self._progress(0.4)
        evidence = [self._panel.evidence(expert) for expert in experts]
        tunings = [self._trials.tune(own) for own in evidence]
        self._progress(0.6)

        @cache
        def tried(candidate: Candidate) -> Tuning:
            return self._trials.tune(capped(self._dynamics.held_out(candidate).seen))

        if not self._given and tried(self._candidate).cost < _CONTENDER * min(
            tuning.cost for tuning in tunings
        ):
            self._candidate = self._dynamics.most_telling(lambda own: tried(own).cost, self._trials.chance)
            self._arx = self._dynamics.settle(self._candidate)
        evidence.append(capped(self._arx.seen))
        tunings.append(tried(self._candidate))
        costs = [tuning.cost for tuning in tunings]
        weights = rounded(blend(experts, evidence, costs, self._trials.chance).tolist(), LIMIT_DIGITS)
        self._weights = {expert: weight for expert, weight in zip(experts, weights, strict=False) if weight}
        self._dynamics_weight = weights[-1]
        return np.asarray(sum(weight * own for weight, own in zip(weights, evidence, strict=True)))

    def _model(self, evidence: Floats, tuning: Tuning) -> LearnedModel:
        names, ranges, m, seen = self._names, self._clean.ranges, len(self._names.inputs), self._arx.seen
        fit = self._dynamics.fit(self._candidate, None)
        with np.errstate(invalid="ignore"):
            innovations = (self._samples.y - seen.predicted) / seen.widening
        innovations[seen.lone | np.isinf(seen.widening)] = np.nan
        std = np.sqrt(np.diagonal(fit.covariance, axis1=1, axis2=2))
        checks = limits.fit_checks(self._clean, innovations, std, fit.order, self._channels)
        if self._samples.modes > 1:
            checks = limits.allowing_for_seasons(checks, np.ptp(ranges, axis=1)[m:] * self._drifting[m:])
        span = fleet.calibration_span(self._samples, self._classifier.spans)
        levels = fleet.levels_of(self._clean, self._gains, span, self._drifting)
        stays = self._trials.stays(evidence, tuning)
        classifier, scores = self._panel.assemble(self._weights, None)
        return LearnedModel(
            format=2,
            kind="autoregressive",
            name=names.model,
            sample_period=names.period,
            inputs=names.inputs,
            outputs=names.outputs,
            input_range=ranges[:m].tolist() or None,
            output_range=ranges[m:].tolist(),
            empirical=Empirical(
                threshold=tuning.rule.threshold,
                evidence_cap=CAP,
                dynamics_weight=self._dynamics_weight,
                noise_tracking=self._candidate.noise_tracking,
                ridge=self._candidate.blur,
                false_events_per_day=1.0,
                window=WINDOW,
                patience=PATIENCE,
                interval=rounded(self._dynamics.interval.tolist(), LIMIT_DIGITS),
                repeat_limit=self._repeat_limit.tolist(),
            ),
            classifier=classifier,
            calibration=Calibrating(
                recordings=len(self._samples.firsts),
                span=span,
                gain_odds=rounded([float(odds) for odds in fleet.gain_odds(self._gains)], LIMIT_DIGITS),
            ),
            modes={
                name: msgspec.structs.replace(
                    arx_mode(fit, j, ranges),
                    stays=rounded(stays[j], LIMIT_DIGITS),
                    levels=rounded(levels[j], LIMIT_DIGITS),
                    checks=rounded(checks[j], LIMIT_DIGITS),
                    scores=rounded(scores[j], WEIGHT_DIGITS),
                )
                for j, name in enumerate(names.modes)
            },
        )

    def _validate(self, model: LearnedModel, named: Ints) -> Ints:
        """Run the estimator itself, so that calibration and `unknown` count too.

        A machine that was left out meets the experts and the ARX models that have not seen it. Where none
        can be left out, the held-out modes stand but for where the model says `unknown`.
        """
        folds = self._samples.machine_folds.tolist()
        if not folds:
            return np.where(run(model, self._raw).reported == UNKNOWN, UNKNOWN, named)
        by_fold = {fold: Ensemble(self._without(model, fold), Settings()) for fold in set(folds)}
        return run_each([by_fold[fold] for fold in folds], self._raw).reported

    def _without(self, model: LearnedModel, fold: int) -> LearnedModel:
        classifier, scores = self._panel.assemble(self._weights, fold)
        fit = self._dynamics.fit(self._candidate, fold % HALVES)
        modes = {
            name: msgspec.structs.replace(
                arx_mode(fit, j, self._clean.ranges),
                stays=mode.stays,
                levels=mode.levels,
                checks=mode.checks,
                scores=scores[j],
            )
            for j, (name, mode) in enumerate(model.modes.items())
        }
        return msgspec.structs.replace(model, classifier=classifier, modes=modes)
