"""Fit what each output should do in each mode, and measure on held-out samples how far it strays."""

from typing import NamedTuple

import msgspec
import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.signal import lfilter

from modewatch_estimators.base.arrays import Flags, Floats, Ints
from modewatch_estimators.learned.bank.constants import GAUSSIAN_INTERVAL
from modewatch_estimators.learned.bank.prediction import Predictions
from modewatch_estimators.learned.ensemble.constants import FOLLOWING, SIZE_FLOOR
from modewatch_estimators.learned.ensemble.design import baseline_samples
from modewatch_estimators.learned.ensemble.residuals import INNOVATION, LEVEL, RELATION, SIZE
from modewatch_estimators.learned.training.samples import HALVES, Samples
from modewatch_schemas.learned_parts import MAX_PARTNERS, RESIDUALS, Check

PATIENCE, WINDOW = 6, 32

_WORTH_A_PARTNER, _ROWS_PER_PARTNER = 0.8, 30
"""A partner must cut the variance to this share."""
_PEAK, _RECURRING = 0.999, 0.9
"""The quantiles over samples, and over the starts of stays, that count as the peak."""
_FEW_STAYS = 10.0
"""Of n stays, the next may stray further by this / sqrt(n) times their peak."""
_WHITE_FAST, _WHITE_SLOW = 1.5, 3.0 / np.sqrt(2 * WINDOW - 1)
"""In standard deviations: the peaks that white noise reaches, in a run and in a moving average."""
_WHITE_WANDER = 2 * 8 / np.sqrt(2 * FOLLOWING - 1)
"""What white noise alone gives as wander."""
_DRIFT_DEVIATIONS, _DRIFT_WANDER = 2.0, 0.75
_FEW_MACHINES = 1.0
"""The spread of n machines is taken to be 1 + this / (n - 1) times what they showed."""


class _Margins(NamedTuple):
    """How far the limits lie above the held-out peaks."""

    white: float
    few: float
    """Added to `white`, over the number of stays."""
    most: float
    wander: float
    """The share of its wander by which a residual may also jump."""
    size: float
    floor: float
    """No limit is tighter than this share of the channel's range, or than a step of its sensor."""


_AMONG_MODES = _Margins(2.5, 2.5, 6.0, 0.5, 0.4, 0.01)
"""A machine that strays a little should keep its modes, since `unknown` hides them."""
_ALONE = _Margins(1.5, 0.0, 3.0, 0.5, 0.2, 0.003)
"""`unknown` is all that a model of one mode can say."""


def intervals(samples: Samples, seen: Predictions, std: Floats) -> Floats:
    """Per output, the standard deviations that hold 99% of the errors, and never less than a Gaussian's."""
    rows = samples.settled
    modes = samples.labels[rows]
    with np.errstate(invalid="ignore"):
        errors = np.abs(samples.y[rows] - seen.predicted[rows]) / std[modes] / seen.widening[rows]
    columns = [errors[np.isfinite(errors[:, c] + seen.widening[rows, c]), c] for c in range(errors.shape[1])]
    return np.array([max(np.quantile(e, 0.99) if e.size else 0, GAUSSIAN_INTERVAL) for e in columns])


def fit_checks(
    samples: Samples, innovations: Floats, std: Floats, memory: int, names: list[str]
) -> list[list[Check]]:
    """By mode and output. `innovations` are held out, and under each sample's own mode."""
    low, high = samples.ranges[samples.u.shape[1] :].T
    steps = [np.diff(np.unique(values[~np.isnan(values)])) for values in samples.y.T]
    resolution = np.array([np.median(step) if step.size else 0.0 for step in steps])
    floor = np.maximum(
        np.maximum(_margins(samples).floor * (high - low), 1.1 * resolution), 1e-6 * np.abs(high) + 1e-100
    )
    stale = np.take(samples.switched, samples.stretch) & (samples.age < memory)
    innovations = np.where(stale[:, None], np.nan, innovations)
    return [_Mode(samples, j, floor).checks(innovations, std[j], names) for j in range(samples.modes)]


def allowing_for_seasons(checks: list[list[Check]], widths: Floats) -> list[list[Check]]:
    """An output that only drifts over such a width may lie far away in another season, on every machine."""

    def widened(check: Check, width: float) -> Check:
        spread = [max(own, width) if kind <= RELATION else own for kind, own in enumerate(check.spread)]
        return msgspec.structs.replace(check, spread=spread)

    return [list(map(widened, own, widths.tolist())) for own in checks]


