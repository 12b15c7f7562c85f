"""How well a model predicts a recording."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from modewatch_estimators.base.arrays import Flags, Floats, Ints
from modewatch_estimators.base.augmented import augment
from modewatch_estimators.base.delays import delayed, input_delays
from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN
from modewatch_estimators.base.sensor_health import LARGEST_READING
from modewatch_estimators.base.system import (
    allowed_switches,
    dwell_samples,
    equations,
    mode_arrays,
    sample_system,
    sampled_push,
)
from modewatch_estimators.kalman_bank.design import state_resolution, with_sensor_floor
from modewatch_estimators.refining.filtering import TAIL, Filters, make_filters, run_along, run_viterbi
from modewatch_schemas.state_space import StateSpaceModel

_LONGEST_HOLD = 2
"""A missing input is held for so many samples. After more, the filter starts afresh."""
_SPIKE = 7.0
"""A reading this many deviations from the median of its neighbours is left out."""
_SWITCH_PENALTY = 30.0
"""The evidence that a switch needs. It is above bank's, since the innovations may still be coloured."""
_SHORTEST_STAY, _SURELY_A_STAY = 20, 150
"""In samples. A decoded stay must last half of `min_dwell`, but within these."""


class Innovations(NamedTuple):
    z: Floats
    """(samples, p), normalised. 0 where there is no reading."""
    log_std: Floats
    states: Floats
    """(samples, the model's own states), as filtered."""

    def cost(self) -> float:
        """The negative log-likelihood, less a constant, with heavy tails."""
        size = np.abs(self.z)
        total = (
            0.5 * np.square(np.minimum(size, TAIL)).sum() + TAIL**2 * np.log(size[size > TAIL] / TAIL).sum()
        )
        return float(total + self.log_std.sum()) if np.isfinite(self.z).all() else math.inf


