"""Named parameters, and the formulas that make a mode's matrices from them.

A loaded model holds numbers in every matrix, and keeps the formulas beside them under `equations`. A
formula is in force for a matrix as long as it gives that matrix.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
from msgspec.structs import replace

from modewatch_schemas import shapes
from modewatch_schemas.convert import convert, resolve
from modewatch_schemas.errors import FieldError, Place, quote
from modewatch_schemas.expression import NAME, ExpressionError, evaluate
from modewatch_schemas.fields import Name
from modewatch_schemas.state_space import Equations, Formula, Mode, Parameter, StateSpaceModel
from modewatch_schemas.tree import Bare

MOST_PARAMETERS = 256

Address = tuple[str | None, str]
"""A parameter that has a number of its own: the mode that overrides it or None, and its name."""

_KEYS = Equations.__struct_fields__
_Parameters = Mapping[str, Formula | Parameter]


def with_numbers(data: dict[str, Any]) -> dict[str, Any]:
    """Work out the formulas in a file's content. Other mistakes are left for `convert` to name."""
    shared = _section(data, "parameters", dict[Name, Formula | Parameter], ()) or {}
    _check_names(shared)
    values = _values(shared, {}, ("parameters",))
    equations = data["equations"] if _section(data, "equations", Equations, ()) else {}
    if not isinstance(data.get("modes"), dict):
        return data
    modes = {
        name: _mode_with_numbers(mode, ("modes", name), equations, values, shared)
        for name, mode in data["modes"].items()
    }
    return data | {"modes": modes}


def _section(data: dict[str, Any], key: str, kind: Any, place: Place) -> Any:
    return None if resolve(data.get(key)) is None else convert(data[key], kind, (*place, key))


def _check_names(shared: _Parameters) -> None:
    shapes.check_names(shared, MOST_PARAMETERS, ("parameters",), least=0)
    for name in shared:
        if not re.fullmatch(NAME, name) or not isinstance(resolve(Bare(name)), str):
            problem = "a formula cannot use this name; take letters, digits and _, and start with a letter"
            raise FieldError(("parameters", name), problem)


def _mode_with_numbers(
    mode: Any, place: Place, equations: dict[str, Any], values: dict[str, float], shared: _Parameters
) -> Any:
    if equations and resolve(mode) is None:
        mode = {}
    if not isinstance(mode, dict):
        return mode
    overrides = _section(mode, "parameters", dict[Name, Formula], place)
    values = _mode_values(shared, values, overrides or {}, (*place, "parameters"))
    own = dict(mode["equations"]) if _section(mode, "equations", Equations, place) else {}
    result = dict(mode)
    for key in _KEYS:
        for source, where in (mode, place), (own, (*place, "equations")), (equations, ("equations",)):
            if resolve(written := source.get(key)) is not None:
                result[key] = _numbers(written, values, (*where, key))
                if source is mode and result[key] != written:
                    own[key] = written
                break
    return result | {"equations": own} if own else result


def _numbers(written: Any, values: Mapping[str, float], place: Place, depth: int = 0) -> Any:
    if isinstance(written, list) and depth < 2:
        return [_numbers(item, values, (*place, i), depth + 1) for i, item in enumerate(written)]
    if not isinstance(resolve(written), str) or not isinstance(resolve(Bare(written)), str):
        return written
    # Without a parameter or an operator, it is more likely a slip such as "5 ms" than a formula.
    if not (re.search("[*/^(]", written) or (values and re.search(NAME, written))):
        return written
    return _entry(written, values, place)


def _entry(formula: Formula, values: Mapping[str, float], place: Place) -> float:
    """Without the last digits' rounding errors, 1.2/0.016 is the same model as 75."""
    return float(f"{_value(formula, values, place):.14g}") + 0.0 if isinstance(formula, str) else formula


def _value(formula: Formula, values: Mapping[str, float], place: Place) -> float:
    try:
        return evaluate(formula, values) if isinstance(formula, str) else formula
    except ExpressionError as error:
        raise FieldError(place, str(error)) from None


