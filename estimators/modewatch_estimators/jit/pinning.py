"""Make the shapes and the places of a named tuple's arrays known to the compiler.

With constant shapes, loops unroll. With constant places it can see that two arrays do not overlap,
and keep values in registers. The price is a compilation for each size of model.
"""

import json
from typing import Any, Literal, Protocol, TypeVar

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

Arrays = TypeVar("Arrays")

_LARGEST_ON_STACK = 128


class _Pinner(Protocol):
    def __call__(self, arrays: Arrays, plan: str, /) -> Arrays: ...


def plan_of(arrays: Any, place: Literal["anywhere", "one buffer", "stack"]) -> str:
    """Describe a tuple for `pinned`. On the stack, small arrays of floats are replaced by fresh zeros."""
    plan = {}
    for position, array in enumerate(arrays):
        if isinstance(array, np.ndarray) and array.size:
            where: int | str = "anywhere"
            if place == "one buffer":
                where = array.ctypes.data - arrays[0].ctypes.data
            elif place == "stack" and array.size <= _LARGEST_ON_STACK:
                where = "stack"
            plan[position] = array.shape, array.strides, where
    return json.dumps(plan)


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def _pin(_typing: Any, arrays: Any, plan: Any) -> Any:
    def rebuild(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        def view(position: int) -> Any:
            return context.make_array(arrays[position])(
                context, builder, builder.extract_value(result, position)
            )

        result = values[0]
        base = view(0).data
        for position, (shape, strides, where) in json.loads(plan.literal_value).items():
            array = view(int(position))
            array.shape = ir.Constant(array.shape.type, shape)
            array.strides = ir.Constant(array.strides.type, strides)
            if where == "stack":
                room = ir.ArrayType(array.data.type.pointee, int(np.prod(shape)))
                array.data = builder.bitcast(cgutils.alloca_once(builder, room, zfill=True), array.data.type)
            elif where != "anywhere":
                start = builder.gep(builder.bitcast(base, cgutils.voidptr_t), [cgutils.intp_t(where)])
                array.data = builder.bitcast(start, array.data.type)
            result = builder.insert_value(result, array._getvalue(), int(position))
        return result

    return (arrays(arrays, plan), rebuild) if hasattr(plan, "literal_value") else None


pinned: _Pinner = _pin
"""For a lean kernel only. The plan must be a constant, and true of every tuple that is passed."""
