"""A reading that stands still while the model says it should move is a sensor's fault, not a mode."""

from modewatch_estimators.base.sensor_health import distrust
from modewatch_estimators.jit.compiled import inner_kernel
from modewatch_estimators.kalman_bank.arrays import Memory

_FEWEST_REPEATS = 4.0


@inner_kernel
def blame_stuck_sensor(memory: Memory, age: float, fits_a_mode: bool) -> bool:
    """Distrust the sensor with the most evidence for a change, if it has not moved since before it."""
    strongest = 0
    for o in range(len(memory.used)):
        if memory.evidence[-1, o] > memory.evidence[-1, strongest]:
            strongest = o
    sensor = memory.health[len(memory.inputs) + strongest]
    is_stuck = sensor.repeats >= max(age - 1.5, _FEWEST_REPEATS) and not sensor.distrusted
    # A mode in which a sensor reads exactly zero is a machine that is switched off.
    if is_stuck and not (fits_a_mode and sensor.last == 0.0) and not _all_stuck(memory):
        distrust(sensor)
        return True
    return False


@inner_kernel
def distrust_stuck_outputs(memory: Memory, samples: int) -> bool:
    """Distrust every sensor that stood still throughout a failed search, and say whether there was one."""
    blamed = False
    for channel in range(len(memory.inputs), len(memory.health)):
        sensor = memory.health[channel]
        is_stuck = sensor.repeats >= max(samples, 2 * sensor.usual_repeats, _FEWEST_REPEATS)
        if is_stuck and not sensor.distrusted and not _all_stuck(memory):
            distrust(sensor)
            blamed = True
    return blamed


@inner_kernel
def _all_stuck(memory: Memory) -> bool:
    """Several outputs that all stand still are a machine that stopped, not sensors that failed."""
    for channel in range(len(memory.inputs), len(memory.health)):
        if memory.health[channel].repeats < _FEWEST_REPEATS:
            return False
    return len(memory.used) > 1
