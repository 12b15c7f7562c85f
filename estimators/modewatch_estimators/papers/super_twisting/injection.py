"""The injection (16) to (19), discretised implicitly.

With e the output error after the step, q = h nu_2, and b the predicted error plus q:

    e + h k1 phi_1(e) + h^2 k2 phi_2(e) = b

The sign in phi_2 is a set at zero, so e = 0 solves it while |b| <= h^2 k2 / 2: there is no chatter.
"""

import math

from modewatch_estimators.jit.compiled import lean_kernel
from modewatch_estimators.papers.super_twisting.constants import MOST_ITERATIONS


@lean_kernel
def twist(predicted: float, integral: float, a1: float, a2: float, mu: float) -> tuple[float, float]:
    """Return h nu and the new q, for a1 = h k1 and a2 = h^2 k2."""
    b = predicted + integral
    excess = abs(b) - a2 / 2
    if excess <= 0.0:
        return predicted, -predicted
    # A quartic in the root of |e|, convex and rising. Each term alone bounds the root from above.
    c2, c3, c4 = 1 + 2 * mu * a2, mu * a1, 1.5 * mu * mu * a2
    root = min(excess / a1, math.sqrt(excess / c2), math.sqrt(math.sqrt(excess / c4)))
    for _ in range(MOST_ITERATIONS):
        value = (((c4 * root + c3) * root + c2) * root + a1) * root - excess
        step = value / (((4 * c4 * root + 3 * c3) * root + 2 * c2) * root + a1)
        root -= step
        if step <= 1e-8 * root:
            break
    injected = predicted - math.copysign(root * root, b)
    return injected, math.copysign(a1 * root + c3 * root**3, b) - injected
