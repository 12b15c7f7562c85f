"""How strongly the samples of one mode speak against another: the mean log-likelihood ratio, in nats."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.linalg import block_diag

from modewatch_estimators.analysis.accumulation import QuadraticEvidence
from modewatch_estimators.analysis.constants import (
    COMPARISONS_KEPT,
    NEGLIGIBLE_EVIDENCE,
    SAMPLES_PER_INPUT_STEP,
    UNSETTLED_DOUBLINGS,
)
from modewatch_estimators.analysis.predictor import settled_predictor, spectral_radius
from modewatch_estimators.analysis.scaled import scaled_system, whitening
from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.analysis.subspaces import complement
from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.state_space import Initial, StateSpaceModel


@dataclass(frozen=True, eq=False)
class Excitation:
    """Each input steps at random around its `level`, with a standard deviation of `spread`."""

    level: Floats
    spread: Floats


class Evidence:
    """Compares the settled Kalman predictors of a model's modes.

    The machine is stood in for by its own mode's predictor, driven by white innovations. The vector z
    is [that predictor's state less the rival's; its state; the inputs less their levels; 1].

    The evidence of a sample is the Kullback-Leibler divergence between the two predictions of y, which have
    the covariances S and S_rival, of the shape (outputs, outputs), and whose means differ by M z:

        (z' M' S_rival^-1 M z + trace(S_rival^-1 S) - outputs - log det(S_rival^-1 S)) / 2
    """

    def __init__(self, model: StateSpaceModel, structure: Structure) -> None:
        self._system = scaled_system(model, structure.units)
        self._n, self._m = len(model.states), len(model.inputs)
        initial, unit = model.initial or Initial(), structure.units.state
        self._initial, self._initial_std = (
            (initial.state or 0.0) / unit,
            (initial.radius or 0.0) / unit / 3**0.5,
        )
        self.predictors = [
            settled_predictor(self._system, j, complement(mode.hidden))
            for j, mode in enumerate(structure.modes)
        ]
        self._comparison = lru_cache(COMPARISONS_KEPT)(self._compare)
        self._operating_moments = cache(self._settle)

    def settles(self, mode: int) -> bool:
        return _is_stable(self._system.F[mode])

    def per_sample(self, mode: int, rival: int, excitation: Excitation) -> float:
        """Once `mode` has settled. If it never does, over its first 256 samples from the initial state."""
        span, moments = self._comparison(mode, rival, excitation), self._first_moments(excitation)
        samples = 1
        if _is_stable(span.step[:-1, :-1]):
            moments = span.settled(moments)
        else:
            while samples < 2**UNSETTLED_DOUBLINGS and np.abs(span.step[:, :-1]).max() < 1e6:
                span, samples = span.doubled(), 2 * samples
        evidence = span.evidence(moments) / samples
        return evidence if evidence > NEGLIGIBLE_EVIDENCE else 0.0

    def samples_needed(
        self, before: int, mode: int, rival: int, margin: float, excitation: Excitation
    ) -> float:
        """How many samples after a switch from `before` to `mode` it takes to lead the rival by `margin`."""
        n, system, moments = self._n, self._system, self._operating_moments(before, excitation)
        jump = self._on_z(system.jump[before], system.jump_input[before], np.zeros(n), excitation)
        switch = np.eye(len(moments))
        # A rival that holds that there was no switch does not jump.
        switch[:n] = jump - switch[n : 2 * n] if rival == before else 0.0
        switch[n : 2 * n] = jump
        return self._comparison(mode, rival, excitation).samples_until(margin, switch @ moments @ switch.T)

    def _first_moments(self, excitation: Excitation) -> Floats:
        mean = np.r_[np.zeros(self._n), self._initial, np.zeros(self._m), 1.0]
        variances = np.r_[np.zeros(self._n), self._initial_std**2, excitation.spread**2, 0.0]
        return np.asarray(np.outer(mean, mean) + np.diag(variances))

    def _settle(self, mode: int, excitation: Excitation) -> Floats:
        """The machine once it has settled in a mode, or else at the initial state."""
        moments, n = self._first_moments(excitation), self._n
        if not self.settles(mode):
            return moments
        span = self._compare(mode, mode, excitation)
        span.step[n : 2 * n] = self._step(mode, excitation)
        return span.settled(moments)

    def _compare(self, mode: int, rival: int, excitation: Excitation) -> QuadraticEvidence:
        n, m, system = self._n, self._m, self._system
        own, other = self.predictors[mode], self.predictors[rival]
        # The rival's innovation is the mode's own plus `mismatch` z.
        mismatch = self._output(mode, excitation) - self._output(rival, excitation)
        mismatch[:, :n] = system.C[rival]
        own_step = own.projection @ self._step(mode, excitation)
        apart = own_step - other.projection @ self._step(rival, excitation)
        apart[:, :n] = other.projection @ system.F[rival]
        memory = 1 - 1 / SAMPLES_PER_INPUT_STEP
        inputs = np.c_[np.zeros((m + 1, 2 * n)), np.diag([*[memory] * m, 1.0])]
        step = np.r_[apart - other.gain @ mismatch, own_step, inputs]
        entry = np.r_[own.gain - other.gain, own.gain]
        whiten = whitening(other.covariance)
        mismatch, ratio = whiten @ mismatch, whiten @ np.linalg.cholesky(own.covariance)
        input_noise = np.diag(np.r_[(1 - memory**2) * excitation.spread**2, 0.0])
        return QuadraticEvidence(
            step=step,
            noise=block_diag(entry @ own.covariance @ entry.T, input_noise),
            weight=mismatch.T @ mismatch / 2,
            constant=float((np.sum(ratio**2) - len(ratio)) / 2 - np.log(ratio.diagonal()).sum()),
        )

    def _step(self, mode: int, excitation: Excitation) -> Floats:
        system = self._system
        return self._on_z(system.F[mode], system.G[mode], system.state_offset[mode], excitation)

    def _output(self, mode: int, excitation: Excitation) -> Floats:
        system = self._system
        return self._on_z(system.C[mode], system.D[mode], system.output_offset[mode], excitation)

    @staticmethod
    def _on_z(on_state: Floats, on_input: Floats, offset: Floats, excitation: Excitation) -> Floats:
        return np.column_stack([0 * on_state, on_state, on_input, offset + on_input @ excitation.level])


def _is_stable(F: Floats) -> bool:
    return spectral_radius(F) < 1 - 1e-9
