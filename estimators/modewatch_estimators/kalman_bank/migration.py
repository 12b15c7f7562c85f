"""Bring stored state up to date. What an earlier version meant is frozen here, apart from the constants."""

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.state import State, renamed
from modewatch_estimators.base.system import mode_arrays
from modewatch_schemas.state_space import StateSpaceModel

_LOSS_SHARE_IN_1 = 0.2
_NAMES_IN_1 = {
    "status.review_at": "status.test_at",
    "status.surprise": "status.run_gain",
    "joint_mean": "ekf_mean",
    "joint_covariance": "ekf_covariance",
}
_COLUMNS_IN_1 = {
    "inputs": ("inputs", "mean", "variance"),
    "noise": ("noise", "ratio", "previous", "weight"),
    "trial_noise": ("search_noise", "ratio", "previous", "weight"),
    "spread": ("innovation_std", "inverse", "log"),
    "drift": ("cusum", "level", "misfit"),
    "past_readings": ("past_readings", "value", "slack", "z"),
    "trial": ("candidates", "likelihood", "fit", "credit"),
}
"""Each table whose last axis became a record: the record's name, and then its fields."""


def from_version_1(state: State, fresh: State, model: StateSpaceModel, tolerance: float) -> State:
    """`fresh` are the arrays of an observer that has just started, and are used up."""
    state = renamed(state, _NAMES_IN_1)
    for table, (record, *fields) in _COLUMNS_IN_1.items():
        columns = np.moveaxis(state.pop(table), -1, 0)
        state |= {f"{record}.{field}": column for field, column in zip(fields, columns, strict=True)}
    state["evidence"], state["switch_evidence"] = state["evidence"][:-1], state["evidence"][-1]
    state["parameter_scale"] = tolerance * _shares_in_1(model)[: len(state["parameters"])]
    state["past_readings.expected"] = state["past_readings.value"]
    for noise in "noise", "search_noise":
        state[f"{noise}.inflation"] = np.maximum(state[f"{noise}.ratio"], 1.0)
    has_tracked = (state["status.mode"] >= 0) | (state["status.calibrate_at"] > 0)
    state["status.experience"] = has_tracked * np.iinfo(np.int32).max
    # Version 1 had only the gains, which still come first. The other parameters start from their prior.
    for mode in fresh["ekf_covariance"]:
        np.fill_diagonal(mode[:-1, :-1], 1.0)
    for name in "parameters", "parameter_covariance", "parameter_scale", "ekf_mean", "ekf_covariance":
        fresh[name][tuple(map(slice, state[name].shape))] = state[name]
        state[name] = fresh[name]
    return state


def _shares_in_1(model: StateSpaceModel) -> Floats:
    """By row of [A B]: a parameter for its part of A, one for the diagonal, and one for each entry of B."""
    n = len(model.states)
    rest = np.eye(n) * (model.time == "discrete")
    present = np.any([np.c_[mode.A - rest, mode.B] for mode in mode_arrays(model)], axis=0)
    shares: list[float] = []
    for a, row in enumerate(present):
        shares += [1.0] * int(row[:n].any())
        shares += [_LOSS_SHARE_IN_1] * int(row[a] and row[:n].sum() > 1)
        shares += [1.0] * int(row[n:].sum())
    return np.array(shares)
