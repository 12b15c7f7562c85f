"""Estimate an asset's sensor gains without labels, so that the classifier sees the machine that it knows.

A few of the asset's samples are kept. As they grow, the gains are fitted afresh by expectation and
maximisation, under each hypothesis on how unlike the asset is and on which mode it began in. So an early
mistake does not feed on itself. Samples that were `unknown` are never kept.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Records
from modewatch_estimators.jit.compiled import inline_kernel, inner_kernel, kernel
from modewatch_estimators.learned.ensemble import constants
from modewatch_estimators.learned.ensemble.constants import GAIN_STARTS, GAIN_TAIL, GAIN_TURNS, KEPT_ROWS
from modewatch_estimators.learned.ensemble.features import Features, Table, statistic_for
from modewatch_estimators.learned.ensemble.semi_markov import first_chances, time_shares
from modewatch_schemas.learned_parts import Calibrating, Levels, Stays

_STATUS = np.dtype(
    [
        ("age", np.int64),  # the samples that the asset has given
        ("due", np.int64),  # the age of the next fit
        ("stride", np.int64),
        ("kept", np.int64),
        ("spread", np.float64),  # how far its gains are thought to lie from 1
    ]
)
_GAIN_RANGE = (0.2, 5.0)
_MOST_SQUARE = 1e4


class Mixture(NamedTuple):
    """By mode and channel of the classifier, in its scales and from a reading of zero."""

    mean: Floats
    std: Floats
    adjustable: Floats
    """By channel: 0 for an input, whose level is the operator's choice."""
    log_shares: Floats
    log_first: Floats
    spreads: Floats
    log_odds: Floats


class Gains(NamedTuple):
    status: Records
    gains: Floats
    rows: Table


class GainFit:
    def __init__(
        self,
        features: Features,
        inputs: int,
        levels: Sequence[Levels],
        stays: Sequence[Stays],
        calibrating: Calibrating,
        samples: int,
    ) -> None:
        mean, std, smooth = (
            np.array([getattr(own, key) for own in levels])[:, features.channels] / features.scale
            for key in ("mean", "std", "smooth_std")
        )
        odds = np.array(calibrating.gain_odds)
        self._single = Mixture(
            np.ascontiguousarray(mean),
            np.ascontiguousarray(std),
            (features.channels >= inputs).astype(np.float64),
            # A weak machine is likelier than one that lives in a fault which few machines have had.
            np.log(time_shares(stays) * [own.prevalence for own in levels]),
            np.log(first_chances(stays)),
            np.array(constants.GAIN_SPREADS),
            np.log(odds / odds.sum()),
        )
        self._smooth = self._single._replace(std=np.ascontiguousarray(smooth))
        self._zero = features.centre / features.scale
        self._span, self.statistic = calibrating.span, statistic_for(features, calibrating.span)
        self._stay = sum(own.samples for own in stays) / max(
            sum(own.starts + sum(own.exits) for own in stays), 1
        )
        self.end = samples if len(features.channels) else 0
        """No fit is due at a greater age."""

    def fields(self) -> dict[str, Any]:
        n = len(self._zero)
        return {"gain_fit": (_STATUS, (1,)), "gains": (n,), "kept_rows": (np.float32, (KEPT_ROWS, n))}

    def reset(self, state: Gains) -> None:
        state.rows[:] = np.nan
        state.gains[:], state.status["stride"], state.status["due"] = 1.0, self._span, 1
        state.status["spread"] = np.sqrt(np.exp(self._single.log_odds) @ self._single.spreads**2)

    def fit(self, state: Gains, now: Table) -> None:
        """`now` holds the statistic of each channel at the sample for which the fit is due."""
        status = state.status[0]
        status["due"] = np.ceil(status["due"] * constants.REFIT_GROWTH)
        if not status["kept"]:
            state.rows[0] = np.where(np.isnan(now), state.rows[0], now)
        rows = state.rows[: max(status["kept"], 1)] + self._zero
        looks = min(
            constants.LOOKS_PER_STAY * status["age"] / self._stay, constants.MOST_LOOKS, len(rows) - 1
        )
        weights = np.r_[1.0, np.full(len(rows) - 1, looks / max(len(rows) - 1, 1))]
        errors, evidence = _hypotheses(self._smooth if status["kept"] else self._single, rows, weights)
        chances = np.exp(evidence - evidence.max())
        status["spread"] = np.sqrt(chances.sum(1) @ self._single.spreads**2 / chances.sum())
        # Gains that rest on different first modes must not be blended.
        first = chances.sum(0).argmax()
        best = chances[:, first].argmax()
        state.gains[:] = np.clip(1 + errors[best, first], *_GAIN_RANGE)


@inline_kernel
def is_fit_due(state: Gains, end: int) -> bool:
    """Before the next sample that has an output."""
    return bool(state.status[0].age + 1 == state.status[0].due <= end)


