import math

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from modewatch.offline.papers import hybrid as example
from modewatch.offline.papers.hybrid import closed_form_errors, example_model, observer_errors
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.scripted import follow_schedule
from modewatch.simulation.simulator import Simulator
from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.base.interface import AssumptionError
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.base.system import sample_system
from modewatch_estimators.papers.hybrid.constants import GAIN_LADDER
from modewatch_schemas.errors import InputError
from tests.support.conformance import Case, Conformance, feed
from tests.support.hidden_systems import hidden_system, in_other_units, model_of
from tests.support.models import changed, machine

ERRORS_OF_EXAMPLE_2 = {
    **dict.fromkeys((1, 2, 3), 1.41421),
    4: 0.191393,
    **dict.fromkeys((5, 6), 0.0408467),
    **dict.fromkeys((7, 8), 0.0301762),
    **dict.fromkeys((9, 10), 0.00357319),
    **dict.fromkeys((11, 12), 0.00408943),
    **dict.fromkeys((19, 20), 4.60607e-5),
}


def run(model, data, **settings):
    return feed(create_estimator(model, "hybrid", settings).start(), data)[1]


def simulated(model, samples=3000, seed=0, **conditions):
    return Simulator(model, seed, Conditions(**conditions)).take(samples)


def covered(estimates, data):
    return ((estimates.lo <= data.x) & (data.x <= estimates.hi))[estimates.valid].mean()


def turning(turn, **settings):
    """Example 1 from no knowledge, where one turn takes 100 samples, through the modes 1, 2, 1."""
    model = changed(example_model(), sample_period=turn / 100, initial=None, estimators=None)
    modes = np.repeat([0, 1, 0, 1], 100)
    y = np.repeat([1.0, 0, math.cos(turn) - math.sin(turn), 0], 100)[:, None]
    return create_estimator(model, "hybrid", settings).start().process(np.empty((400, 0)), y, modes)[1]


class TestLeastSquaresConforms(Conformance):
    @pytest.fixture(scope="class")
    @classmethod
    def case(cls):
        model = hidden_system(2)
        return Case("hybrid", model, simulated(model))


class TestFixedGainConforms(Conformance):
    @pytest.fixture(scope="class")
    @classmethod
    def case(cls):
        model = hidden_system(1)
        return Case("hybrid", model, simulated(model, 4000), {"gain": 10.0})


class TestThePapersObserver:
    @pytest.mark.parametrize("errors", [observer_errors, closed_form_errors])
    def test_example_2(self, errors):
        assert errors()[list(ERRORS_OF_EXAMPLE_2)] == pytest.approx(
            list(ERRORS_OF_EXAMPLE_2.values()), rel=1e-4
        )

    @pytest.mark.parametrize("time", ["continuous", "discrete"])
    @pytest.mark.parametrize("seed", range(10))
    def test_it_converges_on_random_systems_with_jumps(self, seed, time):
        model = changed(hidden_system(seed, time), initial={"state": [100.0] * (2 + seed % 5)})
        data = simulated(model, noise_factor=0)
        estimator = create_estimator(model, "hybrid", {"gain": 20.0})
        estimates = feed(estimator.start(use_initial=False), data)[1]
        first = estimates.valid.argmax()
        error, before = np.linalg.norm(estimates.state - data.x, axis=1)[[first, first - 1]]
        assert estimates.valid[-1]
        assert error < 0.05 * before or before < 1e-9
        np.testing.assert_allclose(estimates.state[-1], data.x[-1], atol=1e-6)

    def test_it_makes_no_correction_at_a_singular_time(self):
        assert turning(1.0, gain=20.0, switches=2).valid[-1]
        estimates = turning(math.pi, gain=20.0, switches=2)
        assert not estimates.valid.any()
        assert not estimates.state.any()

    def test_a_pole_at_half_the_gain_is_no_obstacle(self):
        model = model_of([{"A": [[-1, 1], [0, -1]], "C": [[1, 0]]}])
        assert create_estimator(model, "hybrid", {"gain": 2.0}).interval == "none"

    def test_switches_need_a_gain(self):
        with pytest.raises(InputError, match="switches: needs a gain"):
            create_estimator(hidden_system(0), "hybrid", {"switches": 2})


