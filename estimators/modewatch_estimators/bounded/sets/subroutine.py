"""How the steps that only kernels call are compiled."""

from typing import cast

from numba.extending import register_jitable

from modewatch_estimators.jit.compiled import Function


def subroutine(function: Function) -> Function:
    """Like `inner_kernel`, but for loops over generators, which are long enough to gain from vectors.

    So its sums may be reordered. The allowance for rounding holds for any order, and NaN and infinities
    keep their meaning. Called from Python it runs as written.
    """
    compiler = register_jitable(_nrt=False, error_model="numpy", fastmath={"reassoc", "contract"})
    return cast(Function, compiler(function))
