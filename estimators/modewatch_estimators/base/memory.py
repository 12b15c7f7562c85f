"""An asset's memory: named arrays of fixed size, which lie in one buffer."""

import math
from collections.abc import Callable, Iterable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Arrays = TypeVar("Arrays")

Shape = tuple[int, ...]
Buffer = NDArray[np.uint8]

_ALIGNMENT = 8


class Field(NamedTuple):
    name: str
    dtype: np.dtype[Any]
    shape: Shape

    @property
    def size(self) -> int:
        """Its bytes in a buffer, with the padding that aligns the next."""
        return -(-self.dtype.itemsize * math.prod(self.shape) // _ALIGNMENT) * _ALIGNMENT


def arrays_in(buffer: Buffer, fields: Iterable[Field]) -> dict[str, NDArray[Any]]:
    """Views of fields that follow one another."""
    arrays, start = {}, 0
    for field in fields:
        arrays[field.name] = np.ndarray(field.shape, field.dtype, buffer, start)
        start += field.size
    return arrays


class Layout(Generic[Arrays]):
    """The arrays that an estimator keeps for each asset, as the fields of a named tuple.

    A field is a shape, for floats, or a pair of dtype and shape. Scalars go in one record, whose
    dtype does not depend on the model, so that a kernel is compiled once for all sizes:

        Layout(Memory, x=(n,), ages=(np.int64, (modes,)), status=(STATUS, (1,)))
    """

    def __init__(self, arrays: Callable[..., Arrays], **fields: Shape | tuple[DTypeLike, Shape]) -> None:
        self._arrays = arrays
        self.fields: list[Field] = []
        for name, field in fields.items():
            spec: Any = field if field and isinstance(field[-1], tuple) else (np.float64, field)
            self.fields.append(Field(name, np.dtype(spec[0]), tuple(map(int, spec[1]))))
        self.size = sum(field.size for field in self.fields)

    def allocate(self) -> Buffer:
        return np.zeros(self.size, np.uint8)

    def view(self, buffer: Buffer) -> Arrays:
        return self._arrays(**arrays_in(buffer, self.fields))
