"""Fit what each output should do in each mode, and measure on held-out samples how far it strays."""

from typing import NamedTuple

import msgspec
import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats
from modewatch_estimators.learned.ensemble.constants import FOLLOWING, LOUDNESS_WINDOW, SIZE_FLOOR
from modewatch_estimators.learned.ensemble.design import baseline_samples
from modewatch_estimators.learned.ensemble.residuals import INNOVATION, LEVEL, RELATION, SIZE
from modewatch_estimators.learned.training.samples import HALVES, Samples
from modewatch_estimators.learned.training.strays import WINDOW, mean_of, strays_of
from modewatch_schemas.learned_parts import MAX_PARTNERS, RESIDUALS, Check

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
_WANDERING_NOISE = 0.5
"""An output's noise may grow with this power of how many times its spread its level has wandered."""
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
    loudness: float
    """About what the size gains when the noise grows by the factor `white`."""
    floor: float
    """No limit is tighter than this share of the channel's range, or than a step of its sensor."""


_AMONG_MODES = _Margins(2.5, 2.5, 6.0, 0.5, 0.4, 0.6, 0.01)
"""A machine that strays a little should keep its modes, since `unknown` hides them."""
_ALONE = _Margins(1.5, 0.0, 3.0, 0.5, 0.2, 0.2, 0.003)
"""`unknown` is all that a model of one mode can say."""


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
        residuals[:, SIZE] = sizes - (usual := mean_of(sizes))
        limits = self._limits(residuals, std)
        return [
            Check(
                level=level,
                partners=partners,
                relation=relation,
                size=float(usual[c]),
                **{key: values[..., c].tolist() for key, values in limits.items()},
            )
            for c, (level, partners, relation) in enumerate(fitted)
        ]

    def _by_recording(self, values: Floats) -> Floats:
        return np.repeat([mean_of(values[part]) for part in self._parts], list(map(len, self._parts)), axis=0)

    def _covariance(self, rows: Flags) -> Floats:
        """Of too few rows, that of all."""
        whole = ~np.isnan(self._centred).any(1)
        own = self._centred[rows & whole if np.count_nonzero(rows & whole) > _ROWS_PER_PARTNER else whole]
        own = own - mean_of(own)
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
        constant = mean_of(y - x @ weights)
        error = np.sum(self._centred[:, chosen] * (np.array(others)[self._half] - weights), axis=1)
        return np.r_[constant, weights], y - x @ weights - constant - error

    def _limits(self, residuals: Floats, std: Floats) -> dict[str, Floats]:
        each = [strays_of(residuals[part], self._whole) for part in self._parts]
        wander = np.max([own.wander for own in each], axis=0)
        gaps = np.abs(residuals - self._by_recording(residuals))
        noise = np.nanquantile(np.where(np.isnan(gaps).all(0), 0.0, gaps), 0.9, axis=0) / 1.645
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
            ("fast", np.concatenate([own.fast for own in each]), _WHITE_FAST * noise),
            ("slow", np.concatenate([own.slow for own in each]), _WHITE_SLOW * noise),
        ):
            strays[:, :SIZE] = np.abs(strays[:, :SIZE])
            peak = np.maximum(self._peak(strays), white + 1e-200)
            # What strayed further than white noise in training will stray further still.
            margin = np.minimum(
                (margins.white + margins.few / stays) * np.sqrt(peak / (white + 1e-200)), most
            )
            limits[key] = np.maximum(margin * peak + extra, floor)
        drift = np.maximum(np.maximum(_DRIFT_DEVIATIONS * noise, _DRIFT_WANDER * wander), floor)
        # The size is a logarithm, so a factor on the noise is a term here.
        loudest = np.maximum(self._peak(np.concatenate([own.loudness for own in each])), 0)
        # Where the level wanders the conditions do, and the noise will change with them on other days.
        loudest += _WANDERING_NOISE * np.log1p(wander[LEVEL] / np.maximum(noise[LEVEL], std))
        return limits | {
            "loudness": loudest + margins.loudness * (1 + np.sqrt(LOUDNESS_WINDOW / len(residuals))),
            "wander": wander,
            "spread": self._spread(np.array([mean_of(residuals[part]) for part in self._parts])),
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
