"""Models for tests."""

from functools import cache

import msgspec

from modewatch.config.model_file import load_model
from modewatch.simulation.machines import machine_path
from modewatch_schemas.model import parse_model


@cache
def machine(name):
    """In numbers alone, so that a test can replace any part."""
    return load_model(machine_path(name)).without_formulas()


def as_data(model):
    """A model as the plain data of its file, free to be edited."""
    return msgspec.json.decode(msgspec.json.encode(model))


def changed(model, **keys):
    """The model with these top-level keys replaced, or left out where the value is None."""
    return parse_model({key: value for key, value in (as_data(model) | keys).items() if value is not None})
