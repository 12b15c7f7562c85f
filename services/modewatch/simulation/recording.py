"""A simulated recording of fixed length, with its ground truth."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from modewatch.simulation.conditions import Conditions
from modewatch.simulation.simulator import Simulator, Stretch
from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.errors import InputError
from modewatch_schemas.fields import UNKNOWN_MODE
from modewatch_schemas.model import Model, require_model
from modewatch_schemas.window import Window


@dataclass(frozen=True)
class Simulation:
    """What the sensors read, and what the machine truly did."""

    model: Model
    start: float
    stretch: Stretch

    @property
    def times(self) -> Floats:
        return self.start + np.arange(len(self.stretch.y)) * self.model.sample_period

    @property
    def channels(self) -> dict[str, Floats]:
        columns = [*self.stretch.u.T, *self.stretch.y.T]
        return dict(zip([*self.model.inputs, *self.model.outputs], columns, strict=True))

    @property
    def modes(self) -> list[str]:
        names = [*self.model.modes, UNKNOWN_MODE]
        return [names[index] for index in self.stretch.modes.tolist()]

    @property
    def states(self) -> dict[str, Floats]:
        return dict(zip(self.model.states, self.stretch.x.T, strict=True))

    def windows(self, asset: str, samples: int = 100, *, with_modes: bool = False) -> Iterator[Window]:
        period, channels, modes = self.model.sample_period, self.channels, self.modes if with_modes else None
        for first in range(0, len(self.stretch.y), samples):
            rows = slice(first, first + samples)
            part = {name: values[rows] for name, values in channels.items()}
            yield Window(asset, self.start + first * period, period, part, modes and modes[rows])


def simulate(
    model: Model, samples: int, *, seed: int = 0, start: float = 0.0, conditions: Conditions | None = None
) -> Simulation:
    """Run a machine that switches at random among the model's modes."""
    require_model(model)
    if not isinstance(samples, Integral) or samples < 1:
        raise InputError(f"a simulation needs a whole number of at least one sample, not {samples!r}")
    return Simulation(model, start, Simulator(model, seed, conditions).take(samples))
