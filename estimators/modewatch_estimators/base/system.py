"""A state-space model as arrays: each mode as written, and all of them sampled."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, matrix_balance

from modewatch_estimators.base.arrays import Flags, Floats
from modewatch_schemas.errors import InputError
from modewatch_schemas.model import Model
from modewatch_schemas.state_space import StateSpaceModel


@dataclass(frozen=True)
class ModeArrays:
    """One mode in the model's own time base, with every default filled in."""

    name: str
    A: Floats
    B: Floats
    C: Floats
    D: Floats
    state_offset: Floats
    output_offset: Floats
    jump: Floats
    jump_input: Floats
    process_map: Floats
    sensor_map: Floats
    process_std: Floats
    sensor_std: Floats
    process_bound: Floats | None
    sensor_bound: Floats | None

    @property
    def push_std(self) -> Floats:
        """The process noise on each state."""
        return np.asarray(np.linalg.norm(self.process_map * self.process_std, axis=1))

    @property
    def reading_std(self) -> Floats:
        """The sensor noise on each output."""
        return np.asarray(np.linalg.norm(self.sensor_map * self.sensor_std, axis=1))

    @property
    def jumps(self) -> bool:
        return not np.array_equal(self.jump, np.eye(len(self.A))) or bool(self.jump_input.any())


class SampledSystem(NamedTuple):
    """All modes at the sample period, stacked along the first axis.

        y[k]   = C x[k] + D u[k] + output_offset + v[k]     v has covariance R
        x[k+1] = F x[k] + G u[k] + state_offset + w[k]      w has covariance Q

    If sample k is the first of a new mode, x[k] first becomes jump x[k] + jump_input u[k], with the
    matrices of the mode that was left.
    """

    F: Floats
    G: Floats
    state_offset: Floats
    C: Floats
    D: Floats
    output_offset: Floats
    Q: Floats
    R: Floats
    jump: Floats
    jump_input: Floats
    jumps: Flags
    allowed: Flags


def equations(system: SampledSystem) -> Floats:
    """By mode, the rows that give [x[k+1]; y[k]] from [x[k]; u[k]; 1]."""
    steps = np.dstack([system.F, system.G, system.state_offset])
    return np.hstack([steps, np.dstack([system.C, system.D, system.output_offset])])


def mode_arrays(model: StateSpaceModel) -> list[ModeArrays]:
    return [_mode_arrays(model, name) for name in model.modes]


def allowed_switches(model: Model) -> Flags:
    """Entry [i, j] says whether mode j, being another mode, may follow mode i."""
    return np.array(
        [
            [other != name and (mode.next is None or other in mode.next) for other in model.modes]
            for name, mode in model.modes.items()
        ]
    )


def dwell_samples(model: Model) -> int:
    """The fewest samples that any mode lasts."""
    return max(1, int(min((model.min_dwell or 0.0) / model.sample_period, 1e15) + 1e-6))


def discretise(A: Floats, period: float) -> tuple[Floats, Floats]:
    """Return F and H with x(period) = F x(0) + H f, for x' = A x + f and a constant f."""
    F, H = _discretise(np.asarray(A, np.float64).tobytes(), len(A), period)
    return F.copy(), H.copy()


@lru_cache(maxsize=256)
def _discretise(entries: bytes, n: int, period: float) -> tuple[Floats, Floats]:
    """Cached, since most of a model's variations leave A alone."""
    A = np.frombuffer(entries).reshape(n, n)
    # Balanced, so that states in very different units keep their precision.
    with np.errstate(invalid="ignore"):
        balanced, (scale, _) = matrix_balance(A, permute=False, separate=True)
    block = np.zeros((2 * n, 2 * n))
    block[:n, :n], block[:n, n:] = balanced * period, np.eye(n)
    step = expm(block)
    rescale = scale[:, None] / scale
    return step[:n, :n] * rescale, step[:n, n:] * rescale * period


def sampled_push(model: StateSpaceModel, mode: ModeArrays) -> Floats:
    """What a unit push on each state, held through one step, does to the states."""
    return discretise(mode.A, model.sample_period)[1] if model.time == "continuous" else np.eye(len(mode.A))


def sample_system(model: StateSpaceModel, substeps: int = 1) -> SampledSystem:
    """Sample a model. A continuous one can be stepped `substeps` times in each period."""
    return sample_modes(model, mode_arrays(model), substeps)


def sample_modes(model: StateSpaceModel, modes: Sequence[ModeArrays], substeps: int = 1) -> SampledSystem:
    """The same, with these modes in the place of the model's own."""
    per_mode = []
    for mode in modes:
        with np.errstate(all="ignore"):
            F, H = mode.A, np.eye(len(mode.A))
            if model.time == "continuous":
                F, H = discretise(mode.A, model.sample_period / substeps)
            process, sensor = H @ mode.process_map * mode.process_std, mode.sensor_map * mode.sensor_std
            arrays = (
                *(F, H @ mode.B, H @ mode.state_offset, mode.C, mode.D, mode.output_offset),
                *(process @ process.T, sensor @ sensor.T, mode.jump, mode.jump_input),
            )
        if not all((np.abs(array) < 1e150).all() for array in arrays):
            raise InputError(
                f"mode {mode.name} of {model.name} overflows within one sample; "
                "check the units of its matrices, its noise and sample_period"
            )
        per_mode.append(arrays)
    F, G, f, C, D, g, Q, R, jump, jump_input = (np.array(stack) for stack in zip(*per_mode, strict=True))
    jumps = np.array([mode.jumps for mode in modes])
    return SampledSystem(F, G, f, C, D, g, Q, R, jump, jump_input, jumps, allowed_switches(model))


def _mode_arrays(model: StateSpaceModel, name: str) -> ModeArrays:
    mode, noise = model.modes[name], model.noise_of(name)
    n, m, p = len(model.states), len(model.inputs), len(model.outputs)
    bias = np.array([model.sensor(output).bias or 0.0 for output in model.outputs])

    def filled(values: Sequence[object] | None, default: Floats) -> Floats:
        return np.array(values, np.float64) if values else default

    def std(stated: list[float] | None, bound: list[float] | None) -> Floats:
        # Noise that is only bounded is taken to be uniform.
        return np.array(stated, np.float64) if stated is not None else np.array(bound, np.float64) / 3**0.5

    return ModeArrays(
        name=name,
        A=np.array(mode.A, np.float64),
        B=filled(mode.B, np.zeros((n, m))),
        C=np.array(mode.C, np.float64),
        D=filled(mode.D, np.zeros((p, m))),
        state_offset=filled(mode.state_offset, np.zeros(n)),
        output_offset=filled(mode.output_offset, np.zeros(p)) + bias,
        jump=filled(mode.jump, np.eye(n)),
        jump_input=filled(mode.jump_input, np.zeros((n, m))),
        process_map=filled(mode.process_map, np.eye(n)),
        sensor_map=filled(mode.sensor_map, np.eye(p)),
        process_std=std(noise.process_std, noise.process_bound),
        sensor_std=std(noise.sensor_std, noise.sensor_bound),
        process_bound=None if noise.process_bound is None else np.array(noise.process_bound, np.float64),
        sensor_bound=None if noise.sensor_bound is None else np.array(noise.sensor_bound, np.float64),
    )
