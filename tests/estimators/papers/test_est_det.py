import math

import numpy as np
import pytest

from modewatch import Watch
from modewatch.offline.papers import est_det as example
from modewatch.offline.papers.examples import load_example, observe
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.simulator import Simulator
from modewatch_estimators.base.interface import AssumptionError
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.papers.est_det.estimation import MinimumDistance
from modewatch_estimators.papers.lookback.affine import powers
from tests.support.conformance import feed
from tests.support.models import changed, machine
from tests.support.random_systems import SHAPES, random_model, small_model

MODEL = load_example(example.MODEL_PATH)
PAPER = {"method": "paper"}
AUTONOMOUS = [
    (2, 1, 0, 3, "continuous"),
    (2, 2, 0, 3, "continuous"),
    (4, 2, 0, 2, "continuous"),
    SHAPES[7],
    (6, 3, 0, 2, "continuous"),
]


@pytest.fixture(scope="module")
def large():
    trajectory = example.trajectory()
    return trajectory, observe(MODEL, "est-det", trajectory)


def test_the_constants_that_need_no_gain_are_the_papers():
    theorem = example.theorem(example.FINE_PERIOD)
    ours = [theorem.est.omega, theorem.est.N_u, theorem.det.N_u, theorem.est.F_max, theorem.M_max]
    assert ours == pytest.approx([1.56651e-8, 3.33431e-8, 6.51079e-9, 0.3, 10.1318], rel=1e-3)
    # A switch between two samples costs the sum up to one period.
    assert theorem.det.omega == pytest.approx(2.72558e-5, rel=3e-3)
    assert (theorem.check_mu, theorem.check_lambda) == pytest.approx((1, 0), abs=1e-6)
    assert round(theorem.guarantee().state_size, 3) == 12.837


def test_the_constants_that_set_the_thresholds():
    theorem = example.theorem()
    np.testing.assert_allclose(theorem.gains.L[:, :, 0] / MODEL.sample_period, [[5, 5], [5, 1]], rtol=0.02)
    ours = [theorem.hat_lambda, theorem.hat_mu, theorem.E_d, theorem.E_D, theorem.E_n, theorem.S_Delta]
    assert ours == pytest.approx([1, 1.84226, 5.5996, 5.8496, 18.665, 1.6275e-4], rel=5e-3)
    assert theorem.size_for_det(1.0) == pytest.approx(9.622, rel=0.015)
    assert (theorem.guarantee().delay, theorem.error_bound) == pytest.approx((0.55, 0.0243), rel=1e-3)


def test_the_example_is_detected_when_the_paper_says(large):
    _, found = large
    assert found.modes == ["2", "1", "2", "1"]
    assert found.detected == pytest.approx([2.058, 10.013, 12.026], abs=0.003)
    assert found.switched == pytest.approx([2, 10, 12], abs=0.003)
    assert [switch.guaranteed for switch in found.switches] == [False, True, True, True]


def test_a_small_state_is_detected_too_but_without_the_guarantee():
    found = observe(MODEL, "est-det", example.trajectory(example.SMALL))
    assert found.modes == ["2", "1", "2", "1"]
    assert found.detected == pytest.approx([2.209, 10.117, 12.230], abs=0.015)
    assert [(switch.guaranteed, switch.between) for switch in found.switches] == [(False, None)] * 4


def test_estimates_are_valid_except_from_each_alarm_until_the_mode_is_named(large):
    trajectory, found = large
    blackout = np.zeros(len(trajectory.y), bool)
    for switch in found.switches:
        blackout[switch.detected : switch.index] = True
        assert switch.index - switch.detected == 300
    np.testing.assert_array_equal(found.estimates.valid, ~blackout)
    right = ~blackout & (found.estimates.mode == trajectory.modes)
    assert np.linalg.norm(found.estimates.state - trajectory.x, axis=1)[right].max() < 0.005


def test_the_rerun_prints_the_papers_bound():
    bound = example.rerun()[0]
    assert bound.paper == bound.ours