class TestTheGainsOf23:
    def errors_at_switches(self, model, data, **settings):
        estimator = create_estimator(model, "hybrid", {"method": "paper"} | settings)
        estimates = feed(estimator.start(use_initial=False), data)[1]
        starts = np.r_[0, np.flatnonzero(np.diff(data.modes)) + 1]
        errors = np.linalg.norm((estimates.state - data.x) / Structure(model).units.state, axis=1)
        return errors[starts], estimates.valid[starts]

    @pytest.mark.parametrize("contraction", [0.1, 0.9])
    @pytest.mark.parametrize("seed", range(10))
    def test_the_error_obeys_33_on_random_systems_with_jumps(self, seed, contraction):
        model = changed(hidden_system(seed), initial={"state": [100.0] * (2 + seed % 5)})
        kept = len(model.states) + 2
        errors, valid = self.errors_at_switches(
            model, simulated(model, 5000, noise_factor=0), contraction=contraction
        )
        assert valid.sum() > 0.7 * (len(valid) - kept)
        for q in np.flatnonzero(valid):
            assert errors[q] <= contraction / kept * errors[q - kept : q].sum() + 1e-8

    def test_near_a_singular_time_it_converges_far_faster_than_the_gain_of_example_2(self):
        model = changed(example_model(), sample_period=0.01, estimators=None)
        schedule = {start: "12"[q % 2] for q, start in enumerate(np.cumsum([0, *[0.3, 3.1] * 10]))}
        data = follow_schedule(model, schedule, [1, -1], np.empty((3410, 0)))
        chosen, fixed = (self.errors_at_switches(model, data, gain=gain)[0][-1] for gain in (None, 2.0))
        assert chosen < 1e-3 * fixed

    @pytest.mark.parametrize("duration", [0.3, 1.0, 3.1])
    def test_the_gain_is_that_of_36_within_a_rung(self, duration):
        model, samples = example_model(), round(1000 * duration)
        estimator = create_estimator(model, "hybrid", {"method": "paper", "gain": None, "contraction": 0.999})
        schedule = {q * duration: "12"[q % 2] for q in range(5)}
        observer = estimator.start()
        feed(observer, follow_schedule(model, schedule, [1, -1], np.empty((5 * samples, 0))))
        gain = GAIN_LADDER[estimator._method.chosen_gains(observer.memory)[-1]] / model.sample_period
        assert 1 < gain / (math.log(4 / abs(math.sin(duration))) / duration) < 2.01

    def test_an_interval_without_outputs_meets_23_with_no_gain(self):
        model, data = changed(example_model(), estimators={"hybrid": {"switches": 3}}), example.trajectory()
        data.y[6000:7000] = np.nan
        valid = self.errors_at_switches(model, data)[1]
        assert valid[4:13].tolist() == [True] * 3 + [False] * 4 + [True] * 2


