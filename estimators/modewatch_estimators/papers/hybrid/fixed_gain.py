"""The paper's observer: a copy of the system, corrected at each switch by its partial observers."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from modewatch_estimators.analysis.fusion import PartialEstimate, fuse
from modewatch_estimators.analysis.scaled import scaled_system, whitening
from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.analysis.subspaces import complement
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.interface import AssumptionError, Block, Estimates
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.base.system import SampledSystem
from modewatch_estimators.papers.hybrid.constants import LARGEST, MOST_AMPLIFICATION, MOST_SWITCHES
from modewatch_estimators.papers.hybrid.partial import PartialObserver, run_interval
from modewatch_schemas.state_space import StateSpaceModel


class ObserverMemory(NamedTuple):
    """An asset's memory. All but `point` and `trusted` have a row per interval, the running one last."""

    point: Floats
    """[x; u; 1] of the system's copy."""
    trusted: Ints
    modes: Ints
    """Negative for an interval that cannot be used."""
    lengths: Ints
    partial_errors: Floats
    """The partial observer's estimate of the copy's error: the paper's Z z."""
    corrections: Floats
    """The paper's xi, as it was subtracted at the end of the interval."""


class FixedGain:
    """The partial observers run while their mode lasts, so no samples are kept."""

    def __init__(
        self, model: StateSpaceModel, structure: Structure, gain: float, switches: int | None
    ) -> None:
        n, self._units = len(model.states), structure.units
        self._system = scaled_system(model, self._units)
        self._start = model.initial and model.initial.state
        self._bases = [complement(mode.hidden) for mode in structure.modes]
        self._observers = [self._design(model, j, gain) for j in range(len(model.modes))]
        kept = 1 + (min(n + 1, MOST_SWITCHES) if switches is None else switches)
        self.layout = Layout(
            ObserverMemory,
            point=(n + len(model.inputs) + 1,),
            trusted=(np.int64, (1,)),
            modes=(np.int64, (kept,)),
            lengths=(np.int64, (kept,)),
            partial_errors=(kept, n),
            corrections=(kept, n),
        )

    def reset(self, memory: ObserverMemory, *, use_initial: bool) -> None:
        self._forget(memory)
        if use_initial and self._start:
            memory.point[: len(self._start)] = self._start / self._units.state

    def advance(self, memory: ObserverMemory, block: Block, estimates: Estimates) -> None:
        estimates.lo[:] = estimates.hi[:] = np.nan
        modes = np.where((np.abs(block.u) < LARGEST).all(axis=1), np.maximum(block.modes, -1), -1)
        for first, end in pairwise(np.flatnonzero(np.diff(modes, prepend=-9, append=-9))):
            rows, mode = slice(first, end), modes[first]
            if mode < 0:
                self._forget(memory)
                estimates.state[rows], estimates.valid[rows] = np.nan, False
                continue
            if memory.modes[-1] not in (mode, -1):
                self._switch(memory, block.u[first])
            memory.modes[-1] = mode
            memory.lengths[-1] += end - first
            state, u, y = estimates.state[rows], block.u[rows], block.y[rows]
            run_interval(self._observers[mode], memory.point, memory.partial_errors[-1], u, y, state)
            estimates.valid[rows] = memory.trusted[0] and (np.abs(state) < LARGEST).all(axis=1)

    def _forget(self, memory: ObserverMemory) -> None:
        memory.point[:] = memory.trusted[:] = memory.lengths[:] = memory.partial_errors[:] = 0
        memory.point[-1], memory.modes[:] = 1.0, -1

    def _switch(self, memory: ObserverMemory, u: Floats) -> None:
        """Correct the copy and let it jump, as in (14b)."""
        n, left = len(self._units.state), memory.modes[-1]
        if not (np.abs(np.r_[memory.point, memory.partial_errors[-1]]) < LARGEST).all():
            self._forget(memory)
            return
        memory.corrections[-1] = 0.0
        if memory.modes[0] >= 0:
            error, amplification = fuse(self._partial_estimates(memory), n)
            memory.trusted[0] = amplification < MOST_AMPLIFICATION
            if memory.trusted[0]:
                memory.corrections[-1] = error
        corrected = memory.point[:n] - memory.corrections[-1]
        memory.point[:n] = self._system.jump[left] @ corrected + self._system.jump_input[left] @ u
        for rows in (memory.modes, memory.lengths, memory.partial_errors, memory.corrections):
            rows[:-1], rows[-1] = rows[1:].copy(), 0

    def _partial_estimates(self, memory: ObserverMemory) -> list[PartialEstimate]:
        n, parts = len(self._units.state), []
        for i, mode in enumerate(memory.modes):
            transport, shift = np.eye(n), np.zeros(n)
            if i:
                with np.errstate(all="ignore"):
                    flow = np.linalg.matrix_power(self._system.F[mode], int(memory.lengths[i]))
                    transport = flow @ self._system.jump[memory.modes[i - 1]]
                    shift = -transport @ memory.corrections[i - 1]
            basis = self._bases[mode]
            parts.append(PartialEstimate(transport, shift, basis.T, basis.T @ memory.partial_errors[i]))
        return parts

    def _design(self, model: StateSpaceModel, j: int, gain: float) -> PartialObserver:
        system, Z = self._system, self._bases[j]
        try:
            injection = _injection(system, j, Z, gain * model.sample_period)
        except (np.linalg.LinAlgError, ValueError):
            raise AssumptionError(
                f"hybrid cannot reach a gain of {gain:g} in mode {list(model.modes)[j]} of {model.name}; "
                "lower the gain, or leave it out to use least squares"
            ) from None
        arrays = (
            np.c_[system.F[j], system.G[j], system.state_offset[j]],
            np.c_[system.C[j], system.D[j], system.output_offset[j]],
            Z @ Z.T @ system.F[j],
            Z @ injection,
            *self._units,
        )
        return PartialObserver(*map(np.ascontiguousarray, arrays))


def _injection(system: SampledSystem, j: int, Z: Floats, rate: float) -> Floats:
    """The settled gain of least squares that forgets at `rate` per sample: for a constant, the paper's l."""
    if not Z.size:
        return np.zeros((0, len(system.R[j])))
    whiten = whitening(system.R[j])
    whiten /= np.linalg.norm(whiten @ system.C[j] @ Z)
    S, R = Z.T @ system.F[j] @ Z, whiten @ system.C[j] @ Z
    # The trace of process noise keeps the equation solvable when a pole lies at just half the rate.
    noise = (1e-5 * min(rate, 1.0)) ** 2 * np.eye(len(S))
    P = solve_discrete_are(S.T * np.exp(min(rate, 30.0) / 2), R.T, noise, np.eye(len(R)), balanced=False)
    gain: Floats = S @ P @ R.T @ np.linalg.inv(R @ P @ R.T + np.eye(len(R)))
    if np.abs(np.linalg.eigvals(S - gain @ R)).max() >= 1:
        raise np.linalg.LinAlgError("rounding has spoiled the solution")
    return gain @ whiten
