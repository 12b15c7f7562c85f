"""What a refinement moved, by how much, and what it could not settle."""

import math
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from modewatch.core.wording import counted, listed, number, percent, printable, quoted, table
from modewatch.offline.diagnosis.wording import entry_change, entry_name
from modewatch_estimators.refining.likelihood import switches_in
from modewatch_estimators.refining.posterior import Problem
from modewatch_estimators.refining.refinement import Refined
from modewatch_schemas.state_space import StateSpaceModel

_UNSETTLED = 0.3
"""Of its prior deviation. A number that keeps more than this rests on the model as much as on the data."""
_KEYS = ("noise", "sensors", "input_delay", "disturbances", "switch_time", "state_error")
_LEAST_LARGE_Z = 4.0
_POOR_FIT = 0.01
"""The share of innovations beyond that, from which the refined model still does not fit."""


def unsettled(model: StateSpaceModel, refined: Refined) -> list[str]:
    return [
        entry_name(model, unknown)
        for unknown in refined.values
        if unknown.kind in ("parameter", "entry")
        and refined.posterior.std(unknown) > _UNSETTLED * unknown.spread
    ]


def summary_lines(problem: Problem, refined: Refined, result: StateSpaceModel) -> list[str]:
    model, modes = problem.model, problem.modes
    used = int(np.count_nonzero(modes >= 0))
    switches = counted(len(switches_in(modes)), "switch", "switches")
    source = "as labelled" if problem.is_labelled else "as found"
    shares = {name: np.count_nonzero(modes == j) / used for j, name in enumerate(model.modes)}
    lines = [
        f"Refined {printable(model.name)} on {counted(used, 'sample')} with {switches}",
        f"  modes {source}: "
        + ", ".join(f"{printable(name)} {percent(share)}" for name, share in shares.items()),
        *table([["", "was", "is", "moved", "±"], *_gain_rows(problem, refined), *_key_rows(model, result)]),
        *_fit_lines(problem, refined),
    ]
    if names := unsettled(model, refined):
        lines.append(
            f"The data could not settle {printable(listed(names, 20))}. "
            "They only show together, or the inputs moved too little. state_error allows for that."
        )
    if absent := [name for name, share in shares.items() if not share]:
        lines.append(f"No sample was in {quoted(absent)}: what sets that apart is still as you wrote it.")
    return lines


def _gain_rows(problem: Problem, refined: Refined) -> Iterator[list[str]]:
    """Every parameter and shared entry, and of one mode's own entries those that clearly moved."""
    unknowns = problem.unknowns
    for unknown, value in refined.values.items():
        if unknown.kind not in ("parameter", "entry", "difference", "own entry"):
            continue
        name, std = entry_name(problem.model, unknown), refined.posterior.std(unknown)
        if unknown.kind in ("parameter", "entry"):
            entries = (
                [unknowns.formulas.values[unknown.place]]
                if unknown.kind == "parameter"
                else unknowns.rates[:, *unknown.place[1:]]
            )
            was = float(next(filter(None, entries)))
            yield [
                name,
                number(was, 4),
                number(was * math.exp(value), 4),
                entry_change(unknown, value),
                f"{std:.1%}",
            ]
        elif abs(value) > 2 * std:
            yield [name, "", "", entry_change(unknown, value), number(std, 2)]


def _key_rows(model: StateSpaceModel, result: StateSpaceModel) -> Iterator[list[str]]:
    old, new = (dict(_leaves({key: getattr(each, key) for key in _KEYS}, each)) for each in (model, result))
    for name, value in new.items():
        if value != (was := old.get(name)):
            yield [
                name,
                "-" if was is None else number(was, 4),
                number(value, 4),
                f"{value / was - 1:+.1%}" if was else "",
                "",
            ]


def _leaves(data: Any, model: StateSpaceModel, name: str = "") -> Iterator[tuple[str, float]]:
    data = msgspec.to_builtins(data)
    if isinstance(data, list):
        names = model.outputs if "sensor" in name else model.states
        data = dict(zip(names if len(names) == len(data) else range(len(data)), data, strict=True))
    if isinstance(data, dict):
        for key, item in data.items():
            yield from _leaves(item, model, f"{name}.{key}" if name else key)
    elif data is not None:
        yield name, data


def _fit_lines(problem: Problem, refined: Refined) -> Iterator[str]:
    before, after = problem.innovations({}), problem.innovations(refined.values)
    for o, name in enumerate(problem.model.outputs):
        if (rows := problem.samples.is_read[:, o]).any():
            old, new = (
                1.48 * np.median(np.abs(each.z * np.exp(each.log_std))[rows, o]) for each in (before, after)
            )
            yield f"  {printable(name)} is predicted to ±{number(new, 2)}, and was to ±{number(old, 2)}"
    if (share := float(np.mean(np.abs(after.z[problem.samples.is_read]) > _LEAST_LARGE_Z))) > _POOR_FIT:
        yield (
            f"It still fits poorly: {percent(share)} of the readings are outliers. "
            "A state or a mode may be missing, or labels wrong. Without --from, fit needs no physics."
        )
