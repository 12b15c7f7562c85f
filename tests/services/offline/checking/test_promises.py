"""Each sentence of `check` that promises something, against a simulation.

The times to name a switch are held to those of bank in test_check.py.
"""

import re
from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.scoring import score_estimator
from benchmarks.suites.check import delay_ratios
from modewatch.offline.checking import estimators
from modewatch.offline.checking.check import check_model
from modewatch.offline.checking.text import render
from modewatch.offline.papers import est_det, hybrid
from modewatch.offline.papers.examples import load_example, observe
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.scripted import follow_schedule
from modewatch.simulation.simulator import Simulator
from modewatch_estimators.base.interface import AssumptionError
from modewatch_estimators.base.registry import create_estimator
from tests.support.hidden_systems import model_of
from tests.support.models import changed, machine
from tests.support.random_systems import random_model
from tests.support.real_plants import KEYS

ONE_STATE = {"noise": {"process_std": [0.1], "sensor_std": [0.01]}}


def simulated(model, samples, seed=5, **conditions):
    return Simulator(model, seed, Conditions(**conditions)).take(samples)


def sentences(report):
    return " ".join(render(report).split())


def only(monkeypatch, *names):
    monkeypatch.setattr(estimators, "ESTIMATOR_NAMES", names)


@cache
def whole_report(name):
    return check_model(machine(name))


@pytest.mark.parametrize("settings", [{}, {"method": "paper", "computing_time": 0.1}], ids=str)
@pytest.mark.parametrize("machine_name", ["the paper's", "random"])
def test_what_est_det_guarantees(machine_name, settings, monkeypatch):
    only(monkeypatch, "est-det")
    if machine_name == "random":
        model = random_model(2, 2, 2, 0, 3, "continuous", bounded=True)
        data = simulated(model, 6000, noise="extreme", substeps=4, dwell=(300, 400))
    else:
        model, data = load_example(est_det.MODEL_PATH), est_det.trajectory()
    model = replace(model, estimators={"est-det": model.estimators.get("est-det", {}) | settings})
    report = check_model(model)
    promise, period, found = report.est_det, model.sample_period, observe(model, "est-det", data)
    assert np.linalg.norm(data.x, axis=1).min() > promise.state_size
    starts = np.flatnonzero(np.diff(data.modes)) + 1
    starts = starts[starts < len(data.y) - promise.delay / period]
    changes = [
        switch for switch in found.switches[1:] if switch.detected < starts[-1] + promise.delay / period
    ]
    assert [switch.mode for switch in changes] == data.modes[starts].tolist()

    errors = np.linalg.norm(found.estimates.state - data.x, axis=1)
    for start, end, switch in zip(starts, [*starts[1:], changes[-1].index + 1], changes, strict=True):
        assert 0 <= switch.detected - start <= promise.detection_delay / period
        assert switch.index - start <= promise.delay / period
        assert errors[switch.index : end].max() <= promise.error_bound
    # The exception that the text makes is a real one.
    assert errors[found.estimates.valid].max() > promise.error_bound
    assert "still marked valid in the old mode, and no bound holds for them" in sentences(report)


def test_the_guarantee_names_a_norm_that_a_setting_gave(monkeypatch):
    only(monkeypatch, "est-det")
    model = changed(machine("fan"), estimators={"est-det": {"disturbance_norm": 7, "noise_norm": 0.25}})
    assert "disturbance is no longer than 7, the noise is no longer than 0.25" in sentences(
        check_model(model)
    )


def test_a_machine_that_runs_without_the_guarantee_gets_no_guaranteed_event():
    model = machine("kiln")
    assert "runs without that guarantee" in sentences(whole_report("kiln"))
    switches = observe(model, "est-det", simulated(model, 5000, noise="uniform")).switches
    assert len(switches) > 3
    assert not any(switch.guaranteed for switch in switches)


