"""Evidence that is quadratic in a noisy linear system, summed over any number of samples by doubling."""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.analysis.constants import MOST_DOUBLINGS
from modewatch_estimators.base.arrays import Floats


class QuadraticEvidence(NamedTuple):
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

    def doubled(self) -> "QuadraticEvidence":
        weight = self.weight + self.step.T @ self.weight @ self.step
        return QuadraticEvidence(
            self.step @ self.step, self.after(self.noise), weight, self.constant + self.evidence(self.noise)
        )

    def settled(self, moments: Floats) -> Floats:
        """The moments in the long run, if the system is stable."""
        span = self
        for _ in range(40):
            if np.abs(span.step[:, :-1]).max() < 1e-12:
                break
            span = span.doubled()
        return span.after(moments)

    def samples_until(self, needed: float, moments: Floats) -> float:
        """How often these samples must repeat before the mean evidence is `needed`. It may be infinite."""
        spans = [self]
        with np.errstate(all="ignore"):
            while not spans[-1].evidence(moments) >= needed:
                if len(spans) > MOST_DOUBLINGS:
                    return np.inf
                spans.append(spans[-1].doubled())
        samples = 1
        for power, span in reversed(list(enumerate(spans[:-1]))):
            if (gained := span.evidence(moments)) < needed:
                samples, needed, moments = samples + 2**power, needed - gained, span.after(moments)
        return samples
