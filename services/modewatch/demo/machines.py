"""The simulated fleet, a step of time after another."""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from modewatch.config.model_file import load_model
from modewatch.demo import cast
from modewatch.demo.cast import Role
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.machines import machine_path
from modewatch.simulation.recording import Simulation
from modewatch.simulation.simulator import Simulator
from modewatch_schemas.state_space import StateSpaceModel
from modewatch_schemas.window import Window

STEP_SECONDS = 0.2
"""A whole number of samples for every machine."""

_INPUT_HOLD_SECONDS = (1.0, 4.0)


class Take(NamedTuple):
    """One step of one machine: what it sent, if anything, and what was true."""

    role: Role
    window: Window | None
    truth: Simulation
    troubled: bool


class Machine:
    def __init__(self, role: Role, model: StateSpaceModel, seed: int) -> None:
        duty = cast.DUTIES[role.kind]
        cycle = role.cycle or duty.cycle
        modes = {
            name: msgspec.structs.replace(model.modes[name], next=[following])
            for name, following in zip(cycle, [*cycle[1:], cycle[0]], strict=True)
        }
        self._role, self._model = role, msgspec.structs.replace(model, modes=modes)
        conditions = Conditions(
            dwell=self._samples(duty.dwell),
            spikes=cast.SPIKES,
            empty_cells=cast.EMPTY_CELLS,
            dropouts=cast.DROPOUTS,
            fault=role.unknown_fault,
            input_range=duty.input_range,
            input_hold=self._samples(_INPUT_HOLD_SECONDS),
        )
        self._simulator = Simulator(self._model, seed, conditions)
        self._frozen_at: float | None = None

    def take(self, start: float, elapsed: float) -> Take:
        role, trouble, period = self._role, self._role.trouble, self._model.sample_period
        truth = Simulation(self._model, start + elapsed, self._simulator.take(round(STEP_SECONDS / period)))
        channels = truth.channels
        if (
            not trouble
            or not trouble.start <= (elapsed + STEP_SECONDS / 2) % cast.REPEAT_SECONDS < trouble.end
        ):
            self._frozen_at = None
            return Take(role, Window(role.asset, truth.start, period, channels), truth, troubled=False)
        if trouble.channel is None:
            return Take(role, None, truth, troubled=True)
        readings = channels[trouble.channel]
        if self._frozen_at is None:
            self._frozen_at = float(readings[np.isfinite(readings)][0])
        channels[trouble.channel] = np.full_like(readings, self._frozen_at)
        return Take(role, Window(role.asset, truth.start, period, channels), truth, troubled=True)

    def _samples(self, seconds: tuple[float, float]) -> tuple[int, int]:
        return round(seconds[0] / self._model.sample_period), round(seconds[1] / self._model.sample_period)


class SimulatedFleet:
    """The same seed gives the same samples."""

    def __init__(self, seed: int) -> None:
        models = {kind: load_model(machine_path(kind)) for kind in cast.DUTIES}
        self._machines = []
        for place, role in enumerate(cast.CAST):
            model = models[role.kind]
            assert isinstance(model, StateSpaceModel)
            self._machines.append(Machine(role, model, seed * len(cast.CAST) + place))

    def steps(self, start: float, seconds: float) -> Iterator[tuple[float, list[Take]]]:
        """Yield the seconds that have passed by the end of each step, and its takes."""
        step = 0
        while step == 0 or (step + 0.5) * STEP_SECONDS < seconds:
            takes = [machine.take(start, step * STEP_SECONDS) for machine in self._machines]
            step += 1
            yield step * STEP_SECONDS, takes