class _Mode:
    def __init__(self, samples: Samples, j: int, floor: Floats) -> None:
        self._samples, self._floor, self._m = samples, floor, samples.u.shape[1]
        self._rows = rows = np.flatnonzero(samples.labels == j)
        self._x, self._half = samples.channels[rows], samples.half[rows]
        self._parts = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(samples.recording[rows])) + 1)
        self._whole = int(baseline_samples(np.array(len(rows)), len(samples.firsts)))
        # Machines differ in their levels, which must not pass for a relation between channels.
        self._centred = self._x - self._by_recording(self._x)

    def checks(self, innovations: Floats, std: Floats, names: list[str]) -> list[Check]:
        m, p = self._m, len(std)
        covariance = self._covariance(np.ones(len(self._x), np.bool_))
        halves = [self._covariance(self._half != half) for half in range(HALVES)]
        residuals, fitted = np.empty((len(self._x), RESIDUALS, p)), []
        for c in range(p):
            inputs = self._select(covariance, m + c, list(range(m)), m)
            partners = self._select(covariance, m + c, [d for d in range(m + p) if d != m + c], MAX_PARTNERS)
            weights = []
            for kind, chosen in ((LEVEL, inputs), (RELATION, partners)):
                own, residuals[:, kind, c] = self._regress(covariance, halves, m + c, chosen)
                weights.append(own)
            level = np.zeros(1 + m)
            level[[0, *(1 + i for i in inputs)]] = weights[LEVEL]
            fitted.append((level.tolist(), [names[d] for d in partners], weights[RELATION].tolist()))
        residuals[:, INNOVATION] = own = innovations[self._rows]
        sizes = np.log(np.abs(own - self._by_recording(own)) / std + SIZE_FLOOR)
        residuals[:, SIZE] = sizes - (usual := _mean(sizes))
        limits = self._limits(residuals, std)
        return [
            Check(
                level=level,
                partners=partners,
                relation=relation,
                size=float(usual[c]),
                **{key: values[:, c].tolist() for key, values in limits.items()},
            )
            for c, (level, partners, relation) in enumerate(fitted)
        ]

    def _by_recording(self, values: Floats) -> Floats:
        return np.repeat([_mean(values[part]) for part in self._parts], list(map(len, self._parts)), axis=0)

    def _covariance(self, rows: Flags) -> Floats:
        """Of too few rows, that of all."""
        whole = ~np.isnan(self._centred).any(1)
        own = self._centred[rows & whole if np.count_nonzero(rows & whole) > _ROWS_PER_PARTNER else whole]
        own = own - _mean(own)
        covariance = own.T @ own / max(len(own), 1)
        noise = np.r_[np.zeros(self._m), self._floor**2 / 100] + 1e-6 * np.diag(covariance) + 1e-200
        return np.asarray(covariance + np.diag(noise))

    def _select(self, covariance: Floats, target: int, candidates: list[int], most: int) -> list[int]:
        """Forward selection."""
        chosen: list[int] = []
        left = covariance
        while len(chosen) < min(most, len(candidates), len(self._x) // _ROWS_PER_PARTNER):
            spare = [d for d in candidates if d not in chosen]
            gains = left[target, spare] ** 2 / np.diag(left)[spare]
            best = spare[gains.argmax()]
            if left[target, target] - gains.max() > _WORTH_A_PARTNER * left[target, target]:
                break
            chosen.append(best)
            left = left - np.outer(left[best], left[best] / left[best, best])
        return chosen

    def _regress(
        self, covariance: Floats, halves: list[Floats], target: int, chosen: list[int]
    ) -> tuple[Floats, Floats]:
        """The constant and the weights, and the residuals under the weights of the other half."""
        weights, *others = (
            np.linalg.solve(own[np.ix_(chosen, chosen)], own[chosen, target]) for own in (covariance, *halves)
        )
        x, y = self._x[:, chosen], self._x[:, target]
        constant = _mean(y - x @ weights)
        error = np.sum(self._centred[:, chosen] * (np.array(others)[self._half] - weights), axis=1)
        return np.r_[constant, weights], y - x @ weights - constant - error

    def _limits(self, residuals: Floats, std: Floats) -> dict[str, Floats]:
        deviations, wander, baselines = [], np.zeros(residuals.shape[1:]), []
        for part in self._parts:
            own = residuals[part]
            own = np.where(np.isnan(own), _mean(own), own)
            deviation, followed = _follow(own, self._whole)
            deviations.append(deviation)
            wander = np.maximum(wander, 2 * np.ptp(followed[min(FOLLOWING, len(part)) - 1 :], axis=0))
            baselines.append(own.mean(0))
        deviation = np.concatenate(deviations)
        noise = (
            np.quantile(np.abs(np.nan_to_num(residuals - self._by_recording(residuals))), 0.9, axis=0) / 1.645
        )
        noise[INNOVATION], noise[SIZE] = np.maximum(noise[INNOVATION], std), np.maximum(noise[SIZE], 0.4)
        if len(residuals) < FOLLOWING:
            # So few samples show little of what the mode does.
            noise[:SIZE] = np.maximum(noise[:SIZE], std) * (FOLLOWING / len(residuals)) ** 0.5
        wander = np.maximum(wander - _WHITE_WANDER * noise, 0)
        margins = _margins(self._samples)
        extra = margins.wander * wander
        extra[SIZE] += margins.size
        floor = np.vstack([np.tile(self._floor, (SIZE, 1)), np.zeros(len(std))])
        stays = len(np.unique(self._samples.stretch[self._rows]))
        limits, most = {}, min(margins.white + _FEW_STAYS / np.sqrt(stays), margins.most)
        for key, strays, white in (
            ("fast", _runs(deviation), _WHITE_FAST * noise),
            ("slow", _averages(deviation), _WHITE_SLOW * noise),
        ):
            strays[:, :SIZE] = np.abs(strays[:, :SIZE])
            peak = np.maximum(self._peak(strays), white + 1e-200)
            # What strayed further than white noise in training will stray further still.
            margin = np.minimum(
                (margins.white + margins.few / stays) * np.sqrt(peak / (white + 1e-200)), most
            )
            limits[key] = np.maximum(margin * peak + extra, floor)
        drift = np.maximum(np.maximum(_DRIFT_DEVIATIONS * noise, _DRIFT_WANDER * wander), floor)
        return limits | {
            "wander": wander,
            "spread": self._spread(np.array(baselines)),
            "drift": drift[: RELATION + 1],
        }

    def _peak(self, strays: Floats) -> Floats:
        """Not the highest, or one odd hour would blind the model. What follows most switches is not odd,
        and nor is what most recordings show, be it once a week."""
        samples, peak = self._samples, np.quantile(strays, _PEAK, axis=0)
        stretch = samples.stretch[self._rows]
        early = np.flatnonzero(samples.switched[stretch] & (samples.age[self._rows] < 2 * WINDOW))
        if len(early):
            firsts = np.flatnonzero(np.diff(stretch[early], prepend=-1))
            peak = np.maximum(
                peak, np.quantile(np.maximum.reduceat(strays[early], firsts), _RECURRING, axis=0)
            )
        if len(self._parts) > 2:
            peak = np.maximum(peak, np.median([strays[part].max(0) for part in self._parts], axis=0))
        return np.asarray(peak)

    def _spread(self, baselines: Floats) -> Floats:
        count = len(set(np.take(self._samples.machines, self._samples.recording[self._rows]).tolist()))
        spread: Floats = baselines.std(0) * (1 + _FEW_MACHINES / (count - 1) if count > 1 else 0.0)
        return spread


def _margins(samples: Samples) -> _Margins:
    return _AMONG_MODES if samples.modes > 1 else _ALONE


def _mean(values: Floats) -> Floats:
    """Along the rows, and 0 where all are missing."""
    mean: Floats = np.nansum(values, 0) / np.maximum(np.count_nonzero(~np.isnan(values), axis=0), 1)
    return mean


def _smooth(values: Floats, window: int, start: Floats) -> Floats:
    return np.asarray(
        lfilter([1 / window], [1, 1 / window - 1], values, axis=0, zi=start[None] * (1 - 1 / window))[0]
    )


def _follow(residuals: Floats, whole: int) -> tuple[Floats, Floats]:
    """What the estimator's baseline makes of healthy residuals: their deviations, and the followed level."""
    taken: Ints = np.arange(len(residuals))
    means = np.cumsum(residuals, 0) / (taken + 1)[:, None, None]
    followed = means.copy()
    if len(residuals) > FOLLOWING:
        followed[FOLLOWING:] = _smooth(residuals[FOLLOWING:], FOLLOWING, means[FOLLOWING - 1])
    # The first samples are set against a settled mean, or a cold start would be its own baseline.
    before = np.maximum(taken - 1, min(FOLLOWING, len(residuals)) - 1)
    ends = followed[before], means[np.minimum(before, whole - 1)]
    low, high = np.minimum(*ends), np.maximum(*ends)
    low[:whole], high[:whole] = np.minimum(low[:whole], 0), np.maximum(high[:whole], 0)
    low[:, SIZE] = high[:, SIZE]
    return residuals - np.clip(residuals, low, high), followed


def _runs(deviations: Floats) -> Floats:
    """The size that each kept, with one sign, for PATIENCE samples."""
    above, below = (
        np.asarray(least(deviations, PATIENCE, axis=0)) for least in (minimum_filter1d, maximum_filter1d)
    )
    return np.asarray(np.maximum(above, 0) + np.minimum(below, 0))


def _averages(deviations: Floats) -> Floats:
    return _runs(_smooth(deviations, WINDOW, np.zeros(deviations.shape[1:])))
