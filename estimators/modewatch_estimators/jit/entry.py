"""Call a kernel without numba's look at the type of every argument."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def for_fixed_types(kernel: Function) -> Function:
    """Compile for the first call's arguments, and trust that all later ones have the same types.

    With dozens of arrays, working their types out takes longer than a hundred samples do. Let each estimator
    make its own: its arrays never change their types, and `Observer.process` fixes those of the samples.
    """
    compiled: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = cast(Any, kernel).compile(tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return cast(Function, call)