class Samples:
    """A recording made ready for filtering.

    Args:
        labels: For each sample a mode's index, UNDECIDED where it is to be found, or UNKNOWN to leave it out.
    """

    def __init__(self, model: StateSpaceModel, u: Floats, y: Floats, labels: Ints) -> None:
        system = sample_system(model)
        self.noise = np.sqrt(with_sensor_floor(system).diagonal(0, 1, 2))
        self.u, has_inputs = _held(u)
        self.y = _without_spikes(y, self.noise.min(0))
        self.labels = np.where(has_inputs & (_held(self.y, all_needed=False)[1]), labels, UNKNOWN)
        self.is_read = np.isfinite(self.y) & (self.labels != UNKNOWN)[:, None]
        width = 100 + 2 * np.max(np.abs(self.y) / self.noise.min(0), where=self.is_read, initial=0)
        self._own_std = min(width, 1e5) * state_resolution(system, self.noise)
        readouts = equations(system)[:, len(model.states) :]
        self._at_once = bool(system.jumps.any() or (readouts != readouts[0]).any())
        self._filter_std = min(width, 1e5) * self.noise.max(0)

    def innovations(
        self,
        model: StateSpaceModel,
        modes: Ints,
        lead: float = 0.0,
        pushes: Floats | None = None,
        states: int | None = None,
    ) -> Innovations:
        """Along these modes.

        Args:
            lead: The share of its way that a gradual switch has gone where the mode changes.
            pushes: (samples, the model's own states), known, in the unit of the process noise.
            states: How many of the augmented states to return, if not the model's own.
        """
        z, std = np.zeros_like(self.y), np.ones_like(self.y)
        x = np.zeros((len(z), states or len(model.states)))
        course = _course(modes, (model.switch_time or 0.0) / model.sample_period, lead)
        filters, u = self._driven(model, pushes)
        run_along(filters, u, self.y, *course, z, std, x)
        return Innovations(z, np.log(std), x)

    def likeliest_modes(self, model: StateSpaceModel, pushes: Floats | None = None) -> Ints:
        """The labels, with the samples that have none filled in."""
        if not (self.labels == UNDECIDED).any():
            return self.labels
        costs, came = np.zeros(len(model.modes)), np.zeros((len(self.y), len(model.modes)), np.int64)
        penalties = np.where(allowed_switches(model), _SWITCH_PENALTY, np.inf)
        run_viterbi(*self._driven(model, pushes), self.y, self.labels, penalties, self._at_once, costs, came)
        mode, path = int(costs.argmin()), []
        for before in reversed(came.tolist()):
            path.append(mode)
            mode = before[mode]
        shortest = min(max(dwell_samples(model) // 2, _SHORTEST_STAY), _SURELY_A_STAY)
        return np.where(
            self.labels == UNDECIDED, _without_short_stays(np.array(path[::-1]), shortest), self.labels
        )

    def _driven(self, model: StateSpaceModel, pushes: Floats | None) -> tuple[Filters, Floats]:
        """The filters and their inputs. Pushes are further inputs."""
        modes, u = mode_arrays(model), delayed(self.u, input_delays(model))
        system, usual_std = augment(model, modes)
        if pushes is not None:
            entry = np.zeros((*system.G.shape[:2], pushes.shape[1]))
            entry[:, : pushes.shape[1]] = [sampled_push(model, mode) for mode in modes]
            u, system = (
                np.hstack([u, pushes]),
                system._replace(
                    G=np.dstack([system.G, entry]),
                    D=np.dstack([system.D, np.zeros((*system.D.shape[:2], pushes.shape[1]))]),
                    jump_input=np.dstack([system.jump_input, 0 * entry]),
                ),
            )
        start_std = usual_std.copy()
        filtered = [bool(model.sensor(name).filter) for name in model.outputs]
        start_std[np.isinf(usual_std)] = np.r_[self._own_std, self._filter_std[filtered]]
        jump = np.dstack([system.jump, system.jump_input, np.zeros_like(system.state_offset)])
        return make_filters(equations(system), jump, system.Q, with_sensor_floor(system), start_std), u


def switches_in(modes: Ints) -> Ints:
    return np.flatnonzero((modes[1:] != modes[:-1]) & (modes[1:] >= 0) & (modes[:-1] >= 0)) + 1


def _course(modes: Ints, samples: float, lead: float) -> tuple[Ints, Ints, Floats]:
    """For each sample the mode that is left, the one that is entered, and the share of the way."""
    old, new, share = modes.copy(), modes.copy(), np.ones(len(modes))
    for switch in switches_in(modes).tolist() if samples else ():
        begin = switch - lead * samples
        rows = np.arange(max(math.floor(begin), 0), min(max(math.ceil(begin + samples), switch), len(modes)))
        rows = np.union1d(rows, np.arange(switch, min(math.ceil(begin), len(modes))))
        rows = rows[modes[rows] >= 0]
        old[rows], new[rows] = modes[switch - 1], modes[switch]
        share[rows] = np.clip((rows + 1 - begin) / samples, 0, 1)
    return old, new, share


def _without_short_stays(modes: Ints, shortest: int) -> Ints:
    edges = [0, *switches_in(modes).tolist(), len(modes)]
    for first, end in pairwise(edges[1:-1]):
        if end - first < shortest:
            modes[first:end] = modes[first - 1]
    if len(edges) > 2 and edges[1] < _SHORTEST_STAY:
        modes[: edges[1]] = modes[edges[1]]
    return modes


def _held(values: Floats, *, all_needed: bool = True) -> tuple[Floats, Flags]:
    """Each column with its last reading in the place of a missing one, and the rows where that is recent."""
    rows, is_read = np.arange(len(values))[:, None], np.abs(values) < LARGEST_READING
    latest = np.maximum.accumulate(np.where(is_read, rows, -len(values) - _LONGEST_HOLD - 1), 0)
    held = np.take_along_axis(np.where(is_read, values, 0.0), np.maximum(latest, is_read.argmax(0)), 0)
    is_recent = rows - latest <= _LONGEST_HOLD
    return np.ascontiguousarray(held), np.asarray(is_recent.all(1) if all_needed else is_recent.any(1))


def _without_spikes(y: Floats, noise: Floats) -> Floats:
    held = _held(y)[0]
    apart = np.abs(held - median_filter(held, (5, 1), mode="nearest"))
    usual = np.maximum(np.quantile(apart, 0.75, 0), noise)
    return np.ascontiguousarray(np.where((np.abs(y) < LARGEST_READING) & (apart < _SPIKE * usual), y, np.nan))
