"""The sampled system in natural units, where one size of "small" and "large" serves every state."""

import numpy as np

from modewatch_estimators.analysis.constants import PERFECT_SENSOR
from modewatch_estimators.analysis.units import Units
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.system import SampledSystem, sample_system
from modewatch_schemas.state_space import StateSpaceModel


def scaled_system(model: StateSpaceModel, units: Units) -> SampledSystem:
    """States and outputs are divided by their units, inputs are not. Every R is positive definite."""
    system, x, y = sample_system(model), units.state, units.output
    R = system.R / y / y[:, None]
    variances = np.diagonal(R, axis1=1, axis2=2)
    floor = np.where(variances > 0, 1e-10 * variances, PERFECT_SENSOR**2)
    return system._replace(
        F=system.F * x / x[:, None],
        G=system.G / x[:, None],
        state_offset=system.state_offset / x,
        C=system.C * x / y[:, None],
        D=system.D / y[:, None],
        output_offset=system.output_offset / y,
        Q=system.Q / x / x[:, None],
        R=R + floor[:, :, None] * np.eye(len(y)),
        jump=system.jump * x / x[:, None],
        jump_input=system.jump_input / x[:, None],
    )


def whitening(covariance: Floats) -> Floats:
    """The lower triangular matrix that turns such noise into independent noise of variance one."""
    return np.tril(np.linalg.inv(np.linalg.cholesky(covariance)))


def square_root(covariance: Floats) -> Floats:
    """S with S S' = covariance, also if that is singular, or a stack."""
    values, vectors = np.linalg.eigh(covariance)
    return np.ascontiguousarray(vectors * np.sqrt(np.maximum(values, 0))[..., None, :])
