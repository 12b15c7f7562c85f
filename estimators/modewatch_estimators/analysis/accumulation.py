"""Evidence that is quadratic in a noisy linear system, summed over any number of samples by doubling."""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats

_DOUBLINGS = 24
"""Evidence that takes more than 2^24 samples to arrive counts as never arriving."""


class Run(NamedTuple):
    """Over some samples z becomes `step` z plus noise, and yields the evidence z' `weight` z + `constant`.

    The last entry of z is a constant. What is known of z comes as its second moments, the mean of z z'.
    """

    step: Floats
    noise: Floats
    weight: Floats
    constant: float

    def evidence(self, moments: Floats) -> float:
        return self.constant + float(np.vdot(self.weight, moments))

    def after(self, moments: Floats) -> Floats:
        return self.step @ moments @ self.step.T + self.noise

    def doubled(self) -> "Run":
        weight = self.weight + self.step.T @ self.weight @ self.step
        return Run(
            self.step @ self.step, self.after(self.noise), weight, self.constant + self.evidence(self.noise)
        )

    def settled(self, moments: Floats) -> Floats:
        """The moments in the long run, if the system is stable."""
        run = self
        for _ in range(40):
            if np.abs(run.step[:, :-1]).max() < 1e-12:
                break
            run = run.doubled()
        return run.after(moments)

    def samples_until(self, needed: float, moments: Floats) -> float:
        """How often this run must repeat before the mean evidence is `needed`. It may be infinite."""
        runs = [self]
        with np.errstate(all="ignore"):
            while not runs[-1].evidence(moments) >= needed:
                if len(runs) > _DOUBLINGS:
                    return np.inf
                runs.append(runs[-1].doubled())
        samples = 1
        for power, run in reversed(list(enumerate(runs[:-1]))):
            if (gained := run.evidence(moments)) < needed:
                samples, needed, moments = samples + 2**power, needed - gained, run.after(moments)
        return samples
