"""What to assume of the inputs. They usually carry most of the evidence for a mode."""

from collections.abc import Mapping

import numpy as np

from modewatch.offline.checking.report import AssumedInput
from modewatch_estimators.analysis.scaled import scaled_system
from modewatch_estimators.analysis.units import Units
from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.convert import suggest
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.state_space import StateSpaceModel

UNSTATED_RANGE = (0.5, 1.5)

_NEARLY_AT_REST = 0.2


def assume_inputs(
    model: StateSpaceModel, units: Units, stated: Mapping[str, tuple[float, float]]
) -> list[AssumedInput]:
    """A stated range, or else the level that holds the initial state, or else two thirds of the bound."""
    for name in stated:
        if name not in model.inputs:
            raise InputError(f"--input: no input is named {quote(name)}; {suggest(name, model.inputs)}")
    holding, assumed = _holding_inputs(model, units), []
    for i, name in enumerate(model.inputs):
        bound = model.input_bound[i] if model.input_bound else None
        limit = np.inf if bound is None else bound
        if name in stated:
            low, high = stated[name]
            assumed.append(AssumedInput(name=name, level=(low + high) / 2, low=low, high=high, source="flag"))
        elif holding is not None and abs(level := float(f"{holding[i]:.3g}")) <= limit:
            reach = min(bound / 3, bound - abs(level)) if bound else abs(level) / 2
            assumed.append(
                AssumedInput(name=name, level=level, low=level - reach, high=level + reach, source="initial")
            )
        elif bound is not None:
            assumed.append(
                AssumedInput(name=name, level=2 * bound / 3, low=bound / 3, high=bound, source="input_bound")
            )
        else:
            low, high = UNSTATED_RANGE
            assumed.append(AssumedInput(name=name, level=(low + high) / 2, low=low, high=high, source="none"))
    return assumed


def _holding_inputs(model: StateSpaceModel, units: Units) -> Floats | None:
    """The inputs under which the first mode rests near the initial state, if there is just one such set."""
    if not (model.inputs and model.initial and model.initial.state and any(model.initial.state)):
        return None
    system, state = scaled_system(model, units), model.initial.state / units.state
    first = list(model.modes).index(model.initial.mode) if model.initial.mode else 0
    try:
        rest = np.linalg.solve(
            np.eye(len(state)) - system.F[first], np.c_[system.G[first], system.state_offset[first]]
        )
    except np.linalg.LinAlgError:
        return None
    sizes = np.linalg.norm(rest[:, :-1], axis=0)
    if not (np.isfinite(rest).all() and sizes.all()):
        return None
    gains, wanted = rest[:, :-1] / sizes, state - rest[:, -1]
    levels, _, rank, _ = np.linalg.lstsq(gains, wanted, rcond=1e-6)
    fits = np.linalg.norm(gains @ levels - wanted) < _NEARLY_AT_REST * np.linalg.norm(wanted)
    return levels / sizes if fits and rank == len(levels) else None