@pytest.mark.parametrize("noise", ["uniform", "extreme"])
@pytest.mark.parametrize(
    ("seed", "shape", "settings"),
    [
        *((seed, shape, {}) for seed, shape in enumerate([*AUTONOMOUS, *AUTONOMOUS])),
        *(
            (seed, shape, PAPER | {"computing_time": 0.3 * (seed % 2)})
            for seed, shape in enumerate([*AUTONOMOUS, *AUTONOMOUS], 10)
            if shape[-1] == "continuous"
        ),
    ],
    ids=str,
)
def test_the_theorem_holds_on_random_switching(seed, shape, settings, noise):
    """The state is barely larger than the theorem asks, and modes barely last longer."""
    needed = create_estimator(
        random_model(seed, *shape, bounded=True), "est-det", settings
    ).guarantee.state_size
    model = random_model(seed, *shape, bounded=True, noise=1e-4 * 8 / needed)
    estimator = create_estimator(model, "est-det", settings)
    promise, window = estimator.guarantee, round(estimator.theorem.Delta / model.sample_period)
    shortest = round(promise.delay / model.sample_period) + 1
    conditions = Conditions(noise=noise, substeps=4, dwell=(shortest, 2 * shortest))
    data = Simulator(model, seed, conditions).take(6000)
    margin = np.linalg.norm(data.x, axis=1).min() - promise.state_size
    assert margin > 0
    findings, estimates = feed(estimator.start(), data)
    starts = [start for start in np.flatnonzero(np.diff(data.modes)) + 1 if start < 6000 - shortest]
    assert len(starts) <= len(findings) - 1 <= len(starts) + 1
    for start, switch in zip(starts, findings[1:], strict=False):
        assert start <= switch.detected <= start + window
        assert switch.mode == data.modes[start]
        assert switch.index < start + shortest
        assert switch.decided_by == "paper"
        # The flag rests on the estimated state, so it needs room for that estimate's error.
        assert switch.guaranteed or margin < 2 * promise.error_bound
        assert not switch.guaranteed or switch.between[0] <= start <= switch.between[1]
    right = estimates.valid & (estimates.mode == data.modes)
    assert np.linalg.norm(estimates.state - data.x, axis=1)[right].max() <= promise.error_bound


@pytest.mark.parametrize("settings", [{}, PAPER], ids=str)
def test_condition_18_alone_raises_an_alarm(settings):
    estimator = create_estimator(MODEL, "est-det", settings)
    data, observer = example.trajectory(), estimator.start()
    observer.process(data.u[:1000], data.y[:1000])
    observer.memory.x_hat[1] += 1.1 * estimator.theorem.state_limit
    assert not observer.process(data.u[1000:1001], data.y[1000:1001])[1].valid[0]


@pytest.mark.parametrize("pole", [2.0, 150.0, 5000.0])
def test_est_is_plain_least_squares_even_for_a_fast_mode(pole):
    model = small_model({"A": [[-1.0, 1], [0, -pole]], "C": [[1.0, 0]]}, sample_period=0.001)
    system, count = create_estimator(model, "est-det").system, 301
    regressor = (system.C[0] @ powers(system.F[0], count))[:, 0]
    y = regressor @ [1.0, 2.0] + np.random.default_rng(0).normal(0, 1e-6, count)
    roots = np.sqrt(0.001 * np.r_[0.5, np.ones(count - 2), 0.5])
    state, cost, *_ = np.linalg.lstsq(regressor * roots[:, None], y * roots)
    found = MinimumDistance(system, np.ones(1), np.full(2, 1e-20), 0.001).measure(np.c_[np.ones(count), y])
    np.testing.assert_allclose(found.first_state(0), state, rtol=1e-8)
    np.testing.assert_allclose(found.residuals**2, cost, rtol=1e-6)


def test_norms_come_from_the_bounds_unless_a_setting_gives_them():
    both = example.disturbed_in_both_states(MODEL)
    strict = create_estimator(both, "est-det")
    assert strict.theorem.norms[:3] == pytest.approx((1, math.sqrt(2) * 1e-3, 1e-3))
    assert strict.guarantee.state_size == pytest.approx(13.925, rel=1e-3)
    assert create_estimator(both, "est-det", {"disturbance_norm": 1e-3}).theorem.norms.disturbance == 1e-3


def test_the_example_states_the_disturbance_that_it_has():
    norms, true = example.theorem().norms, example.trajectory()
    F, G = (getattr(create_estimator(MODEL, "est-det").system, name)[true.modes[:-1]] for name in "FG")
    pushed = true.x[1:] - np.einsum("kab,kb->ka", F, true.x[:-1]) - G[:, :, 0]
    assert np.linalg.norm(pushed, axis=1).max() / MODEL.sample_period == pytest.approx(
        norms.disturbance, rel=1e-3
    )


def test_the_paper_gets_the_credit_only_where_det_and_est_did_the_work(large):
    assert {switch.decided_by for switch in large[1].switches} == {"paper"}
    model = machine("fan")
    findings, _ = feed(create_estimator(model, "est-det").start(), Simulator(model).take(8000))
    assert len(findings) > 3
    assert {switch.decided_by for switch in findings} == {"look-back"}


