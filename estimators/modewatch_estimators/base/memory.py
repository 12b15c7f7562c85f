"""An asset's memory: named arrays of fixed size in one buffer, so a snapshot is that buffer's bytes."""

import hashlib
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Arrays = TypeVar("Arrays")

Shape = tuple[int, ...]
Buffer = NDArray[np.uint8]


class Layout(Generic[Arrays]):
    """Where each array of a named tuple lies in the buffer.

    A field is a shape, for floats, or a pair of dtype and shape. Scalars go in one record, whose
    dtype does not depend on the model, so that a kernel is compiled once for all sizes:

        Layout(Memory, x=(n,), ages=(np.int64, (modes,)), status=(STATUS, (1,)))
    """

    def __init__(self, arrays: Callable[..., Arrays], **fields: Shape | tuple[DTypeLike, Shape]) -> None:
        self._arrays = arrays
        self._fields: list[tuple[str, np.dtype[Any], Shape, int]] = []
        self.size = 0
        for name, field in fields.items():
            spec: Any = field if field and isinstance(field[-1], tuple) else (np.float64, field)
            dtype, shape = np.dtype(spec[0]), tuple(map(int, spec[1]))
            self._fields.append((name, dtype, shape, self.size))
            self.size += -(-dtype.itemsize * int(np.prod(shape)) // 8) * 8
        described = repr([(name, dtype.descr, shape) for name, dtype, shape, _ in self._fields])
        self.fingerprint = hashlib.sha256(described.encode()).digest()[:8]

    def allocate(self) -> Buffer:
        return np.zeros(self.size, np.uint8)

    def view(self, buffer: Buffer) -> Arrays:
        return self._arrays(
            **{name: np.ndarray(shape, dtype, buffer, start) for name, dtype, shape, start in self._fields}
        )
