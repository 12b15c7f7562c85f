"""The example of Mincarelli, Pisano, Floquet and Usai, "Uniformly convergent sliding mode-based ..."."""

from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from modewatch.offline.papers.examples import decimals, load_example, mode_panel, numbered, observe, times_of
from modewatch.offline.papers.figure import Figure
from modewatch.offline.papers.plots import Panel, Plot
from modewatch.simulation.scripted import first_samples, follow_schedule
from modewatch.simulation.simulator import Stretch
from modewatch_estimators.base.arrays import Flags, Floats
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.papers.super_twisting.published import PublishedSuperTwisting
from modewatch_schemas.state_space import Initial, StateSpaceModel

MODEL_PATH = Path(__file__).with_name("super_twisting.yaml")

SCHEDULE = {0.0: "1", 4.0: "3", 8.0: "2", 12.0: "1", 16.0: "2", 20.0: "3", 25.0: "1"}
_FIRST_STATE = (-3.0, -1.0, 6.0)
_SECONDS = 30
_CONVERGED = 0.01
_SLIDING = 1e-9
_STRIDE = 5
"""The samples between two looks at the observers."""

AS_PUBLISHED: dict[str, Any] = {"method": "paper"} | dict.fromkeys(("k1", "k2", "averaging_window"))
"""In place of the model file's settings, so that the gains come from (20)."""


class StackTrace(NamedTuple):
    """A row for each look, and a column for each observer."""

    times: Floats
    output_errors: Floats
    """e_y, with the outputs along a third axis."""
    hidden_errors: Floats
    """e_xi."""
    signals: Floats
    """rho."""


def trajectory() -> Stretch:
    """Without noise."""
    model = load_example(MODEL_PATH)
    return follow_schedule(
        model, SCHEDULE, _FIRST_STATE, np.empty((round(_SECONDS / model.sample_period), 0))
    )


def trace_stack(model: StateSpaceModel, measured: Stretch, **settings: Any) -> StackTrace:
    estimator = create_estimator(model, "super-twisting", AS_PUBLISHED | settings)
    assert isinstance(estimator, PublishedSuperTwisting)
    observer, last_rows = estimator.start(), np.arange(_STRIDE - 1, len(measured.y), _STRIDE)
    predictions, signals = [], []
    for last in last_rows:
        rows = slice(last + 1 - _STRIDE, last + 1)
        observer.process(measured.u[rows], measured.y[rows])
        predictions.append(observer.memory.states.copy())
        signals.append(observer.memory.sizes[-1].copy())
    states = np.einsum("jab,kjb->kja", np.linalg.inv(estimator.system.F), predictions)
    outputs = np.einsum("jab,kjb->kja", estimator.system.C, states) - measured.y[last_rows, None]
    hidden = estimator.tables.to_xi[:, 0] / np.linalg.norm(estimator.tables.to_xi[:, 0], axis=1)[:, None]
    hidden_errors = np.einsum("ja,kja->kj", hidden, states - measured.x[last_rows, None])
    return StackTrace(times_of(model, measured)[last_rows], outputs, hidden_errors, np.array(signals))


def sliding_time(model: StateSpaceModel, measured: Stretch, first_error: float, **settings: Any) -> float:
    """T*: when the first observer's e_y is zero for the rest of the first mode, from this error in each."""
    wrong, first_mode = _started_from(model, measured, first_error * np.array([1, -1, 0]))
    trace = trace_stack(wrong, first_mode, **settings)
    return _settling(trace.times, np.abs(trace.output_errors[:, 0]).max(axis=1) < _SLIDING)


def convergence_time(model: StateSpaceModel, measured: Stretch, first_error: float, **settings: Any) -> float:
    """When the state's error falls below 0.01 for the rest of the first mode, from this error in each."""
    wrong, first_mode = _started_from(model, measured, first_error * np.array([1, -1, 1]))
    states = observe(wrong, "super-twisting", first_mode, **settings).estimates.state
    return _settling(times_of(model, first_mode), np.linalg.norm(states - first_mode.x, axis=1) < _CONVERGED)


