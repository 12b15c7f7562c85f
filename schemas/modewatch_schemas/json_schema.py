"""JSON Schema for the files and messages. `make schemas` writes it to schemas/json."""

import sys
from pathlib import Path
from typing import Any

import msgspec

from modewatch_schemas.action import Action
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.event import Event
from modewatch_schemas.fleet import Fleet
from modewatch_schemas.learned import LearnedModel
from modewatch_schemas.rejection import Rejection
from modewatch_schemas.state_space import StateSpaceModel
from modewatch_schemas.window import JsonWindow

_TYPES: dict[str, list[Any]] = {
    "model": [StateSpaceModel, LearnedModel],
    "fleet": [Fleet],
    "window": [JsonWindow],
    "event": [Event],
    "estimate": [Estimate],
    "alarm": [Alarm],
    "action": [Action],
    "rejection": [Rejection],
}


def schema_files() -> dict[str, bytes]:
    """The content of each schema, by file name."""
    files = {}
    for name, types in _TYPES.items():
        options, definitions = msgspec.json.schema_components(types)
        schema = {
            "$schema": "https://json-schema.org/draft/2020-12/schema",
            "title": f"modewatch {name}",
            **(options[0] if len(options) == 1 else {"anyOf": options}),
            "$defs": definitions,
        }
        files[f"{name}.schema.json"] = msgspec.json.format(msgspec.json.encode(schema)) + b"\n"
    return files


if __name__ == "__main__":
    for file_name, content in schema_files().items():
        (Path(sys.argv[1]) / file_name).write_bytes(content)
