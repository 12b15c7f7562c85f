"""Write a model as YAML that a person can read and edit."""

import json
import os
import re
from collections.abc import Iterator
from pathlib import Path

import msgspec

from modewatch_schemas.errors import InputError
from modewatch_schemas.model import Model, require_model
from modewatch_schemas.parameters import as_written
from modewatch_schemas.state_space import StateSpaceModel

_PLAIN = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_BARE_EXPONENT = re.compile(r"^(-?\d)e")
_NOT_TEXT = frozenset({"y", "n", "yes", "no", "on", "off", "true", "false", "null", "nan", "inf", "infinity"})
_COMMENTS = {
    "empirical": "measured on held-out samples: none of these is a guarantee",
    "level_rules": "the first that has no channel missing gives the level scores",
    "classifier": "the experts that name the mode; each mode holds its own scores",
    "modes": "to rename a mode, change its key",
    "excerpt": "training samples, for fit --from; the model runs without them",
}


def save_model(model: Model, path: str | Path) -> None:
    """Replace the file in one step, so that a worker never reads half a model."""
    require_model(model)
    target = Path(path).resolve()
    scratch = target.with_name(f".modewatch-{os.getpid()}.tmp")
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: is not a plain file; give the name of a file for the model")
        with scratch.open("x", encoding="utf-8") as file:
            try:
                file.write(model_text(model))
                file.flush()
                os.fsync(file.fileno())
                if target.exists():
                    scratch.chmod(target.stat().st_mode)
                scratch.replace(target)
            finally:
                scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def model_text(model: Model) -> str:
    data = as_written(model) if isinstance(model, StateSpaceModel) else msgspec.to_builtins(model)
    return "\n".join(_lines(data, "")) + "\n"


def _lines(mapping: dict[str, object], indent: str) -> Iterator[str]:
    for key, value in mapping.items():
        head = f"{indent}{_flow(key)}:"
        comment = f"  # {_COMMENTS[key]}" if not indent and key in _COMMENTS else ""
        if isinstance(value, dict) and value:
            yield head + comment
            yield from _lines(value, indent + "  ")
        elif isinstance(value, list) and value and isinstance(value[0], list):
            yield head + comment
            yield from (f"{indent}  - {_flow(row)}" for row in value)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            yield head + comment
            for entry in value:
                first, *rest = _lines(entry, indent + "    ")
                yield from (f"{indent}  - {first.lstrip()}", *rest)
        else:
            yield f"{head} {_flow(value)}"


def _flow(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_flow, value))}]"
    if not isinstance(value, str):
        # Readers of YAML 1.1 take 1e-05 for text.
        return _BARE_EXPONENT.sub(r"\1.0e", json.dumps(value))
    if _PLAIN.fullmatch(value) and value.casefold() not in _NOT_TEXT:
        return value
    return json.dumps(value, ensure_ascii=not value.isprintable())
