"""What est-det, super-twisting and algebraic must all do."""

import json
import subprocess
import sys

import numpy as np
import pytest

from modewatch.simulation.conditions import Conditions
from modewatch.simulation.simulator import Simulator
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.base.interface import AssumptionError
from modewatch_estimators.base.registry import create_estimator
from modewatch_schemas.errors import FieldError
from tests.support.conformance import Case, Conformance, feed
from tests.support.hidden_systems import in_other_units
from tests.support.models import changed, machine
from tests.support.outside import reference, run_modewatch
from tests.support.random_systems import DWELL, PERIOD, SHAPES, random_model, small_model, watch_simulation

METHODS = ("est-det", "super-twisting", "algebraic")
each_method = pytest.mark.parametrize("method", METHODS)
LAG = {"A": [[-1.0]], "B": [[1.0]], "C": [[1.0]]}

CASES = {
    "fan": lambda: changed(machine("fan"), min_dwell=0.3),
    "one output": lambda: random_model(1, 3, 1, 1, 3, "continuous"),
}


@pytest.fixture(scope="module", params=[(m, c) for m in METHODS for c in CASES], ids="-".join)
def case(request):
    model = CASES[request.param[1]]()
    return Case(request.param[0], model, Simulator(model, 3, Conditions(dwell=(900, 1300))).take(7000))


class TestConformance(Conformance):
    pass


