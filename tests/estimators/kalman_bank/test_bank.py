"""What `bank` promises about modes and states, on the project's own machines."""

import math
from itertools import pairwise

import numpy as np
import pytest

from modewatch import Monitor, Watch, simulate
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.simulator import Simulator
from modewatch_estimators.base.findings import UNKNOWN, Switch
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.base.system import sample_system
from modewatch_schemas.errors import InputError
from modewatch_schemas.state_space import Mode
from tests.support.conformance import Case, Conformance
from tests.support.models import as_data, changed, machine
from tests.support.random_systems import SHAPES, random_model, small_model, watch_simulation

MACHINES = ("compressor", "converter", "fan", "kiln")
DIRTY = {"spikes": 0.002, "empty_cells": 0.01, "dropouts": 2e-4}
WEAK_FIELD = Mode(A=[[-75, -7.5], [30, -2.5]], B=[[62.5], [0]], C=[[1, 0], [0, 1]])


def observe(model, data, settings=None, **start):
    return create_estimator(model, "bank", settings).start(**start).process(data.u, data.y)


class TestConformance(Conformance):
    @pytest.fixture(scope="class", params=["clean", "dirty and faulty"])
    @classmethod
    def case(cls, request):
        extra = {} if request.param == "clean" else DIRTY | {"fault": WEAK_FIELD, "model_error": 0.01}
        return Case("bank", machine("fan"), Simulator(machine("fan"), 3, Conditions(**extra)).take(11_000))


@pytest.mark.parametrize("name", MACHINES)
@pytest.mark.parametrize(
    "conditions",
    [{}, DIRTY, {"substeps": 10}, {"model_error": 0.01, "noise_factor": 1.5}, {"noise_factor": 0.2}],
    ids=["clean", "dirty", "between samples", "mismatch", "overstated noise"],
)
def test_every_switch_is_found_and_nothing_else(name, conditions):
    score, _ = watch_simulation(machine(name), "bank", 30_000, seed=11, **conditions)
    period = machine(name).sample_period
    assert score.switches >= 14
    assert (score.missed, score.false) == (0, 0)
    assert np.median(score.delays) <= 25 * period
    assert np.median(score.time_errors) <= 2.01 * period


@pytest.mark.parametrize("seed", [1, 3, 4, 7, 10])
def test_it_follows_random_systems(seed):
    score, _ = watch_simulation(random_model(seed, *SHAPES[seed], noise=0.02), "bank", 12_000, seed)
    assert score.switches >= 8
    assert (score.missed, score.false) == (0, 0)


def test_an_unknown_fault_is_entered_and_left():
    score, events = watch_simulation(machine("fan"), "bank", 40_000, seed=5, fault=WEAK_FIELD)
    assert sum(event.mode == "unknown" for event in events) >= 5
    assert (score.missed, score.false) == (0, 0)


def test_a_fault_that_lasts_is_not_learned_as_normal():
    fan = machine("fan")
    faulty = changed(fan, modes={"faulty": as_data(WEAK_FIELD)})
    healthy, broken = (Simulator(m, 0, Conditions(steady=True)).take(60_000) for m in (fan, faulty))
    observer = create_estimator(fan).start()
    observer.process(healthy.u, healthy.y)
    findings, _ = observer.process(broken.u, broken.y)
    assert [finding.mode for finding in findings] == [UNKNOWN]


def test_a_fault_that_begins_like_a_known_mode_is_seldom_given_its_name():
    """A weak heater cools the second zone as an open door does, only more slowly at first."""

    def zones(loss, power):
        return {"A": [[-5, 5], [8, -8 - loss]], "B": [[power], [0]], "C": [[0, 1]]}

    noise = {"process_std": [3, 3], "sensor_std": [0.3]}
    model = changed(small_model(zones(4, 300), zones(4.6, 300), min_dwell=3), noise=noise)
    fault = Mode(**zones(4, 150))
    score, events = watch_simulation(model, "bank", 150_000, fault=fault, input_range=(0.8, 1.2))
    faults = sum(event.mode == "unknown" for event in events)
    assert faults >= 30
    assert score.false <= faults / 5


def test_a_steady_machine_gives_no_event_and_its_late_switch_is_found_at_once():
    fan, observer = machine("fan"), create_estimator(machine("fan")).start()
    simulator, findings = Simulator(fan, 2, Conditions(dwell=(1_000_000, 1_000_000))), []
    for _ in range(101):
        data = simulator.take(10_000)
        findings += observer.process(data.u, data.y)[0]
    assert [finding.mode for finding in findings] == [0, data.modes[-1]]
    assert 0 < findings[1].index - 1_000_000 < 80


