"""Say in a few words why an asset is `unknown`, from the last samples before its mode was given up.

So few can only hint at the cause. `replay` weighs the causes against each other on thousands.
"""

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.findings import Misfit
from modewatch_estimators.base.sensor_health import LARGEST_READING
from modewatch_estimators.kalman_bank.arrays import Memory
from modewatch_estimators.kalman_bank.constants import HISTORY, NOTABLE_EVIDENCE
from modewatch_schemas.state_space import StateSpaceModel

_FEWEST = 8
"""Samples to judge from, even if the misfit is younger."""
_STEP_AGE = 8
"""A misfit that begins within so many samples of an input's step may be due to it."""


def explain(model: StateSpaceModel, memory: Memory) -> tuple[tuple[Misfit, ...], str | None]:
    """Return the outputs that fit worst, and the likely cause."""
    status = memory.status[0]
    slots = np.arange(status["recorded_to"] - HISTORY + 1, status["recorded_to"] + 1) % HISTORY
    age = int(np.clip(status["recorded_to"] - status["lost_at"] + 1, 1, HISTORY))
    past = memory.past_readings[slots]
    is_seen = np.isfinite(past["value"]) & (np.abs(past["expected"]) < LARGEST_READING)
    z = np.where(is_seen, past["z"], 0.0)
    power = np.square(z[-age:]).sum(0) / np.maximum(is_seen[-age:].sum(0), 1)
    outputs = [o for o in np.argsort(-power).tolist() if power[o] > NOTABLE_EVIDENCE * power.max()]
    if not outputs:
        return (), None
    worst = [HISTORY - age + int(np.abs(z[-age:, o]).argmax()) for o in outputs]
    misfits = [
        Misfit(o, *map(float, past[["value", "expected"]][k, o])) for o, k in zip(outputs, worst, strict=True)
    ]
    recent = past[is_seen[:, outputs[0]], outputs[0]][-max(age, _FEWEST) :]
    inputs = memory.past_signals[slots, len(memory.reported_std) : -1]
    stepped = _stepped_input(inputs, memory.inputs["variance"], age)
    errors = recent["value"] - recent["expected"]
    name = model.outputs[outputs[0]]
    cause = _cause(errors, min(age, len(errors)), None if stepped is None else model.inputs[stepped])
    return tuple(misfits), f"{name} {cause}"


def _stepped_input(inputs: Floats, variances: Floats, age: int) -> int | None:
    if age + 1 >= HISTORY or not inputs.size:
        return None
    steps = np.abs(np.diff(inputs, axis=0))
    near = steps[max(len(steps) - age - _STEP_AGE, 0) : len(steps) - age + 2].max(0)
    is_step = (near > 5 * np.median(steps, 0)) & (near**2 > variances / 4) & (variances > 0)
    return int(is_step.argmax()) if is_step.any() else None


def _cause(errors: Floats, age: int, stepped: str | None) -> str:
    size, mean = float(np.sqrt(np.mean(errors[-age:] ** 2))), float(errors[-age:].mean())
    if stepped is not None:
        return (
            f"is off by {size:.2g} after a step of {stepped}: a fault, a wrong gain, input_delay or a filter"
        )
    if abs(mean) > 0.7 * size:
        side = "high" if mean > 0 else "low"
        return f"reads {abs(mean):.2g} too {side}: a fault, or else a bias, a load or a wrong gain"
    if errors[1:] @ errors[:-1] < 0.3 * errors @ errors:
        return f"scatters by {size:.2g}: more noise than sensor_std states"
    return f"swings by {size:.2g} about the model: a fault, or else hum or coloured noise"