def _values(shared: _Parameters, fixed: Mapping[str, float], place: Place) -> dict[str, float]:
    """In order, so that a parameter can be a formula of those above it."""
    values: dict[str, float] = {}
    for name, parameter in shared.items():
        formula = parameter.value if isinstance(parameter, Parameter) else parameter
        values[name] = fixed[name] if name in fixed else _value(formula, values, (*place, name))
    return values


def _mode_values(
    shared: _Parameters, values: dict[str, float], overrides: Mapping[str, Formula], place: Place
) -> dict[str, float]:
    """An override is a formula of the shared values. Parameters that are derived from it follow."""
    for name in overrides:
        if name not in shared:
            raise FieldError(
                (*place, name), f"{quote(name)} is not among the model's parameters; add it there"
            )
    fixed = {name: _value(formula, values, (*place, name)) for name, formula in overrides.items()}
    return _values(shared, fixed, ("parameters",)) if fixed else values


class Formulas:
    """A model as a function of its parameters."""

    def __init__(self, model: StateSpaceModel) -> None:
        self._model = model
        self.values: dict[Address, float] = {}
        self.tolerances: dict[Address, float | None] = {}
        for name, parameter in (model.parameters or {}).items():
            stated = parameter if isinstance(parameter, Parameter) else None
            overrides = [(key, (mode.parameters or {}).get(name)) for key, mode in model.modes.items()]
            for owner, value in (None, stated.value if stated else parameter), *overrides:
                if isinstance(value, float):
                    self.values[owner, name] = value
                    self.tolerances[owner, name] = stated.tolerance if stated else None
        self.in_force = {name: dict(self._in_force(mode)) for name, mode in model.modes.items()}
        """By mode and key, the matrix as it was written."""

    def model_at(self, values: Mapping[Address, float]) -> StateSpaceModel:
        """The model with other values for some of its parameters."""
        shared, modes = dict(self._model.parameters or {}), {}
        for (owner, name), value in values.items():
            if owner is None:
                old = shared[name]
                shared[name] = replace(old, value=value) if isinstance(old, Parameter) else value
        for name, mode in self._model.modes.items():
            changed = {key: value for (owner, key), value in values.items() if owner == name}
            mode = replace(mode, parameters=mode.parameters and mode.parameters | changed)
            own = _values_of(shared, mode)
            matrices = {
                key: _shaped(_flat_numbers(written, own), getattr(mode, key))
                for key, written in self.in_force[name].items()
            }
            modes[name] = replace(mode, **matrices)
        return replace(self._model, parameters=shared or None, modes=modes)

    def _in_force(self, mode: Mode) -> Iterator[tuple[str, Any]]:
        values = _values_of(self._model.parameters or {}, mode)
        for key in _KEYS:
            for equations in mode.equations, self._model.equations:
                if (written := getattr(equations, key, None)) is not None:
                    if _flat_numbers(written, values) == flat(getattr(mode, key)):
                        yield key, written
                    break


def as_written(model: StateSpaceModel) -> dict[str, Any]:
    """The content of a file for the model, with formulas in the place of the numbers that they give."""
    data: dict[str, Any] = msgspec.to_builtins(model)
    for name, in_force in Formulas(model).in_force.items():
        mode = data["modes"][name]
        own = mode.pop("equations", {})
        for key, written in in_force.items():
            if key in own:
                mode[key] = written
            else:
                del mode[key]
    return data


def flat(entries: Any) -> list[Any]:
    return [entry for item in entries for entry in flat(item)] if isinstance(entries, list) else [entries]


def _values_of(shared: _Parameters, mode: Mode) -> dict[str, float]:
    return _mode_values(shared, _values(shared, {}, ("parameters",)), mode.parameters or {}, ("modes",))


def _flat_numbers(written: Any, values: Mapping[str, float]) -> list[float]:
    return [_entry(entry, values, ("equations",)) for entry in flat(written)]


def _shaped(numbers: list[float], like: list[Any]) -> list[Any]:
    if not like or not isinstance(like[0], list):
        return numbers
    width = len(like[0])
    return [numbers[i * width : (i + 1) * width] for i in range(len(like))]
