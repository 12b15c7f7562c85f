"""A model from Python objects: a mapping like the file, with arrays, and with systems as its modes.

Systems are those of python-control and of scipy.signal. Neither is imported: both have A, B, C, D and dt.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from modewatch_schemas import limits
from modewatch_schemas.errors import FieldError, Place

_NAMES = {"states": ("x", "state_labels"), "inputs": ("u", "input_labels"), "outputs": ("y", "output_labels")}


def model_content(given: Mapping[str, Any], keys: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Plain data as a file would hold it, with `keys` in the place of those of `given`."""
    if given and all(map(_is_system, given.values())):
        given = {"modes": given}
    data = {"format": 1, "name": name, **given, **keys}
    if isinstance(modes := data.get("modes"), Mapping):
        systems = {
            str(key): system for key, mode in modes.items() if (system := _system_of(mode)) is not None
        }
        data["modes"] = {key: _mode(mode, ("modes", str(key))) for key, mode in modes.items()}
        if systems:
            data |= _timing(systems, data)
            data = _names(systems) | data
    content: dict[str, Any] = plain_data(data, ())
    for key in _NAMES.keys() & content.keys():
        content[key] = [content[key]] if isinstance(content[key], str) else content[key]
    return content


def plain_data(value: Any, place: Place) -> Any:
    if len(place) > limits.DOCUMENT_DEPTH:
        raise FieldError(place, f"nested deeper than the limit of {limits.DOCUMENT_DEPTH}")
    if isinstance(value, Mapping):
        return {str(key): plain_data(item, (*place, str(key))) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic) or hasattr(value, "to_numpy"):
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value.to_numpy().tolist()
    if isinstance(value, list | tuple):
        return [plain_data(item, (*place, i)) for i, item in enumerate(value)]
    return value


def numbered(letter: str, count: int) -> list[str]:
    return [f"{letter}{i + 1}" for i in range(count)]


def _is_system(value: Any) -> bool:
    return hasattr(value, "dt") and not hasattr(value, "to_numpy")


def _system_of(mode: Any) -> Any:
    """A mode is a system, or a mapping that has one under `system` beside other keys."""
    system = mode.get("system") if isinstance(mode, Mapping) else mode
    return system if _is_system(system) else None


def _mode(mode: Any, place: Place) -> Any:
    if (system := _system_of(mode)) is None:
        return mode
    if not all(hasattr(system, key) for key in "ABCD"):
        raise FieldError(
            place,
            f"a {type(system).__name__} has no matrices; give a linear state-space system, in which each "
            "state means the same in every mode",
        )
    rest = {key: value for key, value in mode.items() if key != "system"} if isinstance(mode, Mapping) else {}
    return {key: matrix for key in "ABCD" if (matrix := np.asarray(getattr(system, key))).size} | rest


def _timing(systems: Mapping[str, Any], data: Mapping[str, Any]) -> dict[str, Any]:
    """The systems must agree with one another, and with `time` and `sample_period` where those are given."""
    timing = {key: data[key] for key in ("time", "sample_period") if key in data}
    for name, system in systems.items():
        # For python-control None means either, and for scipy continuous. True means discrete at any period.
        if system.dt is None and hasattr(system, "state_labels"):
            continue
        time = "discrete" if system.dt else "continuous"
        if timing.setdefault("time", time) != time:
            raise FieldError(("modes", name), f"this system is {time}, and the model is {timing['time']}")
        if system.dt and system.dt is not True:
            period = timing.setdefault("sample_period", system.dt)
            if isinstance(period, int | float) and not math.isclose(period, system.dt):
                problem = f"this system has a step of {system.dt:g} s, and the model one of {period:g} s"
                raise FieldError(("modes", name), problem)
    return timing


def _names(systems: Mapping[str, Any]) -> dict[str, list[str]]:
    """The systems' own labels, or else x1, u1, y1 and so on."""
    first, names = next(iter(systems.values())), {}
    counts = {"states": len(first.A), "inputs": np.shape(first.B)[1], "outputs": len(first.C)}
    for key, (letter, attribute) in _NAMES.items():
        labels: list[str] = []
        for mode, system in systems.items():
            own = list(getattr(system, attribute, []))
            if own and own != [f"{letter}[{i}]" for i in range(len(own))]:
                if labels and own != labels:
                    problem = f"its {key} are {own}, and another mode's are {labels}; give all in one order"
                    raise FieldError(("modes", mode), problem)
                labels = own
        names[key] = labels or numbered(letter, counts[key])
    return names
