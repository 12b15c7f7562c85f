"""The example of Zhang, Wang, Raïssi, Dinh and Dimirovski, "Zonotope-based interval estimation" (2020)."""

from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from modewatch.offline.papers.examples import decimals, load_example, numbered, observe
from modewatch.offline.papers.figure import Figure
from modewatch.offline.papers.plots import Panel, Plot
from modewatch.simulation.scripted import follow_schedule
from modewatch.simulation.simulator import Stretch
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.interface import Estimates
from modewatch_estimators.base.system import sample_system
from modewatch_estimators.papers.zonotope.lmi import GainProblem, ModeMatrices, Solution
from modewatch_schemas.state_space import Noise, StateSpaceModel

MODEL_PATH = Path(__file__).with_name("zonotope.yaml")

_SAMPLES, _DWELL, _ORDER, _BOUND = 300, 10, 20, 0.1
_SHOWN = 100
_PRINTED_GAINS = np.array([[-0.0953, 0.1362], [0.5519, -0.0792], [-1.0969, 0.1189]])[:, :, None]
AS_PUBLISHED = {"method": "paper", "decay": 0.5}


def design(decay: float | None, *, sensor_noise: bool = True) -> Solution:
    """Problem (26) in the paper's own units, at one lambda or at the best."""
    system = sample_system(load_example(MODEL_PATH))
    E = np.eye(1) * sensor_noise
    problem = GainProblem([ModeMatrices(A, C, np.eye(2), E) for A, C in zip(system.F, system.C, strict=True)])
    solution = problem.search() if decay is None else problem.solve(decay)
    assert solution is not None
    return solution


def trajectory(model: StateSpaceModel | None = None) -> Stretch:
    """The paper's signals, with the modes 1, 2, 3 in turn."""
    k = np.arange(_SAMPLES)[:, None]
    schedule = {float(start): str(start // _DWELL % 3 + 1) for start in range(0, _SAMPLES, _DWELL)}
    w, v = np.c_[np.sin(0.5 * k), np.cos(0.5 * k)], np.sin(0.5 * k)
    return follow_schedule(model or load_example(MODEL_PATH), schedule, (1, 2), 0.5 * np.sin(0.1 * k), w, v)


def intervals(**settings: Any) -> Estimates:
    return observe(load_example(MODEL_PATH), "zonotope", trajectory(), **settings).estimates


def printed_widths() -> Floats:
    """The mean widths from the paper's recursion (30), with the gains that it prints."""
    system, H, widths = sample_system(load_example(MODEL_PATH)), np.eye(2), []
    for mode in trajectory().modes:
        widths.append(2 * np.abs(H).sum(axis=1))
        if H.shape[1] > _ORDER:
            H = H[:, np.argsort(-np.linalg.norm(H, axis=0))]
            H = np.c_[H[:, : _ORDER - 2], np.diag(np.abs(H[:, _ORDER - 2 :]).sum(axis=1))]
        L = _PRINTED_GAINS[mode]
        H = np.c_[(system.F[mode] - L @ system.C[mode]) @ H, _BOUND * np.eye(2), -_BOUND * L]
    return np.asarray(np.mean(widths, axis=0))


def rerun() -> list[Figure]:
    best, x = design(None), trajectory().x
    fixed, default = intervals(**AS_PUBLISHED), intervals(gain="kalman")
    escapes = sum(np.count_nonzero(~((each.lo <= x) & (x <= each.hi))) for each in (fixed, default))
    return [
        Figure("mu at lambda 0.5", "5.7532", f"{design(0.5).mu:.4f}"),
        Figure(
            "mu at lambda 0.5, without sensor noise", "7.5644", f"{design(0.5, sensor_noise=False).mu:.4f}"
        ),
        Figure("mu at the best lambda", "not given", f"{best.mu:.3f} at {best.decay:.2f}"),
        Figure(
            "Mean widths (paper: from its gains)",
            decimals(printed_widths()),
            decimals(np.mean(fixed.hi - fixed.lo, axis=0)),
        ),
        Figure(
            "Mean widths with our default gain, not the paper's",
            "not given",
            decimals(np.mean(default.hi - default.lo, axis=0)),
        ),
        Figure("Times that a state left its interval", "0", str(escapes)),
    ]


def plots() -> list[Plot]:
    model = load_example(MODEL_PATH)
    quiet = msgspec.structs.replace(model, noise=Noise(process_bound=[_BOUND] * 2, sensor_bound=[0.0]))
    steps, shown = np.arange(_SAMPLES, dtype=np.float64)[:_SHOWN], []
    for each in (model, quiet):
        true = trajectory(each)
        found = observe(each, "zonotope", true, **AS_PUBLISHED).estimates
        columns = enumerate(zip(true.x[:_SHOWN].T, found.lo[:_SHOWN].T, found.hi[:_SHOWN].T, strict=True), 1)
        shown.append([Panel(f"x{i}", {"true": x, "lower": lo, "upper": hi}) for i, (x, lo, hi) in columns])
    modes = Panel("mode", {"": numbered(true.modes[:_SHOWN])}, steps=True)
    return [
        Plot(1, "our switching signal, since the paper only draws its own", steps, [modes], "k"),
        Plot(2, "the states and their intervals", steps, shown[0], "k"),
        Plot(3, "the same without sensor noise, and without the paper's rival", steps, shown[1], "k"),
    ]
