"""A bad sensor is a sensor event, and never a mode change."""

import numpy as np
import pytest

from modewatch.simulation.conditions import Conditions
from modewatch.simulation.simulator import Simulator
from modewatch_estimators.base.findings import SensorFinding, Switch
from modewatch_estimators.base.registry import create_estimator
from tests.support.models import machine

BROKEN = slice(5000, 15_000)


def observe(model, data):
    findings, estimates = create_estimator(model).start().process(data.u, data.y)
    switches = [finding for finding in findings if isinstance(finding, Switch)]
    assert all(switch.mode == data.modes[switch.index] for switch in switches)
    return [finding for finding in findings if isinstance(finding, SensorFinding)], estimates


@pytest.mark.parametrize("name", ["compressor", "fan", "kiln"])
@pytest.mark.parametrize("output", range(2))
@pytest.mark.parametrize("fault", ["frozen", "dead", "zero"])
def test_tracking_goes_on_without_a_bad_sensor(name, output, fault):
    model = machine(name)
    data = Simulator(model, 6).take(20_000)
    data.y[BROKEN, output] = {"frozen": data.y[BROKEN.start - 1, output], "dead": np.nan, "zero": 0.0}[fault]
    (began, ended), estimates = observe(model, data)
    assert (began.channel, began.state) == (1 + output, "dead" if fault == "dead" else "frozen")
    assert (ended.channel, ended.state) == (1 + output, "ok")
    assert abs(began.since - BROKEN.start) <= 1
    assert ended.since == BROKEN.stop
    assert np.mean(estimates.mode[BROKEN] == data.modes[BROKEN]) > 0.8


def test_a_dead_input_is_a_sensor_event():
    data = Simulator(machine("fan"), 6, Conditions(steady=True)).take(20_000)
    data.u[BROKEN] = np.nan
    findings, estimates = observe(machine("fan"), data)
    assert [(finding.channel, finding.state) for finding in findings] == [(0, "dead"), (0, "ok")]
    assert not estimates.valid[BROKEN][100:].any()
    assert estimates.valid[-1000:].all()


@pytest.mark.parametrize("name", ["compressor", "converter", "fan", "kiln"])
@pytest.mark.parametrize("step", [1, 2, 5, 10])
def test_a_coarse_sensor_on_a_quiet_machine_is_not_frozen(name, step):
    model = machine(name)
    quiet = Conditions(steady=True, noise_factor=0.1, input_hold=(10**6, 10**6))
    data, steps = Simulator(model, 1, quiet).take(20_000), step * np.array(model.noise.sensor_std)
    data.y[:] = np.round(data.y / steps) * steps
    assert (np.diff(data.y[5000:], axis=0) == 0).mean() > 0.5
    findings, _ = create_estimator(model).start().process(data.u, data.y)
    assert not any(isinstance(finding, SensorFinding) for finding in findings)
    # Steps far above the stated noise can hide what tells two modes apart at one operating point.
    assert [finding.mode for finding in findings] == [0] or step > 3


def test_a_coarse_sensor_that_ignores_the_machine_is_frozen():
    model = machine("fan")
    data, steps = Simulator(model, 1).take(20_000), 3 * np.array(model.noise.sensor_std)
    data.y[:] = np.round(data.y / steps) * steps
    data.y[BROKEN, 0] = data.y[BROKEN.start, 0]
    findings, _ = observe(model, data)
    assert [(finding.channel, finding.state) for finding in findings] == [(1, "frozen"), (1, "ok")]


def test_a_gap_in_all_channels_blames_no_sensor():
    data = Simulator(machine("fan"), 6, Conditions(steady=True)).take(8000)
    data.u[3000:3900] = data.y[3000:3900] = np.nan
    assert observe(machine("fan"), data)[0] == []


def test_a_gap_before_the_first_mode_is_no_unknown_behaviour():
    data = Simulator(machine("kiln"), 2).take(3000)
    data.u[20:400] = data.y[20:400] = np.nan
    findings, estimates = observe(machine("kiln"), data)
    assert findings == []
    assert np.mean(estimates.mode[600:] == data.modes[600:]) > 0.9


@pytest.mark.parametrize("name", ["compressor", "converter", "fan"])
def test_an_input_that_steps_during_a_gap_is_no_switch(name):
    data = Simulator(machine(name), 0, Conditions(steady=True, input_hold=(3000, 4000))).take(150_000)
    for turn, step in enumerate(np.flatnonzero(np.diff(data.u[:, 0]))):
        gap = slice(step - turn % 19, step - turn % 19 + 20)
        data.u[gap] = data.y[gap] = np.nan
    findings, estimates = observe(machine(name), data)
    assert findings == []
    assert estimates.valid.mean() > 0.995
