"""The sizes of input, disturbance and noise that the theorem rests on."""

import math
from typing import Literal, NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.system import mode_arrays
from modewatch_estimators.papers.lookback.affine import AffineSystem
from modewatch_schemas.fields import NonNegative, Positive, Section
from modewatch_schemas.state_space import StateSpaceModel


class EstDetSettings(Section, frozen=True, kw_only=True):
    """Windows are in seconds. A norm bounds the Euclidean length of the whole vector."""

    method: Literal["paper", "look-back"] | None = None
    computing_time: NonNegative | None = None
    estimation_window: Positive | None = None
    detection_window: Positive | None = None
    input_norm: NonNegative | None = None
    disturbance_norm: NonNegative | None = None
    noise_norm: NonNegative | None = None


class Norms(NamedTuple):
    """The paper's u_max, d_max and n_max. The input's is infinite if nothing bounds it."""

    input: float
    disturbance: float
    noise: float
    weights: Floats
    """Outputs are multiplied by these before a norm is taken, so that their units do not matter."""
    are_bounds: bool
    """False if a standard deviation stands in for a bound. Then nothing is guaranteed."""


def find_norms(model: StateSpaceModel, settings: EstDetSettings, system: AffineSystem) -> Norms:
    modes = mode_arrays(model)
    process = [_reach(mode.process_map, mode.process_bound, mode.process_std) for mode in modes]
    sensor = np.max([_reach(mode.sensor_map, mode.sensor_bound, mode.sensor_std) for mode in modes], axis=0)
    disturbance, noise, input_norm = settings.disturbance_norm, settings.noise_norm, settings.input_norm
    # Noise that is said to be absent is bounded too.
    are_bounds = all(
        (disturbance is not None or mode.process_bound is not None or not mode.process_std.any())
        and (noise is not None or mode.sensor_bound is not None or not mode.sensor_std.any())
        for mode in modes
    )
    if input_norm is None:
        bound = model.input_bound or [math.inf] * len(model.inputs)
        input_norm = math.hypot(*bound)
    if disturbance is None:
        disturbance = max(math.hypot(*reach) for reach in process)
    weights, floor = np.ones(len(sensor)), system.sigma.max(axis=0)
    if noise is None:
        sensor = np.maximum(sensor, floor)
        weights = sensor.min() / sensor
        noise = math.hypot(*(weights * sensor))
    return Norms(input_norm, disturbance, noise or float(floor.min()), weights, are_bounds)


def _reach(entry: Floats, bound: Floats | None, std: Floats) -> Floats:
    """The most that noise can add to each coordinate. Without a bound, that of uniform noise."""
    return np.asarray(np.abs(entry) @ (std * 3**0.5 if bound is None else bound))
