"""Some faults of a setting show only when its estimator is prepared. Name the file that holds it."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from modewatch_schemas.document import read_document
from modewatch_schemas.errors import FieldError


@contextmanager
def locating_settings(model_file: Path | None, overruled: Collection[str]) -> Iterator[None]:
    """A setting of the model file gets that file and its line. One of `overruled` is placed in its group."""
    try:
        yield
    except FieldError as error:
        if error.place[:1] != ("estimators",):
            raise
        if len(error.place) > 2 and error.place[2] in overruled:
            raise FieldError(("settings", *error.place[2:]), error.problem) from None
        if model_file is None or not model_file.is_file() or model_file.suffix.lower() == ".mat":
            raise
        with read_document(model_file).locating():
            raise
