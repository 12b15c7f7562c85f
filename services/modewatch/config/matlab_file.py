"""The content of a model from a MATLAB .mat file."""

import pickle
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from modewatch.config.model_mapping import numbered
from modewatch_schemas import limits
from modewatch_schemas.errors import FieldError, InputError, quote
from modewatch_schemas.state_space import Mode, Noise, StateSpaceModel

_MODEL_KEYS = {*StateSpaceModel.__struct_fields__, *Noise.__struct_fields__, "Ts", *"ABCD"}
_LOADER = """
import io, pickle, sys
from scipy.io import loadmat
pickle.dump(loadmat(io.BytesIO(sys.stdin.buffer.read())), sys.stdout.buffer)
"""
_OBJECTS = (
    "ss objects, strings and tables can be read by MATLAB alone; save [A, B, C, D, Ts] = ssdata(sys), "
    "and names as cell arrays of text in single quotes"
)


def read_matlab(path: Path) -> dict[str, Any]:
    """The file's variables that are keys of a model, or the fields of its one struct that holds a model."""
    variables = _load(path)
    is_model = {"A", "modes"}.intersection
    if not is_model(variables):
        structs = [v for v in variables.values() if is_model(v.dtype.names or ()) and v.size == 1]
        if len(structs) != 1:
            hidden = any(
                type(value).__name__ in ("MatlabOpaque", "MatlabObject") for value in variables.values()
            )
            cure = _OBJECTS if hidden else "save A, B, C and D, or one struct with the keys of a model"
            raise InputError(f"no one model was found; {cure}")
        variables = {name: structs[0].flat[0][name] for name in structs[0].dtype.names}
    data = {name: _plain(value) for name, value in variables.items() if name in _MODEL_KEYS}
    data = {name: value for name, value in data.items() if value is not None}
    data["modes"] = _modes(data)
    if noise := {key: data.pop(key) for key in Noise.__struct_fields__ if key in data}:
        data.setdefault("noise", noise)
    return _timing(data) | _names(data["modes"]) | data


def _load(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(limits.DOCUMENT_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(content) > limits.DOCUMENT_BYTES:
        raise InputError(f"larger than the limit of {limits.DOCUMENT_BYTES:,} bytes; save only the model")
    # scipy's reader can crash on a damaged file, so it gets a process of its own.
    loader = subprocess.run(
        [sys.executable, "-P", "-W", "ignore", "-c", _LOADER], input=content, capture_output=True
    )
    if b"NotImplementedError" in loader.stderr:
        raise InputError("this is MATLAB's format 7.3; save it again with the option -v7")
    if loader.returncode:
        cause = (loader.stderr.decode(errors="replace").splitlines() or ["it is damaged"])[-1]
        raise InputError(f"not a MATLAB file ({quote(cause)}); save it again with the option -v7")
    variables = pickle.loads(loader.stdout)
    return {name: _dense(value) for name, value in variables.items() if not name.startswith("__")}


def _dense(value: Any) -> Any:
    return value.toarray() if hasattr(value, "toarray") else np.asanyarray(value)


def _plain(value: Any) -> Any:
    """Text, a number, a matrix, a list for a cell array or a stack of matrices, or a mapping for a struct."""
    if type(value).__name__ in ("MatlabOpaque", "MatlabObject", "MatlabFunction"):
        raise InputError(_OBJECTS)
    if not (value := _dense(value)).size:
        return None
    if value.dtype.names:
        items = [{name: _plain(each[name]) for name in value.dtype.names} for each in value.ravel("F")]
        items = [{name: item for name, item in each.items() if item is not None} for each in items]
    elif value.dtype.kind == "O":
        return [_plain(each) for each in value.ravel("F")]
    elif value.dtype.kind == "U":
        items = [text.rstrip() for text in value.ravel().tolist()]
    elif value.ndim > 2:
        return [_plain(value[..., i]) for i in range(value.shape[-1])]
    else:
        number = value.flat[0].item()
        whole = isinstance(number, float) and number.is_integer() and abs(number) < 2**53
        return value if value.size > 1 else int(number) if whole else number
    return items[0] if len(items) == 1 else items


def _modes(data: dict[str, Any]) -> dict[str, Any]:
    """From a struct by name, an array of structs, or A, B, C and D with a page or a cell for each mode."""
    given = data.get("modes")
    matrices = {key: data.pop(key) for key in "ABCD" if key in data}
    if isinstance(given, dict) and not set(given) & set(Mode.__struct_fields__):
        modes = given
    else:
        items = [] if given is None else given if isinstance(given, list) else [given]
        count = len(items) or max((len(m) for m in matrices.values() if isinstance(m, list)), default=1)
        items = [item if isinstance(item, dict) else {"name": item} for item in items] or [
            {} for _ in range(count)
        ]
        modes = {str(item.pop("name", f"mode_{i + 1}")): item for i, item in enumerate(items)}
        if len(modes) < len(items):
            raise FieldError(("modes",), "two modes have one name; rename one")
    for key, matrix in matrices.items():
        if isinstance(matrix, list) and len(matrix) != len(modes):
            raise FieldError((key,), f"has {len(matrix)} matrices and needs {len(modes)}, one per mode")
        for i, mode in enumerate(modes.values()):
            if isinstance(mode, dict):
                mode.setdefault(key, matrix[i] if isinstance(matrix, list) else matrix)
    return modes


def _timing(data: dict[str, Any]) -> dict[str, Any]:
    """As MATLAB's Ts: 0 is continuous, and -1 discrete with no period stated."""
    if (step := data.pop("Ts", None)) is None:
        return {}
    if not isinstance(step, int | float):
        raise FieldError(("Ts",), "expected one number, which is 0 for a continuous model")
    return {"time": "discrete" if step else "continuous"} | ({"sample_period": step} if step > 0 else {})


def _names(modes: Mapping[str, Any]) -> dict[str, list[str]]:
    first = next((mode for mode in modes.values() if isinstance(mode, dict)), {})
    shapes = {
        key: getattr(first[key], "shape", (1, 1)) if first.get(key) is not None else (0, 0) for key in "ABC"
    }
    counts = {
        "states": ("x", shapes["A"][0]),
        "inputs": ("u", shapes["B"][1]),
        "outputs": ("y", shapes["C"][0]),
    }
    return {key: numbered(*count) for key, count in counts.items()}