class TestLeastSquares:
    def test_it_is_the_kalman_filter(self):
        model = hidden_system(3, "discrete")
        noise = {"process_std": [0.05] * 5, "sensor_std": [0.01, 0.02]}
        model = changed(model, initial={"state": [1.0] * 5, "radius": [3**0.5] * 5}, noise=noise)
        data, system = simulated(model, 600), sample_system(model)
        estimates, plain = run(model, data), KalmanFilter(5, 2)
        plain.x = np.ones(5)
        for k, (u, y, j, before) in enumerate(zip(*data[:3], np.r_[0, data.modes], strict=False)):
            if j != before:
                plain.predict(u, system.jump_input[before], system.jump[before], 0)
            plain.update(y - system.D[j] @ u, system.R[j], system.C[j])
            np.testing.assert_allclose(estimates.state[k], plain.x, atol=1e-7)
            np.testing.assert_allclose(estimates.hi[k] - plain.x, 2.576 * np.diag(plain.P) ** 0.5, rtol=1e-5)
            plain.predict(u, system.G[j], system.F[j], system.Q[j])

    @pytest.mark.parametrize("time", ["continuous", "discrete"])
    @pytest.mark.parametrize("seed", range(10))
    def test_intervals_hold_on_random_systems_with_jumps(self, seed, time):
        model = hidden_system(seed, time)
        data = simulated(model, substeps=5)
        estimates = run(model, data)
        assert estimates.valid[800:].all()
        assert covered(estimates, data) > 0.96

    @pytest.mark.parametrize("seed", range(10))
    def test_it_is_exact_without_noise(self, seed):
        model = hidden_system(seed, process_std=0.0, sensor_std=0.0)
        data = simulated(model)
        estimates = run(model, data)
        assert estimates.valid[800:].all()
        np.testing.assert_allclose(estimates.state[estimates.valid], data.x[estimates.valid], atol=1e-5)

    def test_a_state_is_given_only_once_it_is_determined(self):
        estimates = turning(1.0)
        assert np.isfinite(estimates.state[50]).tolist() == [True, False]
        assert np.isnan(estimates.state[150]).all()
        assert estimates.valid.argmax() in range(200, 205)
        assert estimates.state[299, 1] == pytest.approx(-math.sin(1) - math.cos(1), abs=1e-6)

    def test_singular_times_show_in_the_estimates(self):
        assert not turning(math.pi).valid.any()
        far, near = (turning(turn) for turn in (1.0, 3.1))
        assert (near.hi - near.lo)[299, 1] > 5 * (far.hi - far.lo)[299, 1]

    def test_the_units_of_states_do_not_matter(self):
        model, x, y = hidden_system(3), np.array([1e-9, 1, 1e9, 3, 1e-4]), np.array([1e7, 1e-7])
        data = simulated(model, 1000)
        plain, other = run(model, data), run(in_other_units(model, x, y), data._replace(y=data.y * y))
        np.testing.assert_array_equal(other.valid, plain.valid)
        np.testing.assert_allclose(other.state / x, plain.state, atol=1e-4)

    @pytest.mark.parametrize("size", [1e-6, 1e12])
    def test_the_size_of_the_state_does_not_matter(self, size):
        model = changed(example_model(), initial={"state": [size, size]}, estimators=None)
        data = simulated(model, 12000)
        estimates = feed(create_estimator(model, "hybrid").start(use_initial=False), data)[1]
        assert estimates.valid[-1]
        np.testing.assert_allclose(estimates.state[-1], data.x[-1], atol=0.01, rtol=1e-5)

    @pytest.mark.parametrize("dirt", [{"spikes": 0.01}, {"empty_cells": 0.05}, {"dropouts": 0.002}])
    @pytest.mark.parametrize("name", ["kiln", "converter"])
    def test_dirty_data_is_bridged(self, name, dirt):
        data = simulated(machine(name), 6000, **dirt)
        data.modes[np.isnan(data.u).any(axis=1)] = UNDECIDED
        estimates = run(machine(name), data)
        assert estimates.valid[data.modes >= 0].mean() > 0.99
        assert covered(estimates, data) > 0.96

    def test_a_long_time_without_the_mode_forgets_the_state(self):
        model = hidden_system(2)
        data = simulated(model, steady=True)
        data.modes[:1000], data.modes[1000:1100] = simulated(model).modes[:1000], UNDECIDED
        assert not run(model, data).valid[1000:1200].any()

    def test_a_jump_that_the_model_lacks_is_doubted_and_then_followed(self):
        model = model_of([{"A": [[0]], "C": [[1]]}])
        y = np.repeat([1.0, 1.2, 50.0], 100)[:, None]
        observer = create_estimator(model, "hybrid").start()
        _, estimates = observer.process(np.empty((300, 0)), y, np.zeros(300, int))
        assert estimates.valid[[99, 110, 199, 210, 299]].tolist() == [True, False, True, False, True]
        np.testing.assert_allclose(estimates.state[99::100, 0], [1, 1.2, 50], atol=1e-3)


class TestAssumption:
    def test_a_state_that_no_switching_reveals_is_refused(self):
        modes = [{"A": np.diag([-1, rate, 0]), "C": [[1, 0, 0]]} for rate in (-2, -3)]
        with pytest.raises(AssumptionError, match=r"modes a, b determines x1, x2; .* use bank"):
            create_estimator(model_of(modes), "hybrid")

    def test_a_jump_that_resets_it_is_enough(self):
        mode = {"A": np.zeros((2, 2)), "C": [[1, 0]]}
        model = model_of([mode | {"jump": np.diag([1, 0])}, mode])
        data = simulated(model, 2000)
        np.testing.assert_array_equal(run(model, data).valid, np.maximum.accumulate(data.modes) > 0)
