"""The bound Phi of (15): how fast the injection of any observer changes while it slides, in any true mode."""

from itertools import product

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.papers.lookback.affine import AffineSystem
from modewatch_estimators.papers.super_twisting.sliding import SlidingObserver


def perturbation_bound(
    system: AffineSystem, observers: list[SlidingObserver], domain: Floats, drives: Floats
) -> Floats:
    """h^2 Phi for each output, while |x| <= `domain`, and [u, 1] is steady and within `drives`.

    With e_y = 0 the injection is linear in v = [the observer's xi; x; u; 1], as in (43). So the most by which
    it changes in a step is a sum over the box that v lies in.
    """
    n, bounds = len(domain), []
    for (i, observer), j in product(enumerate(observers), range(len(observers))):
        box = np.r_[np.abs(observer.to_xi) @ domain, domain, drives]
        xi, x, u = np.split(np.eye(len(box)), [len(observer.to_xi), len(observer.to_xi) + n])
        unexplained = (system.D[j] - system.D[i]) @ u
        estimate = observer.from_xi @ xi + observer.from_outputs @ (system.C[j] @ x + unexplained)
        injections = []
        for _ in range(2):
            estimate, x = system.F[i] @ estimate + system.G[i] @ u, system.F[j] @ x + system.G[j] @ u
            injections.append(system.C[i] @ estimate - system.C[j] @ x - unexplained)
            estimate = estimate + observer.K @ injections[-1]
        bounds.append(np.abs(injections[1] - injections[0]) @ box)
    return np.asarray(np.max(bounds, axis=0))
