"""The baseline of the accuracy benchmark: an interacting-multiple-model filter (Blom and Bar-Shalom)."""

from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from modewatch.simulation.simulator import Stretch
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.findings import UNDECIDED, Switch
from modewatch_estimators.base.system import SampledSystem, sample_system
from modewatch_schemas.state_space import StateSpaceModel

_HAZARD = 1e-4
_NAMED_AT = 0.998


def imm_switches(model: StateSpaceModel, data: Stretch) -> Iterator[Switch]:
    """Name a mode when it is almost certain, and date it from when it took the lead."""
    named, leader, led_from = UNDECIDED, UNDECIDED, 0
    for index, weights in enumerate(_mode_weights(model, data)):
        if weights.argmax() != leader:
            leader, led_from = int(weights.argmax()), index
        if leader != named and weights[leader] > _NAMED_AT:
            named = leader
            yield Switch(index, named, led_from, index)


def _mode_weights(model: StateSpaceModel, data: Stretch) -> Iterator[Floats]:
    """It skips missing outputs and holds missing inputs."""
    assert model.initial is not None
    system, count = sample_system(model), len(model.modes)
    transition = np.where(np.eye(count), 1 - _HAZARD, _HAZARD / (count - 1))
    x = np.tile(np.array(model.initial.state, np.float64), (count, 1))
    P = np.tile(np.diag(np.square(np.array(model.initial.radius, np.float64))), (count, 1, 1))
    prior, held = np.full(count, 1 / count), np.nanmean(data.u, axis=0)
    for u, y in zip(data.u, data.y, strict=True):
        held = np.where(np.isnan(u), held, u)
        x, P, likelihoods = _update(system, x, P, held, y)
        yield (weights := softmax(np.log(prior) + likelihoods))
        prior = weights @ transition
        mixing = (weights[:, None] * transition / prior).T
        apart = x - (mixed := mixing @ x)[:, None]
        P = np.einsum("ji,iab->jab", mixing, P) + (mixing[..., None] * apart).mT @ apart
        x = (system.F @ mixed[..., None])[..., 0] + system.G @ held + system.state_offset
        P = system.F @ P @ system.F.mT + system.Q


def _update(
    system: SampledSystem, x: Floats, P: Floats, u: Floats, y: Floats
) -> tuple[Floats, Floats, Floats]:
    seen = ~np.isnan(y)
    C, R = system.C[:, seen], system.R[:, seen][:, :, seen]
    error = (y - system.D @ u - system.output_offset)[:, seen, None] - C @ x[..., None]
    inverse = np.linalg.inv(C @ P @ C.mT + R)
    gain = P @ C.mT @ inverse
    likelihoods = 0.5 * (np.linalg.slogdet(inverse)[1] - (error.mT @ inverse @ error)[:, 0, 0])
    P = P - gain @ C @ P
    return x + (gain @ error)[..., 0], (P + P.mT) / 2, likelihoods
