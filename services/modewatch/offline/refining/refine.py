"""Refine a hand-written model on recordings of its machine."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from modewatch.config.model_file import load_model
from modewatch.offline.diagnosis.wording import rounded
from modewatch.offline.fitting.model_text import save_model
from modewatch.offline.recordings.label_file import read_label_ranges
from modewatch.offline.recordings.reader import Readable, ReadOptions, Recording, open_recordings
from modewatch.offline.refining.reading import read_samples
from modewatch.offline.refining.summary import summary_lines, unsettled
from modewatch_estimators.refining import refinement
from modewatch_estimators.refining.posterior import Problem
from modewatch_estimators.refining.unknowns import at_centre
from modewatch_schemas.errors import InputError
from modewatch_schemas.model import Model, parse_model, require_model
from modewatch_schemas.parameters import Formulas, as_written, flat
from modewatch_schemas.state_space import StateSpaceModel

_FEWEST_SAMPLES = 300
_MOST_GAINS = 200
_MATRIX_DIGITS, _OTHER_DIGITS = 9, 4


@dataclass(frozen=True)
class Refinement:
    """A refined model. Print it for what moved."""

    model: StateSpaceModel = field(repr=False)
    unsettled: list[str]
    """The parameters or entries that the recordings could not settle."""
    summary: str = field(repr=False)

    def save(self, path: str | Path) -> None:
        save_model(self.model, path)

    def __str__(self) -> str:
        return self.summary


def refine(
    model: Model | str | Path,
    *recordings: Readable,
    label: str | None = None,
    labels: str | Path | None = None,
    reading: ReadOptions | None = None,
    on_recording: Callable[[Recording], None] = lambda recording: None,
    progress: Callable[[float], None] = lambda share: None,
) -> Refinement:
    """Fit a state-space model's numbers to recordings. It keeps its states and modes.

    `label` names a column of modes, and `labels` a file of time ranges. Samples without either get the
    mode that fits them best.
    """
    model = load_model(model) if isinstance(model, str | Path) else model
    require_model(model)
    if not isinstance(model, StateSpaceModel):
        raise InputError(f"{model.name} is a learned model, and has no physics to refine; use fit")
    if not recordings:
        raise InputError("refining needs at least one recording")
    reading = reading or ReadOptions()
    ranges = read_label_ranges(labels, reading, one_recording=len(recordings) == 1) if labels else None
    wanted: dict[str, Any] = {"channels": [*model.inputs, *model.outputs], "modes": list(model.modes)}
    opened = [
        recording
        for source in recordings
        for recording in open_recordings(
            source, reading, period=model.sample_period, label=label, ranges=ranges, **wanted
        )
    ]
    notes = ranges.unused() if ranges else []
    for recording in opened:
        on_recording(recording)
    values, given = read_samples(model, opened)
    with np.errstate(all="ignore"):
        problem = Problem(model, values[:, : len(model.inputs)], values[:, len(model.inputs) :], given)
        _check(problem, opened[0].name)
        refined = refinement.refine(problem, progress)
        result = _written(problem, refined)
        lines = summary_lines(problem, refined, result)
    return Refinement(
        result, unsettled(model, refined), "\n".join([*lines, *(f"  {note}" for note in notes)])
    )


def _check(problem: Problem, source: str) -> None:
    name = problem.model.name
    if (usable := np.count_nonzero(problem.modes >= 0)) < _FEWEST_SAMPLES:
        raise InputError(
            f"{source}: only {usable} samples have the inputs and an output of {name}, and refining needs "
            f"{_FEWEST_SAMPLES}; give a longer recording, or --hold for values that are stored on change"
        )
    if (count := len([*problem.unknowns.gains(), *problem.unknowns.differences()])) > _MOST_GAINS:
        raise InputError(
            f"{name} has {count:,} numbers to fit, above the limit of {_MOST_GAINS}; "
            "write its matrices with named parameters, and give those that you know a tolerance of 0"
        )
    if problem.cost(at_centre()) == np.inf:
        raise InputError(
            f"{source}: the filter of {name} overflows on these samples; check the units of both"
        )


def _written(problem: Problem, refined: refinement.Refined) -> StateSpaceModel:
    """With its uncertainty, the old one's formulas, and no digits that mean nothing."""
    model, posterior = problem.unknowns.model_at(refined.values), refined.posterior
    data = as_written(model)
    named = problem.unknowns.model_at(
        {u: value for u, value in refined.values.items() if u.kind == "parameter"}
    )
    for name, in_force in Formulas(named).in_force.items():
        if "state_offset" in in_force and model.modes[name].state_offset != named.modes[name].state_offset:
            shifts = np.subtract(flat(model.modes[name].state_offset), flat(named.modes[name].state_offset))
            pairs = zip(flat(in_force["state_offset"]), shifts.tolist(), strict=True)
            data["modes"][name]["state_offset"] = [_shifted(entry, shift) for entry, shift in pairs]
    for unknown in posterior.free:
        owner, name = unknown.place if unknown.kind == "parameter" else ("", "")
        if owner is None and isinstance(data["parameters"][name], dict):
            data["parameters"][name]["tolerance"] = rounded(min(posterior.std(unknown), 1.0), 2)
    for sensor in data.get("sensors", {}).values():
        # The bias has now been measured. A spread of 0 says that the sensor is true, which still holds.
        if sensor.get("bias_std"):
            del sensor["bias_std"]
    data["state_error"] = rounded(posterior.state_error.tolist(), 2)
    for key in "modes", "parameters", "noise", "sensors", "disturbances", "input_delay", "switch_time":
        if key in data:
            data[key] = rounded(
                data[key], _MATRIX_DIGITS if key in ("modes", "parameters") else _OTHER_DIGITS
            )
    result = parse_model(data)
    assert isinstance(result, StateSpaceModel)
    return result


def _shifted(entry: float | str, shift: float) -> float | str:
    return (
        f"{entry} {'-' if shift < 0 else '+'} {abs(shift):.6g}" if isinstance(entry, str) else entry + shift
    )