def test_false_events_stay_below_the_accepted_rate_and_follow_it():
    model = changed(machine("fan"), min_dwell=None)
    data = Simulator(model, 0, Conditions(steady=True)).take(400_000)
    days = len(data.y) * model.sample_period / 86_400
    counts = [
        len(observe(model, data, {"false_events_per_day": accepted / days})[0]) - 1
        for accepted in (1000, 100, 0.01)
    ]
    assert 1000 >= counts[0] > counts[1] > counts[2] == 0
    assert counts[1] <= 100


@pytest.mark.parametrize("name", MACHINES)
def test_intervals_hold_the_state_99_times_in_100(name):
    data = Simulator(machine(name), 4).take(60_000)
    _, estimates = observe(machine(name), data)
    assert 0.98 <= np.mean((estimates.lo <= data.x) & (data.x <= estimates.hi)) <= 0.999


def test_between_switches_it_is_the_kalman_filter():
    fan = machine("fan")
    model = changed(fan, modes={"normal": as_data(fan)["modes"]["normal"]})
    data, system = Simulator(model, 1).take(3000), sample_system(model)
    F, G, C, Q, R = (matrix[0] for matrix in (system.F, system.G, system.C, system.Q, system.R))
    x, P, expected = np.array(model.initial.state), np.diag(np.square(model.initial.radius)), []
    for u, y in zip(data.u, data.y, strict=True):
        gain = P @ C.T @ np.linalg.inv(C @ P @ C.T + R)
        x, P = x + gain @ (y - C @ x), P - gain @ C @ P
        expected.append(x)
        x, P = F @ x + G @ u, F @ P @ F.T + Q
    _, estimates = observe(model, data, {"model_tolerance": 0})
    np.testing.assert_allclose(estimates.state[500:], expected[500:], rtol=0, atol=1e-5)


@pytest.mark.parametrize("name", MACHINES)
@pytest.mark.parametrize("first", range(3))
def test_it_starts_cold_in_any_mode(name, first):
    model = changed(machine(name), initial=None)
    started = changed(model, initial={"mode": list(model.modes)[first]})
    findings, _ = observe(model, Simulator(started, first, Conditions(steady=True)).take(2000))
    assert [finding.mode for finding in findings] == [first]
    assert findings[0].index < 400


def test_only_modes_in_next_are_named():
    data = as_data(machine("compressor"))
    for mode, follower in ("loaded", "unloaded"), ("unloaded", "leaking"), ("leaking", "loaded"):
        data["modes"][mode]["next"] = [follower]
    cyclic = changed(machine("compressor"), modes=data["modes"])
    score, _ = watch_simulation(cyclic, "bank", 20_000)
    assert (score.missed, score.false) == (0, 0)
    _, events = watch_simulation(cyclic, "bank", 20_000, machine=machine("compressor"))
    steps = {(event.previous, event.mode) for event in events if event.previous in cyclic.modes}
    assert {"unknown"} <= {mode for _, mode in steps}
    assert all(mode in [*cyclic.modes[previous].next, "unknown"] for previous, mode in steps)


def test_no_mode_is_reported_for_less_than_min_dwell():
    _, events = watch_simulation(machine("compressor"), "bank", 30_000, dwell=(100, 700))
    known = [event for event in events if event.previous in machine("compressor").modes]
    lasted = [
        after.switched_at - before.switched_at
        for before, after in pairwise(known)
        if after.previous == before.mode != "unknown" != after.mode
    ]
    assert len(lasted) >= 10
    assert min(lasted) >= 0.94 * machine("compressor").min_dwell


def test_modes_that_differ_in_their_noise_alone_are_told_apart():
    plain = {"A": [[-5]], "B": [[5]], "C": [[1]]}
    rough = plain | {"noise": {"process_std": [0.1], "sensor_std": [0.4]}}
    score, _ = watch_simulation(small_model(plain, rough, noise=0.1, min_dwell=3), "bank", 20_000)
    assert score.switches >= 14
    assert (score.missed, score.false) == (0, 0)


def test_a_jump_of_the_state_is_followed():
    modes = [{"A": [[-rate]], "B": [[5]], "C": [[1]], "jump": [[-1]]} for rate in (2, 3)]
    model = small_model(*modes, noise=0.02, min_dwell=3)
    score, _ = watch_simulation(model, "bank", 12_000)
    assert (score.missed, score.false) == (0, 0)
    assert max(score.time_errors) < model.sample_period / 2