def rerun() -> list[Figure]:
    model, true = load_example(MODEL_PATH), trajectory()
    modes, figures = ", ".join(SCHEDULE.values()), []
    for residual, pace in (("zeroed", "shorter"), ("vanishing", "longer")):
        found = observe(model, "super-twisting", true, **AS_PUBLISHED, residual=residual)
        figures.append(Figure(f"Modes, {residual} residual", modes, ", ".join(found.modes)))
        right = np.split(found.estimates.mode == true.modes, np.flatnonzero(np.diff(true.modes)) + 1)[1:]
        settled = [_settling(times_of(model, true), stay) for stay in right]
        figures.append(Figure(f"Time (s) until (46) stays right, {residual}", pace, decimals(settled, 2)))
    errors = 1e2, 1e4, 1e6
    uniform, plain = ([sliding_time(model, true, error, mu=mu) for error in errors] for mu in (1.0, 1e-20))
    converged = [convergence_time(model, true, error, **AS_PUBLISHED) for error in errors]
    return [
        *figures,
        Figure("T* (s), from output errors of 1e2, 1e4, 1e6", "bounded", _seconds(uniform)),
        Figure("The same without the uniform terms", "unbounded", _seconds(plain)),
        Figure("Time (s) for the state, from such errors in all of it", "exponential", _seconds(converged)),
    ]


def plots() -> list[Plot]:
    model, true = load_example(MODEL_PATH), trajectory()
    times, kinds = times_of(model, true), ("zeroed", "vanishing")
    zeroed, vanishing = (trace_stack(model, true, residual=kind) for kind in kinds)
    found = [
        observe(model, "super-twisting", true, **AS_PUBLISHED, residual=kind).estimates for kind in kinds
    ]
    observers, near = range(len(model.modes)), (zeroed.times >= 19.5) & (zeroed.times <= 22)
    outputs = [
        Panel(
            f"e_y, observer {i + 1}",
            {"y1": zeroed.output_errors[:, i, 0], "y2": zeroed.output_errors[:, i, 1]},
        )
        for i in observers
    ]
    hidden = [Panel(f"e_xi, observer {i + 1}", {"": zeroed.hidden_errors[:, i]}) for i in observers]
    third = {kind: trace.signals[near, -1] for kind, trace in zip(kinds, (zeroed, vanishing), strict=True)}
    scale = max(signal.max() for signal in third.values())
    signals = {kind: np.maximum(signal / scale, 1e-12) for kind, signal in third.items()}
    modes = [
        mode_panel(true, estimates, f"mode, {kind}") for kind, estimates in zip(kinds, found, strict=True)
    ]
    return [
        Plot(3, "the switching signal", times, [Panel("mode", {"": numbered(true.modes)}, steps=True)]),
        Plot(4, "the output errors", zeroed.times, outputs),
        Plot(5, "the errors of the unmeasured state", zeroed.times, hidden),
        Plot(
            6,
            "observer 3 as its mode begins",
            zeroed.times[near],
            [Panel("rho / peak", signals, logarithmic=True)],
        ),
        Plot(7, "the choice (46) with each residual", times, modes),
    ]


def _started_from(
    model: StateSpaceModel, measured: Stretch, error: Floats
) -> tuple[StateSpaceModel, Stretch]:
    """The model with a wrong first guess, and the samples of the first mode."""
    guess, end = Initial(state=(measured.x[0] + error).tolist()), np.flatnonzero(np.diff(measured.modes))[0]
    return msgspec.structs.replace(model, initial=guess), first_samples(measured, end)


def _settling(times: Floats, close: Flags) -> float:
    return float(times[np.r_[-1, np.flatnonzero(~close)][-1] + 1]) if close[-1] else np.inf


def _seconds(times: list[float]) -> str:
    return ", ".join(f"{time:.2f}" if time < np.inf else f"over {[*SCHEDULE][1]:g}" for time in times)
