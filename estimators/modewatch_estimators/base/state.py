"""An observer's state as it is stored: named arrays, with the version of their meaning.

The stored form is MessagePack. A table gives the name, type and shape of each array, and the arrays follow
one another in `data`. So it is read without the code that wrote it, and written in one copy.
"""

from collections.abc import Collection, Mapping
from typing import Annotated, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from modewatch_estimators.base.memory import Buffer, Field, arrays_in
from modewatch_schemas.errors import InputError

State = dict[str, NDArray[Any]]
"""Arrays by name. Each field of a record is an array of its own, such as "status.mode"."""

_Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
_Type = Annotated[str, msgspec.Meta(pattern=r"^(\|[biu]1|[<>][iuf][248])$")]
_Table = list[tuple[str, _Type | dict[str, _Type], list[_Count]]]


class NewerSnapshotError(InputError):
    """An intact snapshot from a later release. Starting afresh would throw away a good state."""


class StoredState(msgspec.Struct):
    estimator: str
    version: Annotated[int, msgspec.Meta(ge=1)]
    samples: _Count
    """How many the observer has taken."""
    table: msgspec.Raw
    data: bytes

    def arrays(self) -> State:
        try:
            fields = [
                Field(name, np.dtype(kind if isinstance(kind, str) else list(kind.items())), tuple(shape))
                for name, kind, shape in msgspec.msgpack.decode(self.table, type=_Table)
            ]
            if sum(field.size for field in fields) != len(self.data):
                raise ValueError("its arrays and their table disagree")
            return state_in(np.frombuffer(self.data, np.uint8).copy(), fields)
        except ValueError as error:
            raise InputError(f"the snapshot is damaged: {error}") from None


def table_of(fields: Collection[Field]) -> msgspec.Raw:
    def kind(dtype: np.dtype[Any]) -> str | dict[str, str]:
        return dtype.str if dtype.names is None else {name: dtype[name].str for name in dtype.names}

    return msgspec.Raw(msgspec.msgpack.encode([(name, kind(dtype), shape) for name, dtype, shape in fields]))


def decode_state(stored: bytes) -> StoredState:
    try:
        return msgspec.msgpack.decode(stored, type=StoredState)
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise InputError(f"the snapshot is damaged: {error}") from None


def state_in(buffer: Buffer, fields: Collection[Field]) -> State:
    """Views into the buffer."""
    state: State = {}
    for name, array in arrays_in(buffer, fields).items():
        parts = array.dtype.names
        state |= {name: array} if parts is None else {f"{name}.{part}": array[part] for part in parts}
    return state


def fill(target: State, source: State) -> None:
    """Copy by name. An array that `source` lacks keeps its value, so adding one needs no migration."""
    for name, array in source.items():
        if name not in target or target[name].shape != array.shape:
            raise InputError(f"the snapshot's array {name} {array.shape} has no place in the estimator")
        if not np.can_cast(array.dtype, target[name].dtype, "same_kind"):
            raise InputError(f"the snapshot's array {name} holds {array.dtype}, not {target[name].dtype}")
        target[name][...] = array


def selected(state: State, names: Collection[str]) -> State:
    """Those arrays. A record's name stands for all its fields."""
    return {name: array for name, array in state.items() if name in names or name.partition(".")[0] in names}


def renamed(state: State, new_names: Mapping[str, str | None]) -> State:
    """For migrations. A record's name stands for all its fields, and a new name of None drops the array."""
    result = {}
    for name, array in state.items():
        record, dot, part = name.partition(".")
        if name in new_names:
            new_name = new_names[name]
        else:
            new_name = (new_record := new_names.get(record, record)) and new_record + dot + part
        if new_name:
            result[new_name] = array
    return result
