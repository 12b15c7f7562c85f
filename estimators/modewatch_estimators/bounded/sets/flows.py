"""What one step of a model can do to the state, with any disturbance and a switch at any instant."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, matrix_balance

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.system import ModeArrays
from modewatch_estimators.bounded.sets.constants import (
    CELLS_PER_TIME_CONSTANT,
    CHEAP_WIDENING,
    FEWEST_CELLS,
    MOST_CELLS,
    WORST_CONDITION,
)


class Step(NamedTuple):
    """Every next state, as a function of z = [x; u; next u; 1].

    It is a point between `start` z and `end` z, moved by at most the largest |`bows`[i] z|, by
    `rest` |z|, and by the generators `noise`.
    """

    start: Floats
    end: Floats
    bows: Floats
    rest: Floats
    noise: Floats


def exact_step(matrix: Floats, noise: Floats) -> Step:
    return Step(matrix, matrix, np.zeros((3, *matrix.shape)), np.zeros_like(matrix), noise)


def disturbance(mode: ModeArrays) -> Floats:
    """The generators of the set that w lies in."""
    assert mode.process_bound is not None
    return mode.process_map * mode.process_bound


def discrete_step(mode: ModeArrays, *, leaving: bool) -> Step:
    matrix = _right_side(mode)
    if not leaving:
        return exact_step(matrix, disturbance(mode))
    return exact_step(mode.jump @ matrix + _jump_input(mode, late=True), mode.jump @ disturbance(mode))


def cell_count(modes: list[ModeArrays], period: float) -> int:
    """Into how many cells a period is cut, so that no mode moves much within one."""
    speed = max(np.abs(np.linalg.eigvals(mode.A)).max() for mode in modes)
    return int(np.clip(CELLS_PER_TIME_CONSTANT * speed * period, FEWEST_CELLS, MOST_CELLS))


class Flow:
    """A continuous mode over one period, at the ends of its cells. Time is counted in periods."""

    def __init__(self, mode: ModeArrays, period: float, cells: int) -> None:
        self.mode, self.n, self.cell = mode, len(mode.A), 1 / cells
        right_side = _right_side(mode) * period
        self.rate = np.pad(right_side, ((0, right_side.shape[1] - self.n), (0, 0)))
        self.at = _exponentials(self.rate, np.linspace(0, 1, cells + 1))
        # |exp(rate s)| <= growth, entry by entry, for every s within a cell.
        majorant = np.abs(self.rate)
        np.fill_diagonal(majorant, np.maximum(np.diag(self.rate), 0))
        self.growth = np.abs(_exponentials(majorant, np.array([self.cell]))[0])

        n, entry = self.n, disturbance(mode) * period
        self._response = self.at[:, :n, :n] @ entry
        curvature = np.abs(self.rate[:n, :n] @ self.rate[:n, :n] @ entry)
        self._sag = self.cell**2 / 8 * np.abs(self.at[:-1, :n, :n]) @ self.growth[:n, :n] @ curvature
        self.pushed = np.cumsum(self._cell_integrals(self._response), axis=0)
        """How far the disturbance can have moved each state by the end of each cell."""

    def stay(self) -> Step:
        """A disturbance that varies within the step acts as its mean does, up to a small box."""
        mean = (self._response[:-1] + self._response[1:]).mean(axis=0) / 2
        box = self._cell_integrals(self._response - mean).sum(axis=0)
        return exact_step(self.at[-1, : self.n], _with_box(mean, box))

    def switch_to(self, other: "Flow") -> Step:
        """Enclose M(t) = exp(other (1 - t)) jump exp(self t) for every t from 0 to 1."""
        n = self.n
        jump = np.eye(len(self.rate))
        jump[:n] = _jump_input(self.mode, late=False)
        jump[:n, :n] = self.mode.jump
        # The k-th derivative of M is M with cores[k] in the place of the jump.
        cores = [jump]
        for _ in range(4):
            cores.append(cores[-1] @ self.rate - other.rate @ cores[-1])
        after = np.abs(other.at[-2::-1, :n]) @ other.growth
        before = self.growth @ np.abs(self.at[:-1])
        second, fourth = ((after @ np.abs(cores[k]) @ before).max(axis=0) for k in (2, 4))

        # The cubic with M's values and slopes at both ends, as a chord and its two inner control points.
        nodes = other.at[::-1, :n] @ jump @ self.at
        chord = nodes[-1] - nodes[0]
        bows = np.array([other.at[-1, :n] @ cores[1] - chord, chord - cores[1][:n] @ self.at[-1]]) / 4
        # Where a mode is too fast for a cubic, the entry's plain range is tighter.
        low, high = nodes.min(axis=0), nodes.max(axis=0)
        half_range = (high - low) / 2 + self.cell**2 / 8 * second
        smooth = fourth / 384 <= half_range
        # A switch on the next sample itself jumps with that sample's input.
        late = _jump_input(self.mode, late=True) - _jump_input(self.mode, late=False)
        pushed = np.einsum("cab,cb->ca", after[:, :, :n] @ np.abs(self.mode.jump), self.pushed)
        return Step(
            start=np.where(smooth, nodes[0], (low + high) / 2),
            end=np.where(smooth, nodes[-1], (low + high) / 2),
            bows=np.array([*(bows * smooth), late]),
            rest=np.where(smooth, fourth / 384, half_range),
            noise=np.diag((pushed + other.pushed[::-1]).max(axis=0)),
        )

    def _cell_integrals(self, response: Floats) -> Floats:
        """Upper bounds on the integral of |response| over each cell, summed over the disturbances."""
        trapezoids = (np.abs(response[:-1]) + np.abs(response[1:])) / 2
        integrals: Floats = self.cell * (trapezoids + self._sag).sum(axis=2)
        return integrals


def _with_box(generators: Floats, box: Floats) -> Floats:
    """Add a box to generators: by lengthening them where that costs little width, since fewer are faster."""
    reach = np.abs(generators).sum(axis=1, keepdims=True)
    if generators.shape[1] == len(box) and (reach > 0).all() and (reach < np.inf).all():
        scaled = generators / reach
        if np.linalg.cond(scaled) < WORST_CONDITION:
            longer: Floats = generators * (1 + np.abs(np.linalg.inv(scaled)) @ (box / reach[:, 0]))
            if (np.abs(longer).sum(axis=1) <= CHEAP_WIDENING * (reach[:, 0] + box)).all():
                return longer
    return np.column_stack([generators, np.diag(box)])


def _right_side(mode: ModeArrays) -> Floats:
    return np.column_stack([mode.A, mode.B, np.zeros_like(mode.B), mode.state_offset])


def _jump_input(mode: ModeArrays, *, late: bool) -> Floats:
    n, unused = len(mode.A), np.zeros_like(mode.B)
    inputs = (unused, mode.jump_input) if late else (mode.jump_input, unused)
    return np.column_stack([np.zeros((n, n)), *inputs, np.zeros(n)])


def _exponentials(rate: Floats, times: Floats) -> Floats:
    # Balanced, so that states in very different units keep their precision.
    balanced, (scale, _) = matrix_balance(rate, permute=False, separate=True)
    exponentials: Floats = expm(balanced * times[:, None, None]) * (scale[:, None] / scale)
    return exponentials