@each_method
@pytest.mark.parametrize("seed", range(2 * len(SHAPES)))
def test_random_systems_are_followed(method, seed):
    shape = SHAPES[seed // 2]
    score, _ = watch_simulation(random_model(seed, *shape), method, 7000, seed, substeps=4)
    assert (score.missed, score.false) == (0, 0)
    assert score.found >= 4
    assert max(score.delays) < DWELL * PERIOD
    assert max(score.time_errors) <= PERIOD * 1.01


@each_method
@pytest.mark.parametrize("shape", SHAPES[1::2], ids=str)
def test_a_valid_state_is_close_to_the_truth(method, shape):
    model = random_model(1, *shape)
    data = Simulator(model).take(4000)
    estimates = feed(create_estimator(model, method).start(), data)[1]
    errors = np.linalg.norm(estimates.state - data.x, axis=1)[estimates.valid]
    assert estimates.valid.mean() > 0.6
    assert np.quantile(errors, 0.99) < 0.05
    assert np.median(errors) < 0.002


@each_method
@pytest.mark.parametrize("name", ["fan", "converter"])
@pytest.mark.parametrize("soiled", [False, True])
def test_the_shipped_machines_are_followed_at_their_own_noise(method, name, soiled):
    dirt = {"spikes": 0.002, "empty_cells": 0.01, "dropouts": 0.0002} if soiled else {}
    score, _ = watch_simulation(machine(name), method, 30_000, **dirt)
    assert score.found >= 0.9 * score.switches > 10
    assert score.false <= soiled


@each_method
@pytest.mark.parametrize("noise", ["gaussian", "extreme"])
def test_a_steady_machine_raises_one_event_even_if_its_noise_keeps_its_sign(method, noise):
    _, events = watch_simulation(machine("fan"), method, 60_000, steady=True, noise=noise)
    assert [(event.previous, event.mode) for event in events] == [(None, "normal")]


@each_method
def test_nothing_is_named_while_the_machine_is_at_rest(method):
    model = changed(machine("fan"), initial=None)
    data = Simulator(model, 0, Conditions(input_range=(0, 0))).take(5000)
    findings, estimates = feed(create_estimator(model, method).start(), data)
    assert not findings
    assert (estimates.mode == UNDECIDED).all()
    assert not estimates.valid.any()


@each_method
def test_no_estimate_is_valid_during_a_long_outage(method):
    model = machine("fan")
    data = Simulator(model, 0, Conditions(steady=True)).take(6000)
    data.y[2000:4000] = np.nan
    findings, estimates = feed(create_estimator(model, method).start(), data)
    assert len(findings) == 1
    assert not estimates.valid[2500:4000].any()
    assert estimates.valid[5000:].mean() > 0.9


@each_method
def test_an_unstable_machine_is_picked_up_again_after_its_prediction_overflows(method):
    model = small_model({"A": [[5.0]], "C": [[1.0]]}, {"A": [[-1.0]], "C": [[1.0]]})
    times = np.arange(600)[:, None] * PERIOD
    y = np.r_[1e-2 * np.exp(5 * times[:300]), np.full((20_000, 1), np.nan), 100 * np.exp(-times)]
    findings, estimates = create_estimator(model, method).start().process(np.empty((len(y), 0)), y)
    assert [switch.mode for switch in findings] == [0, 1]
    assert np.isfinite(estimates.state[estimates.valid]).all()


@each_method
def test_a_model_without_noise_or_min_dwell_is_followed(method):
    model = changed(machine("fan"), noise={"process_std": [0, 0], "sensor_std": [0, 0]}, min_dwell=None)
    score, _ = watch_simulation(model, method, 8000, substeps=4)
    assert (score.missed, score.false) == (0, 0)


@each_method
def test_the_units_of_the_states_do_not_matter(method):
    model = changed(random_model(0, 3, 2, 2, 3, "continuous"), initial=None)
    score, _ = watch_simulation(in_other_units(model, [1e-4, 1, 1e4], [1, 1]), method, 7000)
    assert (score.missed, score.false) == (0, 0)


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize(
    "model",
    [
        small_model(LAG, LAG | {"B": [[2.0]]}),
        small_model(LAG, LAG | {"C": [[2.0]]}),
        small_model(LAG, LAG | {"state_offset": [1.0]}),
        small_model(*({"A": [[0.0]], "B": [[b]], "C": [[1.0]]} for b in (1.0, 2.0)), time="discrete"),
        small_model(
            *({"A": [[a, 1], [0, 0]], "B": [[0], [1]], "C": [[1, 0]]} for a in (0.5, 0.8)), time="discrete"
        ),
    ],
    ids=["B", "C", "offset", "no memory", "delay"],
)
def test_known_inputs_tell_apart_modes_that_are_not_jointly_observable(method, model):
    with pytest.raises(AssumptionError, match="jointly observable, which fails for m0 with m1; use bank"):
        create_estimator(model, "est-det")
    score, _ = watch_simulation(model, method, 7000)
    assert (score.missed, score.false) == (0, 0)
    assert max(score.time_errors) <= 2 * PERIOD


@each_method
@pytest.mark.parametrize(
    ("model", "complaint"),
    [
        (
            small_model(LAG, LAG | {"A": [[-2.0]], "C": [[0.0]]}),
            "each mode is observable, which fails for m1",
        ),
        (small_model(LAG | {"jump": [[0.5]]}, LAG | {"A": [[-2.0]]}), "does not jump.* leaving m0"),
        (
            small_model(LAG, LAG | {"A": [[-2.0]]}, LAG | {"B": [[4.0]], "C": [[0.25]]}),
            "fails for m0 with m2;",
        ),
        (small_model(LAG, LAG | {"A": [[-2.0]]}, min_dwell=0.03), "lasts at least .* min_dwell is 0.03 s"),
    ],
    ids=["unobservable", "jump", "twins", "short dwell"],
)
def test_a_broken_assumption_is_refused_with_an_estimator_that_serves(method, model, complaint):
    with pytest.raises(AssumptionError, match=f"^{method} assumes .*{complaint}.*use bank"):
        create_estimator(model, method)


@pytest.mark.parametrize("seconds", [1e-9, 1e300])
@pytest.mark.parametrize(
    ("method", "setting"),
    [
        ("est-det", "detection_window"),
        ("super-twisting", "averaging_window"),
        ("super-twisting", "decay_rate"),
        ("algebraic", "window"),
    ],
)
def test_a_setting_out_of_range_is_refused_with_its_range(method, setting, seconds):
    with pytest.raises(FieldError, match=f"{setting}.*must be from"):
        create_estimator(machine("fan"), method, {setting: seconds})


@each_method
def test_the_switches_of_the_drive_scenario_are_found_at_its_own_noise(method, tmp_path):
    def script(name, *arguments):
        command = [sys.executable, "-B", reference("scenarios", name), *arguments]
        return subprocess.run(command, capture_output=True, check=True, timeout=600).stdout

    script("simulate.py", "drive", tmp_path, "--seed", "2", "--switches", "30")
    events = tmp_path / "events.jsonl"
    run_modewatch(
        "replay",
        tmp_path / "model.yaml",
        tmp_path / "recording.csv",
        "--estimator",
        method,
        "--events",
        events,
    )
    score = json.loads(script("score.py", tmp_path / "truth.csv", events))
    assert score["found"] >= 0.9 * score["switches"]
    assert score["false"] == 0