def test_an_event_carries_its_confidence_and_the_channels_that_showed_it():
    _, events = watch_simulation(machine("fan"), "bank", 40_000)
    strongest = {}
    for event in events[1:]:
        assert 0.999 < event.confidence <= 1
        assert event.switched_at <= event.detected_at <= event.identified_at
        strongest.setdefault(frozenset((event.previous, event.mode)), set()).add(event.evidence[0])
    assert strongest[frozenset(("normal", "hot_winding"))] == {"current"}
    assert strongest[frozenset(("normal", "damper_closed"))] == {"speed"}


def test_a_model_that_only_just_fails_does_not_flap():
    """A sensor that is off for a moment every 700 samples: each relapse doubles the probation."""
    model = changed(machine("fan"), min_dwell=None)
    data = Simulator(model, 0, Conditions(steady=True)).take(40_000)
    rows = np.arange(len(data.y))
    data.y[:, 0] += 3 * np.sin(rows / 3) * (rows % 700 > 550)
    findings, _ = observe(model, data)
    assert findings[-1].mode == UNKNOWN
    assert len(findings) <= 6


def test_a_day_of_nan_leaves_no_trace():
    kiln = machine("kiln")
    observer, rows = create_estimator(kiln).start(), 864_000
    before, after = (Simulator(kiln, seed).take(5000) for seed in (0, 1))
    observer.process(before.u, before.y)
    findings, estimates = observer.process(np.full((rows, 1), math.nan), np.full((rows, 2), math.nan))
    assert not findings
    assert not estimates.valid[100:].any()
    assert np.mean(observer.process(after.u, after.y)[1].mode == after.modes) > 0.9


def test_an_unstable_mode_without_readings_does_not_overflow():
    model = small_model({"A": [[20]], "C": [[1]]}, {"A": [[-20]], "C": [[1]]}, noise=0.1)
    observer, rng = create_estimator(model).start(), np.random.default_rng(0)
    observer.process(np.empty((60, 0)), 1.2214 ** np.arange(60.0)[:, None] + rng.normal(0, 0.1, (60, 1)))
    observer.process(np.empty((9000, 0)), np.full((9000, 1), math.nan))
    _, estimates = observer.process(np.empty((2000, 0)), rng.normal(0, 0.1, (2000, 1)))
    assert estimates.mode[-1] == 1
    assert estimates.valid[-1]


@pytest.mark.parametrize("settings", [{"false_events_per_day": 0}, {"model_tolerance": 0.5}, {"gain": 1}])
def test_a_bad_setting_is_refused_by_name(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Watch(machine("fan"), settings=settings)


def test_a_stated_first_mode_is_reported_at_once():
    model = changed(machine("fan"), initial=as_data(machine("fan"))["initial"] | {"mode": "normal"})
    (event,) = Monitor(Watch(model), "fan").process(next(simulate(model, 1).windows("fan"))).events
    assert (event.previous, event.mode, event.identified_at) == (None, "normal", 0)


def test_at_one_operating_point_it_names_the_mode_that_fits_exactly():
    for seed in range(4):
        still = Conditions(steady=True, input_hold=(10**6, 10**6), noise_factor=0.1 if seed % 2 else 1)
        findings, _ = observe(machine("fan"), Simulator(machine("fan"), seed, still).take(20_000))
        assert [finding.mode for finding in findings] == [0]
        assert findings[0].index < 1000


def test_no_mode_is_named_while_there_are_no_readings():
    model = small_model(*({"A": [[-rate]], "B": [[5]], "C": [[1]]} for rate in (2, 3)), noise=0.02)
    data = Simulator(model, 0, Conditions(steady=True)).take(1400)
    data.y[500:] = np.nan
    findings, _ = observe(model, data, {"false_events_per_day": 86_400})
    assert all(finding.index < 500 for finding in findings if isinstance(finding, Switch))


def test_at_one_operating_point_no_other_mode_is_calibrated_to_fit():
    still = Conditions(steady=True, input_hold=(10**6, 10**6), input_range=(15, 18), spikes=0.001)
    for seed in range(12):
        findings, _ = observe(machine("converter"), Simulator(machine("converter"), seed, still).take(4000))
        assert [finding.mode for finding in findings] in ([], [0])
