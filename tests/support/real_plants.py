"""A fan with the defects of a real one. It is simulated here by other means than the product's."""

from functools import cache

import numpy as np
from scipy.signal import lfilter

from modewatch import load_model
from modewatch.simulation.machines import machine_path
from modewatch.simulation.simulator import Stretch
from modewatch_estimators.base.system import equations, sample_system
from modewatch_schemas.parameters import Formulas

NOISE, PROCESS_NOISE, PERIOD = np.array([0.2, 0.6]), np.array([20.0, 40.0]), 0.001
TRUE_PARAMETERS = {"R": 1.17, "L": 0.0145, "k": 0.168, "J": 0.0036, "drag": 0.0108}

KEYS = {
    "bias": {"sensors": {"current": {"bias": 0.6}}},
    "colour": {"sensors": {name: {"colour": {"time": 0.003}} for name in ("current", "speed")}},
    "filter": {"sensors": {name: {"filter": 0.004} for name in ("current", "speed")}},
    "hum": {"sensors": {"current": {"hum": {"frequency": 50, "amplitude": 0.4}}}},
    "load": {"disturbances": {"w": {"std": 30, "time": 2}}},
    "delay": {"input_delay": {"voltage": 0.004}},
    "switch": {"switch_time": 0.1},
}
"""What a model says of each defect."""


@cache
def fan():
    return load_model(machine_path("fan"))


@cache
def real_fan(*defects, seed=0, samples=9000):
    rng, time, model = np.random.default_rng(seed), np.arange(samples) * PERIOD, fan()
    if "gain" in defects:
        model = Formulas(model).model_at({(None, name): value for name, value in TRUE_PARAMETERS.items()})
    stays = np.cumsum(np.r_[0, rng.integers(1, 3, samples // 700)]) % 3
    modes = np.repeat(stays, rng.integers(700, 1200, len(stays)))[:samples]
    u = np.repeat(rng.uniform(16, 48, samples), rng.integers(30, 120, samples))[:samples, None]
    size = 2.5 if "noise" in defects else 1
    pushes, errors = (rng.normal(size=(samples, 2)) * std * size for std in (PROCESS_NOISE, NOISE))
    pushes[:, 1] += 45 * np.sin(2 * np.pi * time / 4) * ("load" in defects)
    shares = np.eye(3)[modes]
    if "switch" in defects:
        shares = lfilter(np.ones(100) / 100, 1, shares - shares[0], axis=0) + shares[0]
    steps = np.tensordot(shares, equations(sample_system(model))[:, :2], 1)
    acting, x = u[np.maximum(np.arange(samples) - 4 * ("delay" in defects), 0), 0], [np.array([8.5, 136.0])]
    for step, voltage, push in zip(steps, acting, pushes * PERIOD, strict=True):
        drag = 0.1 * (x[-1][1] - 136) ** 2 * ("nonlinear" in defects)
        x.append(step @ (*x[-1], voltage, 1.0) + push - (0, drag * PERIOD))
    x = sensed = np.array(x[:-1])
    if "filter" in defects:
        sensed = x[0] + lfilter([1 - np.exp(-1 / 4)], [1, -np.exp(-1 / 4)], x - x[0], axis=0)
    if "colour" in defects:
        errors = lfilter([np.sqrt(1 - np.exp(-2 / 3))], [1, -np.exp(-1 / 3)], errors, axis=0)
    errors[:, 0] += 0.6 * ("bias" in defects) + 0.4 * np.sin(2 * np.pi * 50 * time) * ("hum" in defects)
    return Stretch(u, sensed + errors, modes, x)


def write_recording(path, data):
    names = np.array(list(fan().modes))[data.modes]
    rows = np.c_[np.arange(len(names)) * PERIOD, data.u, data.y]
    lines = [
        f"{t:.3f},{u:.6g},{i:.6g},{w:.6g},{name}" for (t, u, i, w), name in zip(rows, names, strict=True)
    ]
    path.write_text("\n".join(["time,voltage,current,speed,mode", *lines]) + "\n")
    return path