@inner_kernel
def keep(state: Gains, values: Table, is_unknown: bool) -> None:
    """Take a sample that has an output. When the store is full, every other row goes."""
    status, rows = state.status[0], state.rows
    status.age += 1
    if is_unknown or status.age % status.stride:
        return
    for c in range(len(values)):
        # The first row weighs most, so the very first sample fills its holes.
        if status.kept or not np.isnan(values[c]):
            rows[status.kept, c] = values[c]
    status.kept += 1
    if status.kept == KEPT_ROWS:
        status.kept, status.stride = KEPT_ROWS // 2, 2 * status.stride
        for row in range(status.kept):
            for c in range(len(values)):
                rows[row, c] = rows[2 * row, c]


@kernel
def _hypotheses(mixture: Mixture, rows: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """By spread and first mode: the likeliest errors of gain, and the logarithm of the posterior."""
    modes, n = mixture.mean.shape
    errors = np.zeros((len(mixture.spreads), modes, n))
    evidence = np.full((len(mixture.spreads), modes), -np.inf)
    chances, pull, information, opening = np.empty(modes), np.empty(n), np.empty(n), np.empty(modes)
    for s, spread in enumerate(mixture.spreads):
        for j in range(modes):
            opening[j] = mixture.log_first[j]
            for c in range(n):
                if not np.isnan(rows[0, c]):
                    loose = (spread * mixture.adjustable[c] * mixture.mean[j, c]) ** 2
                    variance, gap = mixture.std[j, c] ** 2 + loose, rows[0, c] - mixture.mean[j, c]
                    errors[s, j, c] = gap * loose / variance / mixture.mean[j, c] if loose else 0.0
                    opening[j] -= (
                        np.log(variance) + (GAIN_TAIL + 1) * np.log1p(gap**2 / variance / GAIN_TAIL)
                    ) / 2
        for _ in range(min(GAIN_STARTS, modes)):
            first = 0
            for j in range(modes):
                first = j if opening[j] > opening[first] else first
            opening[first], error = -np.inf, errors[s, first]
            for _ in range(GAIN_TURNS if spread else 1):
                total = _expect(mixture, rows, weights, first, error, chances, pull, information)
                for c in range(n if spread else 0):
                    sharpness = 1 + spread**2 * information[c] * mixture.adjustable[c]
                    total -= ((error[c] / spread) ** 2 + np.log(sharpness)) / 2
                    error[c] = spread**2 * pull[c] * mixture.adjustable[c] / sharpness
                evidence[s, first] = total + mixture.log_odds[s] + mixture.log_first[first]
    return errors, evidence


@inner_kernel
def _expect(
    mixture: Mixture,
    rows: Floats,
    weights: Floats,
    first: int,
    error: Floats,
    chances: Floats,
    pull: Floats,
    information: Floats,
) -> float:
    """Return the weighted log-likelihood, and fill in the two sums whose ratio is the next error."""
    total = 0.0
    for c in range(len(error)):
        pull[c] = information[c] = 0.0
    for k in range(len(rows)):
        best, whole = -np.inf, 0.0
        for j in range(len(chances)):
            chances[j] = _log_density(mixture, rows, k, j, error) + (mixture.log_shares[j] if k else 0.0)
            if not k and j != first:
                chances[j] = -np.inf
            best = max(best, chances[j])
        for j in range(len(chances)):
            chances[j] = np.exp(chances[j] - best)
            whole += chances[j]
        total += weights[k] * (best + np.log(whole))
        for j in range(len(chances)):
            for c in range(len(error) if chances[j] > 1e-4 else 0):
                if not np.isnan(rows[k, c]):
                    mean, variance = mixture.mean[j, c], mixture.std[j, c] ** 2
                    robust = (GAIN_TAIL + 1) / (
                        GAIN_TAIL * variance + (rows[k, c] - mean * (1 + error[c])) ** 2
                    )
                    weight = weights[k] * chances[j] / whole * robust * mean
                    pull[c] += weight * (rows[k, c] - mean)
                    information[c] += weight * mean
    return total


@inner_kernel
def _log_density(mixture: Mixture, rows: Floats, k: int, j: int, error: Floats) -> float:
    tails, sizes = 1.0, 1.0
    for c in range(len(error)):
        if not np.isnan(rows[k, c]):
            gap = (rows[k, c] - mixture.mean[j, c] * (1 + error[c])) / mixture.std[j, c]
            tails *= 1 + min(gap * gap / GAIN_TAIL, _MOST_SQUARE)
            sizes *= min(max(mixture.std[j, c], 1 / _MOST_SQUARE), _MOST_SQUARE)
    return float(-np.log(sizes) - (GAIN_TAIL + 1) / 2 * np.log(tails))
