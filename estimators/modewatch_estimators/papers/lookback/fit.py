"""Which mode explains a stretch of samples, and when did it begin?"""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.papers.lookback.affine import AffineSystem, smallest_scales
from modewatch_estimators.papers.lookback.constants import (
    DECISIVE,
    DIFFUSE_PRIOR,
    FEWEST_SPARE_READINGS,
    FIT_ROUNDING,
    LEAST_DISTURBANCE,
    MOST_CORRELATION,
    SOUND_VARIANCE,
)
from modewatch_estimators.papers.lookback.information import (
    Sweep,
    backward_update,
    best_state,
    forward_update,
    run_sweep,
)
from modewatch_estimators.papers.lookback.two_filter import (
    COST,
    COST_APART,
    INSTANT,
    LAG_PRODUCT,
    LOG_DET,
    join,
)


class Likelihoods(NamedTuple):
    """The modes compared. Without enough readings none has a lead."""

    scores: Floats
    """-2 log likelihood of each mode, less that of the best."""
    times: Floats
    """When each would have begun, in samples from the start of the stretch."""
    level: float
    """The variance that the best mode leaves, over what the model states. At least 1."""

    @property
    def best(self) -> int:
        return int(self.scores.argmin())

    @property
    def is_decisive(self) -> bool:
        return bool(np.count_nonzero(self.scores < DECISIVE) == 1)

    def is_sound(self, usual_level: float) -> bool:
        """False after a spike, a second switch, or a fault: then the best mode is only the least bad."""
        return self.level <= SOUND_VARIANCE * max(usual_level, 1.0)


class ModeFit:
    """A generalised likelihood ratio (GLR) test for the mode, and for the instant at which it began.

    For mode j from sample c on, the score is -2 log likelihood with the first state left free:

        score(j, c) = min over x[0] and w of (sum |w[k]|^2 + sum |v[k]|^2) / variance + log det

    w and v are those of `AffineSystem`. `variance` is that of the best fit's residuals in the long run,
    and at least 1. One filter forwards and one backwards give the scores for every c. `samples` has the
    shape (count, inputs + 1 + outputs), and scores and times the shape (modes,).
    """

    def __init__(self, system: AffineSystem, horizon: int, *, continuous: bool) -> None:
        self._system, self._continuous = system, continuous
        n = system.F.shape[1]
        scale = smallest_scales(system, horizon)
        # A trace of disturbance in every direction lets a singular F be passed forwards too.
        floor = np.broadcast_to(LEAST_DISTURBANCE * np.eye(n), system.W.shape)
        W = np.linalg.qr(np.concatenate([system.W / scale[:, None], floor], axis=2).mT)[1].mT
        W, self.prior = W * scale[:, None], DIFFUSE_PRIOR / scale
        self._forward = forward_update(system.F, W, scale, self.prior, 1 / system.sigma)
        self._backward = backward_update(system.F, W, self.prior, 1 / system.sigma)
        self._finest = system.sigma.min(axis=0)

    def compare(self, samples: Floats) -> Likelihoods:
        """Suppose that one mode holds throughout."""
        ends = [_closed(self._after(mode, samples), 0) for mode in range(len(self._system.F))]
        return self._likelihoods(samples, np.array(ends)[:, :, None])

    def locate(self, samples: Floats, old: int, latest: int) -> Likelihoods:
        """Suppose that `old` gives way to another mode by sample `latest`. Its own score is for no switch."""
        system, n = self._system, self._system.F.shape[1]
        before = run_sweep(system, self._forward, old, samples, forward=True)
        fits, work = np.empty((len(system.F), LAG_PRODUCT + 1, latest + 1)), np.empty((n + 4, n + 2))
        for mode, out in enumerate(fits):
            if mode == old:
                out.T[:] = _closed(before, -1)
            else:
                join(
                    system,
                    old,
                    mode,
                    samples,
                    before,
                    self._after(mode, samples),
                    self._continuous,
                    out,
                    work,
                )
        return self._likelihoods(samples, fits)

    def first_state(self, samples: Floats, mode: int) -> Floats:
        return best_state(self._after(mode, samples).information[0])

    def _after(self, mode: int, samples: Floats) -> Sweep:
        return run_sweep(self._system, self._backward, mode, samples, forward=False)

    def _likelihoods(self, samples: Floats, fits: Floats) -> Likelihoods:
        """`fits` has what `join` gives, for each mode and each candidate for its start."""
        modes, n, drives = self._system.G.shape
        sizes = np.abs(samples[:, drives:]) / self._finest
        present = sizes >= 0
        spare = np.count_nonzero(present) - n
        if spare < FEWEST_SPARE_READINGS or not np.isfinite(fits).all():
            return Likelihoods(np.zeros(modes), np.zeros(modes), 1.0)
        rounding = (FIT_ROUNDING * sizes.max(where=present, initial=0.0)) ** 2
        mode, start = np.unravel_index(fits[:, COST].argmin(), fits[:, COST].shape)
        cost, apart, lag_product = fits[mode, [COST, COST_APART, LAG_PRODUCT], start].tolist()
        # Errors that persist do not average out. `variance` is theirs in the long run.
        correlation = min(max(lag_product / (apart or 1.0) - 2 / spare**0.5, 0.0), MOST_CORRELATION)
        variance = max(cost / spare * (1 + correlation) / (1 - correlation), rounding, 1.0)
        scores = fits[:, COST] / variance + fits[:, LOG_DET]
        best = np.arange(modes), scores.argmin(axis=1)
        # The step across a switch is linearised, and on clean data its error would pass for noise.
        level = apart / spare if apart / spare > max(rounding, 1.0) else 1.0
        return Likelihoods(scores[best] - scores.min(), fits[:, INSTANT][best], float(level))


def _closed(sweep: Sweep, end: int) -> tuple[float, ...]:
    log_det = sweep.log_det[end] + 2 * np.log(sweep.information[end].diagonal()).sum()
    return sweep.cost[end], log_det, 0.0, sweep.cost[end], sweep.lag_product[end]
