"""Open the memory images that snapshots of format 1 hold: a hash of the layout, a count, then bare arrays.

Their layouts are frozen in `memory_images.toml`, so they open however the estimators change.
"""

import hashlib
import math
import tomllib
from bisect import bisect_left
from collections.abc import Iterator
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

import numpy as np

from modewatch_estimators.base.interface import Estimator
from modewatch_estimators.base.memory import Field
from modewatch_estimators.base.state import StoredState, table_of
from modewatch_schemas.errors import InputError

_HASH, _COUNT, _ARRAYS = slice(0, 8), slice(8, 16), slice(16, None)

_Sizes = dict[str, int]


def open_image(image: bytes, estimator: Estimator[Any]) -> StoredState:
    """The same arrays with their names, as version 1 of the estimator's state."""
    data, samples = image[_ARRAYS], int.from_bytes(image[_COUNT], "little", signed=True)
    fields = _fields_of(estimator, image[_HASH], len(data))
    if fields is None or samples < 0:
        raise InputError(f"the snapshot does not belong to {estimator.name} on {estimator.model.name}")
    return StoredState(estimator.name, 1, samples, table_of(fields), data)


@lru_cache(maxsize=64)
def _fields_of(estimator: Estimator[Any], digest: bytes, length: int) -> list[Field] | None:
    model = estimator.model
    sizes = {name: len(getattr(model, name)) for name in ("states", "inputs", "outputs", "modes")}
    for layout in _frozen()["layouts"]:
        if layout["estimator"] != estimator.name:
            continue
        given = {name: getattr(estimator.settings, name) for name in layout.get("windows", ())}
        windows = {name: round(seconds / model.sample_period) for name, seconds in given.items() if seconds}
        for fields in _candidates(layout, sizes | windows, layout["unknown"], length):
            described = repr([(name, dtype.descr, shape) for name, dtype, shape in fields])
            if hashlib.sha256(described.encode()).digest()[_HASH] == digest:
                return fields
    return None


def _candidates(layout: Any, sizes: _Sizes, unknown: list[str], length: int) -> Iterator[list[Field]]:
    """Every choice of the unknown sizes that fills `length` bytes."""
    if not unknown:
        fields = _fields(layout, sizes)
        yield from [fields] * (sum(field.size for field in fields) == length)
        return
    name, *others = unknown

    def least_length(size: int) -> int:
        return sum(field.size for field in _fields(layout, sizes | dict.fromkeys(others, 1) | {name: size}))

    # Every array grows with each of its sizes, so the last unknown has one value at most.
    largest = bisect_left(range(length), length, key=least_length)
    is_used = least_length(0) < least_length(1)
    for size in (range(largest + 1) if others else [largest]) if is_used else [0]:
        yield from _candidates(layout, sizes | {name: size}, others, length)


def _fields(layout: Any, sizes: _Sizes) -> list[Field]:
    sizes = {name: sizes[default] for name, default in layout.get("windows", {}).items()} | sizes

    def size(formula: str) -> int:
        terms = (term.split(" * ") for term in formula.split(" + "))
        return sum(math.prod(sizes[part] if part in sizes else int(part) for part in term) for term in terms)

    return [Field(name, _dtype(kind), tuple(map(size, shape))) for name, kind, *shape in layout["arrays"]]


@cache
def _dtype(kind: str) -> np.dtype[Any]:
    if record := _frozen()["records"].get(kind):
        return np.dtype([(name, f"<{part}") for name, part in (entry.split(":") for entry in record.split())])
    return np.dtype(f"<{kind}")


@cache
def _frozen() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("memory_images.toml").read_text("utf-8"))
