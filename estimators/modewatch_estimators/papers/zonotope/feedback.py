"""The steps of the paper's observer, which feeds each sample's outputs into the next step."""

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.interface import AssumptionError
from modewatch_estimators.bounded.sets.bounded import BoundedModel, sensor_noise
from modewatch_estimators.bounded.sets.flows import Step
from modewatch_estimators.papers.zonotope.constants import RICCATI_STEPS
from modewatch_estimators.papers.zonotope.lmi import GainProblem, ModeMatrices, Solution


def steps_with_feedback(bounded: BoundedModel, gains: Floats) -> list[Step]:
    """Every step as it is, then every step with the gain of the mode that it starts in."""
    count = len(bounded.modes)
    plain = [_with_gain(step, np.zeros_like(gains[0]), 0.0, step.noise) for step in bounded.steps]
    fed = []
    for index, step in enumerate(bounded.steps):
        mode, gain = bounded.modes[index // count], gains[index // count]
        if index // count != index % count:
            gain = mode.jump @ gain
        expected = np.column_stack([mode.C, mode.D, np.zeros_like(mode.D), mode.output_offset])
        noise = np.column_stack([step.noise, gain @ sensor_noise(mode)])
        fed.append(_with_gain(step, gain, gain @ expected, noise))
    return plain + fed


def _with_gain(step: Step, gain: Floats, taken: Floats | float, noise: Floats) -> Step:
    """Add L (y - C x - D u - offset - v), which is zero, with y at the end of z."""
    return Step(
        start=np.column_stack([step.start - taken, gain]),
        end=np.column_stack([step.end - taken, gain]),
        bows=np.pad(step.bows, ((0, 0), (0, 0), (0, gain.shape[1]))),
        rest=np.column_stack([step.rest, np.zeros_like(gain)]),
        noise=noise,
    )


def design_gains(bounded: BoundedModel, decay: float | None) -> Solution:
    """The paper's problem, with each noise in units of its bound and each state in those of its error."""
    stays, n = bounded.steps[:: len(bounded.modes) + 1], len(bounded.modes[0].A)
    modes = [
        ModeMatrices(stay.start[:, :n], mode.C, stay.noise, sensor_noise(mode))
        for stay, mode in zip(stays, bounded.modes, strict=True)
    ]
    state = _typical_error(modes, bounded.structure.units.state)
    output = np.max(
        [np.linalg.norm(np.c_[matrices.C * state, matrices.E], axis=1) for matrices in modes], axis=0
    )
    state, output = state[:, None], np.where(output > 0, output, 1.0)[:, None]
    problem = GainProblem(
        [
            ModeMatrices(A * state.T / state, C * state.T / output, D / state, E / output)
            for A, C, D, E in modes
        ]
    )
    solution = problem.search() if decay is None else problem.solve(decay)
    if solution is None:
        names = ", ".join(mode.name for mode in bounded.modes)
        rate, cure = ("", "") if decay is None else (f" at the decay {decay}", "leave decay out, or ")
        raise AssumptionError(
            f"zonotope with gain: lmi assumes that one quadratic function of the error falls in all the "
            f"modes {names}, and none was found{rate}; {cure}use zonotope with gain: kalman"
        )
    return solution._replace(gains=solution.gains * state / output.T)


def _typical_error(modes: list[ModeMatrices], units: Floats) -> Floats:
    """The spread that a Kalman filter would reach in cycling through the modes, within reason."""
    covariance, floor = np.zeros_like(modes[0].A), np.diag((1e-9 * units) ** 2)
    for step in range(RICCATI_STEPS):
        A, C, D, E = modes[step * len(modes) // RICCATI_STEPS]
        for row, noise in zip(C, E, strict=True):
            seen = covariance @ row
            covariance = covariance - np.outer(seen, seen / (row @ seen + noise @ noise or 1.0))
        covariance = A @ covariance @ A.T + D @ D.T + floor
        covariance /= max(1.0, (np.diag(covariance) / units**2).max())
    return np.sqrt(np.maximum(np.diag(covariance), np.diag(floor)))
