"""All that an estimator of your own needs: the interface, its findings, and the checks that it must pass."""

from collections.abc import Mapping
from typing import Any

from modewatch.simulation.recording import Simulation, simulate
from modewatch_estimators.base.conformance import CHECKS, Case, ConformanceError
from modewatch_estimators.base.findings import (
    UNDECIDED,
    UNKNOWN,
    CalibrationStatus,
    Drift,
    Finding,
    Misfit,
    SensorFinding,
    Switch,
)
from modewatch_estimators.base.interface import (
    AssumptionError,
    Block,
    Calibrated,
    Calibration,
    Estimates,
    Estimator,
)
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.base.state import State
from modewatch_schemas.fields import Section as Settings
from modewatch_schemas.model import Model

__all__ = [
    "UNDECIDED",
    "UNKNOWN",
    "AssumptionError",
    "Block",
    "Calibrated",
    "Calibration",
    "CalibrationStatus",
    "ConformanceError",
    "Drift",
    "Estimates",
    "Estimator",
    "Finding",
    "Layout",
    "Misfit",
    "SensorFinding",
    "Settings",
    "State",
    "Switch",
    "check_estimator",
]

_SIMULATED_SAMPLES = 10_000


def check_estimator(
    estimator: str | type[Estimator[Any]],
    model: Model,
    *,
    settings: Mapping[str, Any] | None = None,
    simulation: Simulation | None = None,
) -> None:
    """Run the checks that the built-in estimators pass.

    Args:
        estimator: The class, or the name of an installed one.
        model: One that the estimator follows well.
        settings: The estimator's.
        simulation: From `modewatch.simulate`, with at least four switches. By default, 10,000 samples.

    Raises:
        ConformanceError: With a line for each check that failed.
    """
    data = (simulation or simulate(model, _SIMULATED_SAMPLES)).stretch
    case, failures = Case(estimator, model, data, dict(settings or {})), []
    for name, check in CHECKS.items():
        try:
            check(case)
        except ConformanceError as error:
            failures.append(f"{name}: {error}")
    if failures:
        raise ConformanceError("\n  ".join([f"{case.prepared.name} fails these checks:", *failures]))
