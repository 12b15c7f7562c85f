"""The reference scenarios: four simulated machines and a compiled IMM, kept outside the project."""

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any

import numpy as np

from modewatch.simulation.simulator import Stretch
from modewatch_estimators.base.findings import UNKNOWN
from modewatch_estimators.base.interface import Estimator
from modewatch_schemas.model import Model, parse_model

MACHINES = ("drive", "shaft", "oven", "conveyor")


def has_reference() -> bool:
    """Whether the scenarios are there. If not, say that the suite is skipped."""
    if not (found := bool(os.environ.get("MODEWATCH_REFERENCE"))):
        print("skipped: MODEWATCH_REFERENCE does not name the folder of reference data", file=sys.stderr)
    return found


@cache
def script(name: str) -> ModuleType:
    """Import a reference script, and leave no trace in its folder."""
    sys.path.append(str(Path(os.environ["MODEWATCH_REFERENCE"], "scenarios")))
    writes, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        return import_module(name)
    finally:
        sys.path.pop()
        sys.dont_write_bytecode = writes


@dataclass(frozen=True)
class Scenario:
    """One run of a machine. Rows that the recording lacks are NaN."""

    model: Model
    data: Stretch
    as_simulated: tuple[Any, ...]

    def imm_arguments(self) -> tuple[Any, ...]:
        with TemporaryDirectory() as folder:
            script("simulate").write(Path(folder), *self.as_simulated)
            return tuple(script("imm").load(Path(folder))[2])

    def imm(self) -> Callable[[], Any]:
        """The reference filter, ready to run on this recording."""
        return partial(script("imm").probabilities, *self.imm_arguments())

    def observe(self, estimator: Estimator[Any], window: int) -> None:
        observer, (u, y, modes, _) = estimator.start(), self.data
        for first in range(0, len(y), window):
            rows = slice(first, first + window)
            observer.process(u[rows], y[rows], modes[rows])


def load_scenario(machine: str, condition: str, seed: int = 1, switches: int = 60) -> Scenario:
    made = script("simulate").simulate(*script("plants").PLANTS[machine](), condition, seed, switches)
    described, times, u, y, names, x = made
    model = parse_model(described)
    indices = {name: index for index, name in enumerate(model.modes)}
    kept = np.rint(times / model.sample_period).astype(int)
    latest = np.searchsorted(kept, np.arange(kept[-1] + 1), "right") - 1
    is_absent = (kept[latest] != np.arange(len(latest)))[:, None]
    u, y, x = (np.where(is_absent, np.nan, table[latest]) for table in (u, y, x))
    modes = np.array([indices.get(name, UNKNOWN) for name in names])[latest]
    return Scenario(model, Stretch(u, y, modes, x), made)