@pytest.mark.parametrize("name", ["converter", "compressor"])
def test_the_estimation_error_is_that_of_a_filter_which_knows_the_mode(name):
    model = machine(name)
    for mode in whole_report(name).modes:
        held = replace(model, initial=replace(model.initial, mode=mode.name))
        data = simulated(held, 20_000, steady=True)
        errors = (observe(held, "hybrid", data).estimates.state - data.x)[500:]
        assert errors.std(axis=0) == pytest.approx(list(mode.state_std.values()), rel=0.1)


def test_every_yes_runs_and_gives_the_intervals_that_are_said():
    model = machine("compressor")
    bounded, gaussian = (simulated(model, 5000, noise=noise) for noise in ("extreme", "gaussian"))
    for entry in whole_report("compressor").estimators:
        if not entry.applies:
            continue
        score, held = score_estimator(
            model, entry.name, bounded if entry.interval == "guaranteed" else gaussian
        )
        assert (score.found > 0) != entry.needs_mode, entry.name
        expected = {"guaranteed": 1.0, "statistical": pytest.approx(0.99, abs=0.015), "none": None}
        assert (None if np.isnan(held) else held) == expected[entry.interval], entry.name


def test_method_paper_applies_where_that_is_said():
    papers = {entry.name: entry.paper for entry in whole_report("kiln").estimators if entry.paper}
    assert [name for name, paper in papers.items() if paper.applies] == [
        "est-det",
        "super-twisting",
        "hybrid",
    ]
    with pytest.raises(AssumptionError, match=re.escape(papers["algebraic"].reason)):
        create_estimator(machine("kiln"), "algebraic", {"method": "paper"})


@pytest.mark.parametrize(
    ("name", "sentence", "least", "most"),
    [
        ("converter", "Likely to be proven: ", 0.8, 1),
        ("kiln", "Unlikely to be proven: closed to venting", 0, 0.2),
    ],
)
def test_set_membership_proves_about_what_the_trial_did(name, sentence, least, most):
    report, model = whole_report(name), machine(name)
    assert sentence in sentences(report)
    assert ("fallback: bank" in sentences(report)) or name != "kiln"
    trials = [switch.proof for switch in report.switches]
    assert least <= sum(trial.proven for trial in trials) / sum(trial.tried for trial in trials) <= most
    score, _ = score_estimator(model, "set-membership", simulated(model, 20_000, noise="uniform"))
    assert least <= score.found / score.switches <= most


def test_the_trial_keeps_to_next_and_stops_where_the_state_leaves_its_bound(monkeypatch):
    only(monkeypatch, "set-membership")
    noise = {"process_bound": [0.01], "sensor_bound": [0.01]}
    model = model_of([{"A": [[-5]], "C": [[1]], "state_offset": [f]} for f in (0, 5, 500)], min_dwell=0.5)
    following = {"a": ["b"], "b": ["c"], "c": []}
    model = changed(model, noise=noise, state_bound=[10])
    model = replace(
        model, modes={name: replace(mode, next=following[name]) for name, mode in model.modes.items()}
    )
    report = check_model(model)
    assert [switch.proof and (switch.proof.tried, switch.proof.proven) for switch in report.switches] == [
        (3, 3),
        None,
    ]
    assert "Likely to be proven: a to b. Not tried: b to c." in sentences(report)


