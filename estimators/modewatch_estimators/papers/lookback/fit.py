"""Which mode explains a stretch of samples, and when did it begin?"""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.papers.lookback.information import (
    Sweep,
    backward_passage,
    best_state,
    forward_passage,
    run_sweep,
)
from modewatch_estimators.papers.lookback.junction import join
from modewatch_estimators.papers.lookback.plant import Plant, state_scales

DECISIVE = 32.0
"""A lead in -2 log likelihood that noise gives a wrong mode less than once in ten million tries."""

_ROUNDING = 1e-10
_LEAST_DISTURBANCE = 1e-3
_SOUND = 4.0
_MOST_MEMORY = 0.8
_FEWEST_SPARE_READINGS = 4


class Verdict(NamedTuple):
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
        return self.level <= _SOUND * max(usual_level, 1.0)


class ModeFit:
    """Generalised least squares under the model's process and sensor noise, with the state left free."""

    def __init__(self, plant: Plant, horizon: int, *, continuous: bool) -> None:
        self._plant, self._continuous = plant, continuous
        modes, n = plant.F.shape[:2]
        scale = np.min([state_scales(plant, mode, max(horizon, n)) for mode in range(modes)], axis=0)
        # A trace of disturbance in every direction lets a singular F be passed forwards too.
        floor = np.broadcast_to(_LEAST_DISTURBANCE * np.eye(n), plant.W.shape)
        W = np.linalg.qr(np.concatenate([plant.W / scale[:, None], floor], axis=2).mT)[1].mT
        W, self.ignorance = W * scale[:, None], 1e-22 / scale
        self._forward = forward_passage(plant.F, W, scale, self.ignorance, 1 / plant.sigma)
        self._backward = backward_passage(plant.F, W, self.ignorance, 1 / plant.sigma)
        self._finest = plant.sigma.min(axis=0)

    def compare(self, samples: Floats) -> Verdict:
        """Suppose that one mode holds throughout."""
        ends = [_closed(self._after(mode, samples), 0) for mode in range(len(self._plant.F))]
        return self._verdict(samples, np.array(ends)[:, :, None])

    def locate(self, samples: Floats, old: int, latest: int) -> Verdict:
        """Suppose that `old` gives way to another mode by sample `latest`. Its own score is for no switch."""
        plant, n = self._plant, self._plant.F.shape[1]
        before = run_sweep(plant, self._forward, old, samples, forward=True)
        fits, work = np.empty((len(plant.F), 5, latest + 1)), np.empty((n + 4, n + 2))
        for mode, out in enumerate(fits):
            if mode == old:
                out.T[:] = _closed(before, -1)
            else:
                join(
                    plant, old, mode, samples, before, self._after(mode, samples), self._continuous, out, work
                )
        return self._verdict(samples, fits)

    def first_state(self, samples: Floats, mode: int) -> Floats:
        return best_state(self._after(mode, samples).known[0])

    def _after(self, mode: int, samples: Floats) -> Sweep:
        return run_sweep(self._plant, self._backward, mode, samples, forward=False)

    def _verdict(self, samples: Floats, fits: Floats) -> Verdict:
        """`fits` has what `join` gives, for each mode and each candidate for its start."""
        modes, n, drives = self._plant.G.shape
        sizes = np.abs(samples[:, drives:]) / self._finest
        present = sizes >= 0
        spare = np.count_nonzero(present) - n
        if spare < _FEWEST_SPARE_READINGS or not np.isfinite(fits).all():
            return Verdict(np.zeros(modes), np.zeros(modes), 1.0)
        rounding = (_ROUNDING * sizes.max(where=present, initial=0.0)) ** 2
        mode, start = np.unravel_index(fits[:, 0].argmin(), fits[:, 0].shape)
        cost, _, _, apart, echo = fits[mode, :, start].tolist()
        # Errors that persist do not average out. `variance` is theirs in the long run.
        memory = min(max(echo / (apart or 1.0) - 2 / spare**0.5, 0.0), _MOST_MEMORY)
        variance = max(cost / spare * (1 + memory) / (1 - memory), rounding, 1.0)
        scores = fits[:, 0] / variance + fits[:, 1]
        best = np.arange(modes), scores.argmin(axis=1)
        # The step across a switch is linearised, and on clean data its error would pass for noise.
        level = apart / spare if apart / spare > max(rounding, 1.0) else 1.0
        return Verdict(scores[best] - scores.min(), fits[:, 2][best], float(level))


def _closed(sweep: Sweep, end: int) -> tuple[float, ...]:
    spread = sweep.spread[end] + 2 * np.log(sweep.known[end].diagonal()).sum()
    return sweep.cost[end], spread, 0.0, sweep.cost[end], sweep.echo[end]
