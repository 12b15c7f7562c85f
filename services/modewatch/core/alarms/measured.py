"""Which sensor, if any, measures a state by itself."""

from typing import NamedTuple

from modewatch_schemas.model import Model
from modewatch_schemas.state_space import Mode, StateSpaceModel


class Sensor(NamedTuple):
    """Its reading is `gain` times the state, plus `offset`. Channels count the inputs first."""

    channel: int
    gain: float = 1.0
    offset: float = 0.0


def sensor_of(model: Model, state: int) -> Sensor | None:
    """It must do so alike in every mode. Of several, the one with the state's name, or else the first."""
    inputs, name = len(model.inputs), model.states[state]
    if not isinstance(model, StateSpaceModel):
        return Sensor(inputs + model.outputs.index(name))
    for output in sorted(range(len(model.outputs)), key=lambda output: model.outputs[output] != name):
        scale, *others = {_scale(mode, output, state) for mode in model.modes.values()}
        if scale is not None and not others:
            return Sensor(inputs + output, *scale)
    return None


def _scale(mode: Mode, output: int, state: int) -> tuple[float, float] | None:
    row = mode.C[output]
    if not row[state] or any(row[:state] + row[state + 1 :]) or (mode.D and any(mode.D[output])):
        return None
    return row[state], mode.output_offset[output] if mode.output_offset else 0.0
