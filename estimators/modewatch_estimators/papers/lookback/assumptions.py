"""The assumptions that the three methods have in common."""

from itertools import combinations

import numpy as np

from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.base.interface import AssumptionError
from modewatch_estimators.base.system import mode_arrays
from modewatch_estimators.papers.lookback.affine import AffineSystem, powers
from modewatch_estimators.papers.lookback.constants import RESPONSE_ROUNDING
from modewatch_schemas.state_space import StateSpaceModel

_MOST_NAMED = 6


def require_continuous_state(method: str, model: StateSpaceModel) -> None:
    if jumping := [mode.name for mode in mode_arrays(model) if mode.jumps]:
        raise AssumptionError(
            f"{method} assumes that the state does not jump, and it does on leaving {listed(jumping)}; "
            "use bank, or hybrid if the mode is known"
        )


def require_observable_modes(method: str, model: StateSpaceModel, structure: Structure) -> None:
    if hidden := [name for name, mode in zip(model.modes, structure.modes, strict=True) if mode.hidden.size]:
        raise AssumptionError(
            f"{method} assumes that each mode is observable, which fails for {listed(hidden)}; "
            "use bank, or hybrid if the mode is known"
        )


def require_pairs(
    method: str,
    assumption: str,
    model: StateSpaceModel,
    failing: list[tuple[int, int]],
    cure: str = "use bank",
) -> None:
    names = list(model.modes)
    if failing:
        pairs = listed([f"{names[i]} with {names[j]}" for i, j in failing])
        raise AssumptionError(f"{method} assumes {assumption}, which fails for {pairs}; {cure}")


def require_distinct_modes(
    method: str, model: StateSpaceModel, structure: Structure, system: AffineSystem
) -> None:
    """Modes that can give the same free motion are told apart only through inputs or offsets."""
    count = 2 * len(model.states)
    responses = [
        np.concatenate([D[None], C @ powers(F, count) @ G]) / structure.units.output[:, None]
        for F, G, C, D in zip(system.F, system.G, system.C, system.D, strict=True)
    ]
    rounding = RESPONSE_ROUNDING * np.abs(responses).max(axis=(0, 1, 2))
    twins = [
        (i, j)
        for i, j in mode_pairs(model)
        if (np.abs(responses[i] - responses[j]) <= rounding).all() and not structure.jointly_observable(i, j)
    ]
    assumption = (
        "that each pair of modes is jointly observable or differs in its response to inputs or offsets"
    )
    require_pairs(method, assumption, model, twins)


def mode_pairs(model: StateSpaceModel) -> list[tuple[int, int]]:
    return list(combinations(range(len(model.modes)), 2))


def listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