def test_nothing_is_guaranteed_from_a_standard_deviation():
    model = changed(MODEL, noise={"process_std": [1e-5], "sensor_std": [1e-5]}, estimators=None)
    estimator = create_estimator(model, "est-det")
    assert estimator.guarantee.state_size == estimator.guarantee.error_bound == math.inf
    findings, _ = feed(estimator.start(), Simulator(model).take(20_000))
    assert len(findings) > 2
    assert not any(switch.guaranteed for switch in findings)


def test_a_missing_sample_ends_the_guarantee_for_the_next_switch_only():
    trajectory = example.trajectory()
    trajectory.y[5000] = np.nan
    switches = observe(MODEL, "est-det", trajectory).switches
    assert [switch.guaranteed for switch in switches[1:]] == [True, False, True]


@pytest.mark.parametrize("settings", [{}, PAPER, PAPER | {"computing_time": 0.3}], ids=str)
def test_a_switch_during_the_first_window_breaks_no_guarantee(settings):
    estimator, true, stale = create_estimator(MODEL, "est-det", settings), example.trajectory(), 0
    for start in range(1400, 2000, 10):
        rows = slice(start, 4000)
        for switch in estimator.start().process(true.u[rows], true.y[rows])[0]:
            has_ended = switch.mode != true.modes[start + switch.index]
            stale += has_ended
            if switch.guaranteed:
                assert not has_ended
                assert switch.between[0] <= 2000 - start <= switch.between[1]
    assert stale


def test_switches_too_faint_for_det_are_still_found():
    model = machine("kiln")
    data = Simulator(model).take(12_000)
    findings, _ = feed(create_estimator(model, "est-det").start(), data)
    assert len(findings) - 1 >= 0.85 * np.count_nonzero(np.diff(data.modes))
    assert all(data.modes[switch.index] == switch.mode and not switch.guaranteed for switch in findings)


class TestAsPublished:
    @pytest.mark.parametrize(
        ("scale", "printed", "tolerance"),
        [(1, [2.058, 10.013, 12.026], 0.003), (example.SMALL, [2.209, 10.117, 12.230], 0.015)],
    )
    def test_the_alarm_is_the_time_of_the_switch(self, scale, printed, tolerance):
        found = observe(MODEL, "est-det", example.trajectory(scale), **PAPER)
        assert found.modes == ["2", "1", "2", "1"]
        assert found.switched == pytest.approx(printed, abs=tolerance)
        assert [switch.guaranteed for switch in found.switches] == [False, *[scale == 1] * 3]

    def test_without_det_no_switch_is_found(self):
        estimator = create_estimator(MODEL, "est-det", PAPER)
        estimator.detector = estimator.detector._replace(state_limit=math.inf, energy_limit=math.inf)
        assert len(feed(estimator.start(), example.trajectory())[0]) == 1

    def test_the_computing_time_delays_the_mode_and_the_observer_catches_up(self):
        true = example.trajectory()
        found = observe(MODEL, "est-det", true, **PAPER, computing_time=0.2)
        assert [switch.index - switch.detected for switch in found.switches] == [500] * 4
        for switch in found.switches:
            assert not found.estimates.valid[switch.detected : switch.index].any()
            assert np.linalg.norm(found.estimates.state[switch.index] - true.x[switch.index]) < 0.005

    def test_the_computing_time_counts_towards_the_delay_and_the_dwell(self):
        assert create_estimator(MODEL, "est-det", PAPER | {"computing_time": 0.2}).guarantee.delay == 0.75
        with pytest.raises(AssumptionError, match=r"at least 2.05 s, for its computing_time"):
            create_estimator(MODEL, "est-det", PAPER | {"computing_time": 1.5})

    def test_the_other_reading_of_the_disturbance_is_not_guaranteed(self):
        model = example.disturbed_in_both_states(MODEL)
        found = observe(model, "est-det", example.trajectory(1, model), **PAPER)
        assert found.modes == ["2", "1", "2", "1"]
        assert not found.switches[1].guaranteed

    def test_it_warns_where_it_is_blind(self, caplog):
        model = machine("fan")
        watch = Watch(model, "est-det", settings=PAPER)
        assert "may miss every switch of fan" in caplog.text
        assert len(feed(watch.estimator.start(), Simulator(model).take(8000))[0]) == 1
        assert create_estimator(MODEL, "est-det", PAPER).warnings == ()
