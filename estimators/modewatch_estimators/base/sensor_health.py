"""Tell a frozen or dead sensor from a healthy one, and a frozen one from one that is merely coarse.

A sensor is fine if it has been seen to move by much less than its noise. Such a sensor hardly ever
repeats itself, so its repeats are held back, and a long run of them is a fault. A coarse sensor,
or any that reads exactly zero, may rightly stand still: it is believed until the estimator finds
that it contradicts the rest, and calls `distrust`.
"""

import numpy as np

from modewatch_estimators.base.arrays import Records
from modewatch_estimators.base.findings import Finding, SensorFinding
from modewatch_estimators.jit.compiled import inline_kernel, inner_kernel
from modewatch_schemas.event import SensorState

LARGEST_READING = 1e30
"""Anything larger is a status code or a broken number, and counts as missing."""

# Counts are samples, and sizes are in standard deviations of the noise. All rest on judgement or trial.
DEAD_AFTER = 50
"""A channel that is missing for so long is dead. A shorter absence is an ordinary dropout."""
_FROZEN_AFTER, _TIMES_USUAL = 25, 4
"""So many repeats, and so many times the sensor's usual run of them, are a frozen sensor."""
_USUAL_KEPT = 0.9
"""What remains of the usual run after each shorter one."""
_HEALED_AFTER = 10
"""Good readings in a row that end a fault, so that a flickering sensor does not flap."""
_AT_REST_AFTER = 32
"""A coarse sensor that has only stood or flickered for so long is at rest."""
_FINE_STEP, _COARSE_STEP = 0.5, 2.5
"""A sensor with smaller steps than the first is fine. With larger ones than the second it can rest."""
_CHANCE_REPEATS, _CHANCE_STEP = 3, 0.02
"""A fine sensor whose steps are not tiny may repeat itself by chance, though not this often."""
_WIDEST_SLACK, _UNSEEN_SLACK = 25, 5
"""The most that is put down to rounding, and what is before the sensor has ever moved."""
_OK, _FROZEN, _DEAD = range(3)
_STATES: tuple[SensorState, ...] = ("ok", "frozen", "dead")

HEALTH = np.dtype(
    [
        ("last", np.float64),
        ("step", np.float64),  # the smallest change that was seen
        ("resting_at", np.float64),
        ("usual_repeats", np.float64),
        ("changed_at", np.int64),
        ("repeats", np.int64),
        ("resting", np.int64),  # grows while the readings stay within one coarse step of `resting_at`
        ("absent", np.int64),
        ("distrusted", np.int64),
        ("healthy", np.int64),  # readings in a row that speak against the fault
        ("state", np.int64),
        ("since", np.int64),
        ("reported", np.int64),
    ]
)
"""One record per channel."""


def reset_health(health: Records) -> None:
    health["last"], health["step"] = np.nan, np.inf


def sensor_findings(health: Records, index: int) -> list[Finding]:
    """The changes that have not been reported yet."""
    findings: list[Finding] = [
        SensorFinding(index, channel, _STATES[health["state"][channel]], int(health["since"][channel]))
        for channel in np.flatnonzero(health["state"] != health["reported"]).tolist()
    ]
    health["reported"] = health["state"]
    return findings


@inline_kernel
def is_reading(value: float) -> bool:
    return abs(value) < LARGEST_READING


@inline_kernel
def has_news(sensor: Records) -> bool:
    return bool(sensor.state != sensor.reported)


@inline_kernel
def is_calm(sensor: Records) -> bool:
    """Whether `note_change` is all that a new value needs."""
    return bool((sensor.resting | sensor.absent | sensor.state) == 0)


@inline_kernel
def note_change(sensor: Records, value: float, index: int) -> None:
    change = abs(value - sensor.last)
    if change < sensor.step:
        sensor.step = change
    sensor.last, sensor.changed_at = value, index


@inner_kernel
def note_absence(sensor: Records, index: int) -> None:
    """Call it where this channel is missing and another is not. A gap is no fault of one sensor."""
    sensor.absent += 1
    if sensor.absent >= DEAD_AFTER:
        sensor.healthy = 0
        if sensor.state != _DEAD:
            sensor.state, sensor.since = _DEAD, index - DEAD_AFTER + 1


@inner_kernel
def note_input(sensor: Records, index: int) -> None:
    """An input may stand still for ever, so it can only be dead."""
    sensor.absent = 0
    _heal(sensor, index)


@inner_kernel
def screen_output(sensor: Records, value: float, noise: float, index: int) -> bool:
    """Take an output's reading, and return whether to use it. `noise` is its standard deviation."""
    sensor.absent = 0
    if value != sensor.last:
        if sensor.repeats and sensor.state == _OK and not sensor.distrusted:
            sensor.usual_repeats = max(_USUAL_KEPT * sensor.usual_repeats, sensor.repeats)
        sensor.repeats = sensor.distrusted = 0
        note_change(sensor, value, index)
        _follow_rest(sensor, value, noise)
        _heal(sensor, index)
        return True
    sensor.repeats += 1
    _follow_rest(sensor, value, noise)
    is_fine = sensor.step < _FINE_STEP * noise and value != 0.0
    if not (is_fine or sensor.distrusted):
        _heal(sensor, index)
        return True
    if sensor.repeats >= _FROZEN_AFTER + (0 if sensor.distrusted else _TIMES_USUAL * sensor.usual_repeats):
        sensor.healthy = 0
        if sensor.state != _FROZEN:
            sensor.state, sensor.since = _FROZEN, sensor.changed_at
    is_rare = max(sensor.repeats, sensor.usual_repeats) < _CHANCE_REPEATS
    return bool(is_rare and sensor.step > _CHANCE_STEP * noise and not sensor.distrusted)


@inline_kernel
def is_at_rest(sensor: Records, index: int) -> bool:
    """Whether a coarse sensor only stands or flickers, so that its rounding no longer averages out."""
    return bool(sensor.resting >= min(_AT_REST_AFTER, max(index // 2, 1)))


@inline_kernel
def rounding_slack(sensor: Records, noise: float, index: int) -> float:
    """How far the truth may stay from a reading, by rounding alone."""
    if sensor.repeats == 0 and not is_at_rest(sensor, index):
        return 0.0
    return float(
        min(0.5 * sensor.step, _WIDEST_SLACK * noise) if sensor.step < np.inf else _UNSEEN_SLACK * noise
    )


@inline_kernel
def distrust(sensor: Records) -> None:
    """Hold a sensor's readings back until they change."""
    sensor.distrusted = 1


@inline_kernel
def _follow_rest(sensor: Records, value: float, noise: float) -> None:
    if sensor.resting == 0:
        sensor.resting_at = value
    is_coarse = sensor.resting > 0 and sensor.step > _COARSE_STEP * noise
    if sensor.repeats or (is_coarse and abs(value - sensor.resting_at) < 1.5 * sensor.step):
        sensor.resting = min(sensor.resting + 1, 3 * _AT_REST_AFTER)
    else:
        sensor.resting, sensor.resting_at = max(sensor.resting - _AT_REST_AFTER, 0), value


@inline_kernel
def _heal(sensor: Records, index: int) -> None:
    if sensor.state != _OK:
        sensor.healthy += 1
        if sensor.healthy >= _HEALED_AFTER:
            sensor.state, sensor.since = _OK, index - _HEALED_AFTER + 1