class TestWarnings:
    @pytest.fixture(autouse=True)
    def only_bank(self, monkeypatch):
        only(monkeypatch, "bank")

    def found(self, model, warning, **conditions):
        assert warning in sentences(check_model(model))
        return score_estimator(model, "bank", simulated(model, 6000, **conditions))[0].found

    def test_twins_are_never_named(self):
        twins = model_of([{"A": [[-1]], "C": [[1]], "state_offset": [1]}] * 2, **ONE_STATE)
        assert self.found(twins, "Never named") == 0

    def test_a_slow_switch_is_missed_in_a_short_stay(self):
        model = model_of(
            [{"A": [[-1]], "C": [[1]], "state_offset": [f]} for f in (0, 0.01)], min_dwell=1, **ONE_STATE
        )
        assert self.found(model, "Slower to name than min_dwell", dwell=(100, 100)) < 5

    def test_a_switch_that_needs_moving_inputs_shows_when_they_move(self):
        modes = [{"A": [[-rate]], "B": [[rate]], "C": [[1]]} for rate in (5, 6)]
        model = model_of(modes, inputs=["u"], input_bound=[30], **ONE_STATE)
        assert self.found(model, "while the inputs are steady", input_range=(20, 20)) == 0
        assert self.found(model, "when the inputs next move") >= 4

    def test_a_hidden_state_leaves_no_trace_and_an_unstable_mode_grows(self):
        model = model_of([{"A": [[-1, 0], [1, 2]], "C": [[1, 0]]}])
        report = check_model(model)
        assert "do not show x1 in mode a" in sentences(report)
        one, other = (follow_schedule(model, {0: "a"}, [1, x], np.empty((300, 0))) for x in (0, 9))
        np.testing.assert_allclose(one.y, other.y, atol=1e-12)
        assert not report.modes[0].stable
        assert other.x[-1, 1] > 100


class TestSequence:
    @pytest.fixture(autouse=True)
    def only_bank(self, monkeypatch):
        only(monkeypatch, "bank")

    def run(self, turn, first_state=(1, -1)):
        """Example 1 of the hybrid observer's paper, with a turn of a whole number of samples."""
        model = changed(hybrid.example_model(), sample_period=turn / 100, initial=None, estimators=None)
        data = follow_schedule(model, {0: "1", turn: "2", 2 * turn: "1"}, first_state, np.empty((300, 0)))
        return (
            check_model(model, sequence=["1", "2", "1"], durations=[turn] * 3),
            data,
            observe(model, "hybrid", data),
        )

    def test_a_determinable_state_is_found(self):
        report, data, found = self.run(1.0)
        assert "The state at the last switch is determinable." in sentences(report)
        assert found.estimates.valid[-1]
        np.testing.assert_allclose(found.estimates.state[-1], data.x[-1], atol=1e-6)

    def test_an_unobservable_direction_gives_no_output_and_hybrid_no_estimate(self):
        report, _, found = self.run(np.pi)
        assert "hybrid gives no valid estimate" in sentences(report)
        assert not found.estimates.valid.any()
        assert np.abs(self.run(np.pi, *report.sequence.unobservable_directions)[1].y).max() < 1e-12

    def test_errors_are_as_much_larger_near_a_singular_time_as_is_said(self):
        report, _, found = self.run(3.1)
        timing = report.sequence.singular_timing
        better = self.run(timing.better_duration)[2]
        widths = [np.linalg.norm((each.estimates.hi - each.estimates.lo)[-1]) for each in (found, better)]
        assert 0.5 < widths[0] / widths[1] / timing.amplification < 2


def test_the_estimation_error_allows_for_the_keys_of_a_real_plant():
    model = changed(machine("fan"), **KEYS["colour"])
    data = Simulator(model, 0, Conditions(steady=True)).take(20_000)
    errors = (create_estimator(model).start().process(data.u, data.y)[1].state - data.x)[1000:].std(0)
    said, plain = (list(check_model(each).modes[0].state_std.values()) for each in (model, machine("fan")))
    assert said == pytest.approx(errors, rel=0.12)
    assert said[1] > 1.3 * plain[1]
    assert check_model(changed(model, state_error=[0, 10])).modes[0].state_std["w"] == pytest.approx(10, 0.01)


@pytest.mark.parametrize("defect", ["colour", "switch"])
def test_the_times_allow_for_them_too(defect):
    assert 0.9 < np.median(delay_ratios(changed(machine("fan"), **KEYS[defect]), 30_000)) < 1.5


def test_it_names_the_keys_that_it_takes_as_measured():
    report = check_model(changed(machine("fan"), sensors={"speed": {"bias_std": 1}}))
    assert report.calibrated == ["sensors.speed.bias_std"]
    assert "sensors.speed.bias_std. Until then" in " ".join(render(report).split())
