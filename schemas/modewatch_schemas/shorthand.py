"""Matrices and vectors as MATLAB and NumPy let one write them, where the model's sizes leave one meaning."""

from typing import Any

from modewatch_schemas import limits
from modewatch_schemas.convert import resolve
from modewatch_schemas.errors import FieldError, Place

_MATRICES = {"A": "xx", "B": "xu", "C": "yx", "D": "yu", "jump": "xx", "jump_input": "xu"}
_MAPS = {"process_map": "x", "sensor_map": "y"}
_OFFSETS = ("state_offset", "output_offset")
_VECTORS = (
    *(*_OFFSETS, "state_bound", "input_bound", "state", "radius"),
    *("process_std", "sensor_std", "process_bound", "sensor_bound"),
)
_SECTIONS = ("noise", "initial", "equations")


def written_out(data: dict[str, Any]) -> dict[str, Any]:
    """The content of a state-space model's file with every matrix as rows. Mistakes are left as they are."""
    sizes = {}
    for letter, key in {"x": "states", "u": "inputs", "y": "outputs"}.items():
        names = resolve(data.get(key)) or []
        if not isinstance(names, list) or len(names) > limits.CHANNELS:
            return data
        sizes[letter] = len(names)
    data = _section(data, sizes, ())
    if isinstance(modes := data.get("modes"), dict) and len(modes) <= limits.MODES:
        data["modes"] = {
            name: _section(mode, sizes, ("modes", name)) if isinstance(mode, dict) else mode
            for name, mode in modes.items()
        }
    return data


def _section(section: dict[str, Any], sizes: dict[str, int], place: Place) -> dict[str, Any]:
    result = dict(section)
    for key, value in section.items():
        if key in _MATRICES:
            result[key] = _matrix(value, *(sizes[letter] for letter in _MATRICES[key]), place=(*place, key))
        elif key in _MAPS and _is_flat(value):
            rows = sizes[_MAPS[key]]
            result[key] = _matrix(value, rows, len(value) if rows == 1 else 1, place=(*place, key))
        elif key in _VECTORS:
            result[key] = [value] if key in _OFFSETS and _is_formula(value) else _vector(value)
        elif key in _SECTIONS and isinstance(value, dict):
            result[key] = _section(value, sizes, (*place, key))
    return result


def _matrix(value: Any, rows: int, columns: int, *, place: Place) -> Any:
    entries = value if isinstance(value, list) else [value]
    if any(isinstance(entry, str) and ";" in entry for row in entries for entry in _vector_or_one(row)):
        raise FieldError(
            place,
            "a semicolon ends no row here; put [ ] round each row, with commas, as in [[-2, 1], [0, -3]]",
        )
    if _is_number(value) and (resolve(value) == 0 or rows == columns == 1):
        return [[value] * columns for _ in range(rows)]
    if _is_formula(value) and rows == columns == 1:
        return [[value]]
    if _is_flat(value) and (rows, columns) == (len(value), 1):
        return [[entry] for entry in value]
    return [value] if _is_flat(value) and (rows, columns) == (1, len(value)) else value


def _vector(value: Any) -> Any:
    """From one number, a column, or a matrix of one row."""
    if _is_number(value):
        return [value]
    if (
        isinstance(value, list)
        and all(map(_is_flat, value))
        and (len(value) == 1 or set(map(len, value)) == {1})
    ):
        return [entry for row in value for entry in row]
    return value


def _vector_or_one(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _is_flat(value: Any) -> bool:
    return (
        isinstance(value, list) and bool(value) and not any(isinstance(item, list | dict) for item in value)
    )


def _is_number(value: Any) -> bool:
    return type(resolve(value)) in (int, float)


def _is_formula(value: Any) -> bool:
    return isinstance(resolve(value), str)
