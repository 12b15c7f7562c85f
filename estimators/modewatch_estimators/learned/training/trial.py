"""Run the estimator's own filter over held-out evidence, and choose how much that evidence counts."""

import math
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np
from scipy.ndimage import convolve1d

from modewatch_estimators.analysis.scoring import Matching, match_events
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.jit.compiled import kernel
from modewatch_estimators.learned.ensemble.semi_markov import (
    Filter,
    chain_of,
    filter_fields,
    name_modes,
    reset_filter,
)
from modewatch_estimators.learned.training.samples import Samples
from modewatch_schemas.learned_parts import Stays

_EARLY = 0.1
"""Labels are not exact, so a mode may be named this share of a typical stretch before its label."""
_FALSE_COST, _MISSED_COST = 0.25, 0.1
"""An event is as bad as being wrong for this share of a mean stretch. False ones cost more trust."""
_LEAST_COST = 0.002
"""Costs are compared as ratios, and differences below this share of the samples mean nothing."""
_STRENGTHS = 2.0 ** np.arange(3, -8, -1)
_SMOOTHING = (0.25, 0.5, 0.25)
_CAUTION = (0.1, 0.3, 0.6)
"""What false events count at four times, twice and once the strength."""
_UNUSED = len(_CAUTION) - 1
_RISK, _MOST_RISK = 0.2, 0.0005
"""Each doubling of the strength is taken to risk this share of a false event that training did not show,
and at most that share of the samples."""
_USUAL_EXCURSION = 16.0
_SURE, _USUAL, _HASTY = 6.0, 3.0, 1.0
"""Thresholds, as logarithms of odds."""
_HOLD = 3
_LONG_STAY = 200
"""In samples. Where stays are longer, a few samples of caution cost next to nothing."""
_LENGTHS = 32


class Outcome(NamedTuple):
    wrong: int
    """The labelled samples at which another mode, or none, stood reported."""
    false: int
    missed: int
    delays: Ints


class Rule(NamedTuple):
    """When a mode that leads is named."""

    threshold: float = _USUAL
    hold: int = _HOLD


class Tuning(NamedTuple):
    cost: float
    rule: Rule
    weights: Floats
    """By named mode and challenger."""


class Trials:
    def __init__(self, samples: Samples) -> None:
        if not samples.switched.any():
            # With a recording for each mode, only the joins can show what delay a weak weight costs.
            samples = replace(samples, firsts=(0,), machines=(0,))
        self._samples, self._stays = samples, _stays_of(samples)
        self._chain = chain_of(self._stays, 0.0, ~np.eye(samples.modes, dtype=np.bool_), 1)
        self._layout = Layout(lambda **arrays: Filter(*arrays.values()), **filter_fields(samples.modes))
        self._start = self._layout.allocate()
        reset_filter(self._chain, self._layout.view(self._start))
        self.chance = 1 / math.sqrt(len(samples.starts))
        """The share by which two costs differ by chance."""

    def best(self, evidence: Floats, stale: int) -> Tuning:
        """Of the rules that cost about the least: the first that has not far more false events.

        For `stale` samples after a switch the evidence looks back on the old mode, and may favour a third.
        """

        def false(tuning: Tuning) -> int:
            return len(_match(self._samples, self.named(evidence, tuning)).false)

        def first_good(tunings: list[Tuning]) -> Tuning:
            enough = min(tuning.cost for tuning in tunings) * (1 + self.chance / 2)
            good = [tuning for tuning in tunings if tuning.cost <= enough]
            counts = np.array([false(tuning) for tuning in good])
            return good[int(np.argmax(counts <= 2 * counts.min()))]

        is_long = self._samples.dwell >= _LONG_STAY
        thresholds = (_SURE, _USUAL, _HASTY) if is_long else (_USUAL, _SURE, _HASTY)
        held = first_good([self.tune(evidence, Rule(threshold), by_pair=True) for threshold in thresholds])
        if is_long:
            patient = held._replace(rule=held.rule._replace(hold=max(stale, _HOLD)))
            return patient if 2 * false(patient) + 1 < false(held) else held
        if self._chain.hold.max() == 1:
            return held
        return first_good([held, self.tune(evidence, held.rule._replace(hold=1), by_pair=True)])

    def tune(self, evidence: Floats, rule: Rule | None = None, *, by_pair: bool = False) -> Tuning:
        """Evidence that has misled for long counts for less, and so takes longer to name a mode.

        `by_pair` lets a pair of modes that is easy to tell apart be quicker than the hard ones allow.
        """
        rule = rule or Rule()
        excursions = _excursions(evidence, self._samples.labels, self._samples.age)
        shape = np.sqrt(_USUAL_EXCURSION / (_USUAL_EXCURSION + excursions))
        tried: list[Floats] = []
        for strength in _STRENGTHS:
            tried.append(self._costs(evidence, rule, strength * shape))
            if len(tried) > 4 and min(map(np.sum, tried[-2:])) > 2 * min(map(np.sum, tried)) + _LEAST_COST:
                break
        slowness, chatter = np.array(tried).swapaxes(0, 1)
        # New data is harder, so the false events at the next stronger weights count too.
        feared = sum(share * chatter[i : len(tried) - _UNUSED + i] for i, share in enumerate(_CAUTION))
        costs = convolve1d(slowness, _SMOOTHING, axis=0, mode="nearest")[_UNUSED:] + feared
        total = costs.sum((1, 2)) + _LEAST_COST
        risks = min(_RISK * _FALSE_COST / len(self._samples.starts), _MOST_RISK) * np.arange(
            len(costs), 0, -1
        )
        best = int(np.argmin(total + risks))
        chosen = (costs + costs.mT + risks[:, None, None])[: best + 1].argmin(0) if by_pair else best
        return Tuning(float(total[best]), rule, _STRENGTHS[_UNUSED + chosen] * shape)

    def named(self, evidence: Floats, tuning: Tuning) -> Ints:
        odds, hold = math.exp(tuning.rule.threshold), np.minimum(self._chain.hold, tuning.rule.hold)
        chain = self._chain._replace(weights=tuning.weights, odds=odds, hold=hold)
        informed = self._samples.informed
        return np.concatenate(
            [
                name_modes(chain, self._layout.view(self._start.copy()), 0, evidence[rows], informed[rows])[
                    "mode"
                ]
                for rows in self._samples.recordings
            ]
        )

    def stays(self, evidence: Floats, tuning: Tuning) -> list[Stays]:
        samples, stays = self._samples, []
        matched = _match(samples, self.named(evidence, tuning))
        for j, own in enumerate(self._stays):
            mean = evidence[samples.labels == j].mean(0)
            delays = (matched.events - matched.stretches)[samples.labels[matched.stretches] == j]
            delay = max(int(np.quantile(delays, 0.9)), 0) if len(delays) else own.samples
            gained, weights = (mean[j] - mean).tolist(), tuning.weights[j].tolist()
            stays.append(
                msgspec.structs.replace(
                    own, delay=delay, weights=weights, evidence=gained, hold=tuning.rule.hold
                )
            )
        return stays

    def _costs(self, evidence: Floats, rule: Rule, weights: Floats) -> Floats:
        """Of being late or wrong, and of false events: by the pair of modes, as shares of all samples."""
        samples, reported = self._samples, self.named(evidence, Tuning(0.0, rule, weights))
        matched, modes, labels = _match(samples, reported), samples.modes, samples.labels

        def count(first: Ints, second: Ints) -> Floats:
            cells = (first * modes + second)[(first >= 0) & (second >= 0)]
            return np.bincount(cells, minlength=modes**2).reshape(modes, modes).astype(np.float64)

        wrong = count(labels, reported) * (1 - np.eye(modes)) / np.count_nonzero(labels >= 0)
        false = count(reported[np.maximum(matched.false - 1, 0)], reported[matched.false])
        missed = count(labels[matched.missed], reported[matched.missed])
        return np.array(
            [wrong + _MISSED_COST * missed / len(samples.starts), _FALSE_COST * false / len(samples.starts)]
        )


