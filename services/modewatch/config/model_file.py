"""Load a model file."""

from pathlib import Path

from modewatch_estimators.base.registry import check_settings
from modewatch_schemas.document import read_document
from modewatch_schemas.model import Model, parse_model


def load_model(path: str | Path) -> Model:
    """Read and validate a model file. A mistake raises an InputError with its line."""
    document = read_document(Path(path))
    with document.locating():
        model = parse_model(document.data)
        check_settings(model)
    return model
