"""The paper's observer: a copy of the system, corrected at each switch by its partial observers."""

from abc import ABC, abstractmethod
from itertools import pairwise
from typing import Any

import numpy as np

from modewatch_estimators.analysis.fusion import Fused, PartialEstimate, fuse
from modewatch_estimators.analysis.riccati import settled_covariance
from modewatch_estimators.analysis.scaled import scaled_system, whitening
from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.analysis.subspaces import complement
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.interface import Block, Estimates
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.base.system import SampledSystem
from modewatch_estimators.papers.hybrid.constants import LARGEST, MOST_AMPLIFICATION, MOST_SWITCHES
from modewatch_estimators.papers.hybrid.partial import PartialObserver
from modewatch_schemas.state_space import StateSpaceModel


class HybridObserver(ABC):
    """(14) and (21). The partial observers run while their mode lasts, so no samples are kept.

    Its memory begins with `point`, the [x; u; 1] of the copy, and `trusted`. All further arrays have a row
    for each of the last N + 1 intervals, the running one last: `modes`, which is negative for one that cannot
    be used, `lengths`, `partial_errors`, the paper's Z z, and `corrections`, its xi.
    """

    layout: Layout[Any]

    def __init__(self, model: StateSpaceModel, structure: Structure, switches: int | None) -> None:
        n, self.units = len(model.states), structure.units
        self.system = scaled_system(model, self.units)
        self._start = model.initial and model.initial.state
        self.bases = [complement(mode.hidden) for mode in structure.modes]
        self.kept = 1 + (min(n + 1, MOST_SWITCHES) if switches is None else switches)
        self.common_arrays: dict[str, Any] = {
            "point": (n + len(model.inputs) + 1,),
            "trusted": (np.int64, (1,)),
            "modes": (np.int64, (self.kept,)),
            "lengths": (np.int64, (self.kept,)),
        }

    @abstractmethod
    def observe(self, memory: Any, mode: int, u: Floats, y: Floats, states: Floats) -> None:
        """Run the copy and the partial observers through samples of the running interval."""

    @abstractmethod
    def partial_errors(self, memory: Any) -> Floats | None:
        """Z z at the end of each interval, or None if there is none that will do."""

    def reset(self, memory: Any, *, use_initial: bool) -> None:
        self._forget(memory)
        if use_initial and self._start:
            memory.point[: len(self._start)] = self._start / self.units.state

    def advance(self, memory: Any, block: Block, estimates: Estimates) -> None:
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
            memory.modes[-1], state = mode, estimates.state[rows]
            self.observe(memory, mode, block.u[rows], block.y[rows], state)
            memory.lengths[-1] += end - first
            estimates.valid[rows] = memory.trusted[0] and (np.abs(state) < LARGEST).all(axis=1)

    def fused(self, memory: Any, errors: Floats, corrections: Floats) -> Fused:
        """(21), for these values of Z z and of the earlier xi. It is linear, so they may be matrices."""
        n, parts = len(self.units.state), []
        for i, mode in enumerate(memory.modes):
            transport, shift = np.eye(n), np.zeros_like(corrections[0])
            if i:
                with np.errstate(all="ignore"):
                    flow = np.linalg.matrix_power(self.system.F[mode], int(memory.lengths[i]))
                    transport = flow @ self.system.jump[memory.modes[i - 1]]
                    shift = -transport @ corrections[i - 1]
            basis = self.bases[mode]
            parts.append(PartialEstimate(transport, shift, basis.T, basis.T @ errors[i]))
        return fuse(parts, n)

    def partial_observer(self, mode: int, rate: float) -> PartialObserver:
        """One that forgets at `rate` per sample. It raises a LinAlgError or ValueError if there is none."""
        system, Z = self.system, self.bases[mode]
        arrays = (
            np.c_[system.F[mode], system.G[mode], system.state_offset[mode]],
            np.c_[system.C[mode], system.D[mode], system.output_offset[mode]],
            Z @ Z.T @ system.F[mode],
            Z @ _injection(system, mode, Z, rate),
            *self.units,
        )
        return PartialObserver(*map(np.ascontiguousarray, arrays))

    def _forget(self, memory: Any) -> None:
        for array in memory:
            array[:] = 0
        memory.point[-1], memory.modes[:] = 1.0, -1

    def _switch(self, memory: Any, u: Floats) -> None:
        """Correct the copy and let it jump, as in (14b)."""
        n, left = len(self.units.state), memory.modes[-1]
        if not (np.abs(np.r_[memory.point, memory.partial_errors[-1].ravel()]) < LARGEST).all():
            self._forget(memory)
            return
        if memory.modes[0] >= 0:
            memory.trusted[0] = False
            if (errors := self.partial_errors(memory)) is not None:
                error, amplification = self.fused(memory, errors, memory.corrections)
                if amplification < MOST_AMPLIFICATION:
                    memory.trusted[0], memory.corrections[-1] = True, error
        corrected = memory.point[:n] - memory.corrections[-1]
        memory.point[:n] = self.system.jump[left] @ corrected + self.system.jump_input[left] @ u
        _, _, *by_interval = memory
        for rows in by_interval:
            rows[:-1], rows[-1] = rows[1:].copy(), 0


def _injection(system: SampledSystem, j: int, Z: Floats, rate: float) -> Floats:
    """The settled gain of least squares that forgets at `rate` per sample: for a constant, the paper's l."""
    if not Z.size:
        return np.zeros((0, len(system.R[j])))
    whiten = whitening(system.R[j])
    whiten /= np.linalg.norm(whiten @ system.C[j] @ Z)
    S, R = Z.T @ system.F[j] @ Z, whiten @ system.C[j] @ Z
    # The trace of process noise keeps the equation solvable when a pole lies at just half the rate.
    noise = (1e-5 * min(rate, 1.0)) ** 2 * np.eye(len(S))
    P = settled_covariance(S * np.exp(min(rate, 30.0) / 2), R, noise, np.eye(len(R)), balanced=False)
    gain: Floats = S @ P @ R.T @ np.linalg.inv(R @ P @ R.T + np.eye(len(R)))
    if np.abs(np.linalg.eigvals(S - gain @ R)).max() >= 1:
        raise np.linalg.LinAlgError("rounding has spoiled the solution")
    return gain @ whiten