def outcome_of(samples: Samples, reported: Ints) -> Outcome:
    matched = _match(samples, reported)
    wrong = np.count_nonzero((reported != samples.labels) & (samples.labels >= 0) & samples.informed)
    return Outcome(int(wrong), len(matched.false), len(matched.missed), matched.events - matched.stretches)


def _match(samples: Samples, reported: Ints) -> Matching:
    """With rows in place of positions."""
    parts, early = [], math.ceil(_EARLY * samples.dwell)
    for own in samples.recordings:
        starts = samples.starts[slice(*np.searchsorted(samples.starts, [own.start, own.stop]))]
        rows = own.start + np.flatnonzero(np.diff(reported[own], prepend=UNDECIDED))
        events, stretches, false, missed = match_events(
            starts, samples.labels[starts], rows, reported[rows], early
        )
        # Where no label says what the machine did, nor does an event there count against the model.
        parts.append(
            (rows[events], starts[stretches], rows[false][samples.labels[rows[false]] >= 0], starts[missed])
        )
    return Matching._make(map(np.concatenate, zip(*parts, strict=True)))


def _stays_of(samples: Samples) -> list[Stays]:
    modes, ended = samples.labels[samples.starts], np.r_[samples.switched[1:], False]
    stays = []
    for j in range(samples.modes):
        own = np.flatnonzero(ended & (modes == j))
        shares = (np.arange(min(len(own), _LENGTHS)) + 0.5) / max(min(len(own), _LENGTHS), 1)
        stays.append(
            Stays(
                samples=int(np.count_nonzero(samples.labels == j)),
                starts=int(np.count_nonzero(~samples.switched & (modes == j))),
                exits=np.bincount(modes[own + 1], minlength=samples.modes).tolist(),
                lengths=np.sort(samples.lengths[own])[(shares * len(own)).astype(np.int64)].tolist(),
                delay=0,
                hold=len(samples.labels),
                weights=[1.0] * samples.modes,
                evidence=[0.0] * samples.modes,
            )
        )
    return stays


@kernel
def _excursions(evidence: Floats, labels: Ints, age: Ints) -> Floats:
    """[i, j] is the most evidence that j gathered and lost again within a stretch of i."""
    modes = evidence.shape[1]
    largest, cusum, peak = np.zeros((modes, modes)), np.zeros(modes), np.zeros(modes)
    for k in range(len(labels)):
        for j in range(modes if labels[k] >= 0 else 0):
            gain = evidence[k, j] - evidence[k, labels[k]]
            if not age[k]:
                cusum[j], peak[j] = 0.0, -1.0
            # What is left over from the mode before is delay, and no excursion.
            if peak[j] >= 0 or gain < 0:
                cusum[j] = max(cusum[j] + gain, 0.0)
                peak[j] = max(peak[j], cusum[j])
                largest[labels[k], j] = max(largest[labels[k], j], peak[j] - cusum[j])
    return largest
