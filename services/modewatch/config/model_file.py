"""Load a model."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from modewatch.config.matlab_file import read_matlab
from modewatch.config.model_mapping import model_content, plain_data
from modewatch_estimators.base.registry import check_settings
from modewatch_schemas.document import read_document
from modewatch_schemas.errors import InputError
from modewatch_schemas.model import Model, parse_model
from modewatch_schemas.shorthand import written_out


def load_model(path: str | PathLike[str] | Mapping[str, Any], **keys: Any) -> Model:
    """Read and validate a model. A mistake raises an InputError with its line.

    `path` is a YAML, JSON or MATLAB file. It may also be a mapping with the keys of such a file, or one
    from the names of modes to systems of python-control or scipy. `keys` are added to those of the model:

        load_model({"free": free, "loaded": loaded}, sample_period=0.001, noise=noise)
    """
    if isinstance(path, Mapping):
        return _checked(model_content(path, keys, "model"))
    if not isinstance(path, str | PathLike):
        raise InputError(
            f"the model is a {type(path).__name__}; give a file, or a mapping such as {{mode: system}}"
        )
    if (file := Path(path)).suffix.lower() == ".mat":
        try:
            return _checked(model_content(read_matlab(file), keys, file.stem))
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
    document = read_document(file)
    with document.locating():
        data = document.data
        return _checked(data | plain_data(keys, ()) if isinstance(data, dict) else data)


def _checked(data: Any) -> Model:
    if isinstance(data, dict) and data.get("kind", "state-space") == "state-space":
        data = written_out(data)
    model = parse_model(data)
    check_settings(model)
    return model
