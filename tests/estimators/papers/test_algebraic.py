import numpy as np
import pytest
from scipy.linalg import expm

from modewatch.offline.papers import algebraic as example
from modewatch.offline.papers.examples import load_example, observe, with_noise
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.simulator import Simulator
from modewatch_estimators.base.interface import AssumptionError
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.papers.algebraic.instant import PairIntegrals, switching_instant
from modewatch_estimators.papers.lookback.affine import powers
from tests.support.conformance import feed
from tests.support.models import changed, machine
from tests.support.random_systems import PERIOD, SHAPES, measured_model, random_model, watch_simulation

NAME = "algebraic"
MODEL = load_example(example.MODEL_PATH)
FULL = example.with_state_measured(MODEL)
MODES = [*example.SCHEDULE.values()]
STARTS = [*example.SCHEDULE][1:]


def sliding_sums(taps, data):
    """The plain version of the compiled filters: a row for each window, from the first whole one on."""
    rows = np.c_[data.u, np.ones(len(data.y)), data.y]
    windows = np.lib.stride_tricks.sliding_window_view(rows.ravel(), taps.shape[1])[:: rows.shape[1]]
    return windows @ taps.T


@pytest.mark.parametrize("model", [MODEL, changed(MODEL, estimators=None)], ids=["settings", "defaults"])
@pytest.mark.parametrize("seed", range(10))
def test_the_five_switches_are_found_within_a_millisecond(model, seed):
    trajectory = with_noise(example.trajectory(model), 1e-4, seed)
    found = observe(model, NAME, trajectory)
    assert found.modes == MODES
    assert found.switched == pytest.approx(STARTS, abs=1e-3)
    assert found.detected == pytest.approx(STARTS, abs=0.006)
    right = found.estimates.valid & (found.estimates.mode == trajectory.modes)
    assert np.sqrt(np.mean(np.sum((found.estimates.state - trajectory.x)[right] ** 2, axis=1))) < 2.7e-3


def test_without_noise_instants_and_states_are_exact():
    trajectory = example.trajectory(MODEL)
    found = observe(MODEL, NAME, trajectory)
    right = found.estimates.valid & (found.estimates.mode == trajectory.modes)
    assert found.switched == pytest.approx(STARTS, abs=1e-7)
    np.testing.assert_allclose(found.estimates.state[right], trajectory.x[right], atol=1e-7)


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-5), (1e-4, 3e-3)])
def test_the_explicit_instant_serves_a_measured_state(noise, tolerance):
    found = observe(FULL, NAME, with_noise(example.trajectory(FULL), noise, 0), instant="explicit")
    assert found.modes == MODES
    assert found.switched == pytest.approx(STARTS, abs=tolerance)


def test_a_measured_state_gets_the_explicit_instant_by_default():
    measured = with_noise(example.trajectory(FULL), 1e-4, 0)
    default, explicit, fitted = (
        observe(FULL, NAME, measured, instant=way) for way in (None, "explicit", "fitted")
    )
    assert (default.switched == explicit.switched).all()
    assert (default.switched != fitted.switched).all()


def test_the_explicit_instant_gives_way_where_samples_are_missing():
    measured = example.trajectory(FULL)
    measured.y[390] = np.nan
    assert observe(FULL, NAME, measured, instant="explicit").switched == pytest.approx(STARTS, abs=1e-5)


@pytest.mark.parametrize("states", range(1, 7))
def test_the_corrected_ratio_finds_an_instant_between_samples(states):
    rng, instant = np.random.default_rng(states), 83.37
    first, second = rng.normal(size=(2, states, states)) * 0.003
    before = rng.normal(size=states)
    x = [expm((first if k < instant else second) * (k - instant)) @ before for k in range(201)]
    assert switching_instant(first, second, np.array(x)) == pytest.approx(instant, abs=0.02)


def test_the_explicit_instant_follows_a_random_system():
    model = random_model(0, 4, 4, 0, 3, "continuous")
    score, _ = watch_simulation(model, NAME, 7000, settings={"instant": "explicit"}, substeps=4)
    assert (score.missed, score.false) == (0, 0)
    assert max(score.time_errors) <= 1.1 * PERIOD


@pytest.mark.parametrize("model", [MODEL, machine("fan")], ids=["one output", "inputs"])
def test_the_explicit_instant_is_refused_where_its_assumptions_fail(model):
    with pytest.raises(AssumptionError, match=r"whole state is measured.* with .*leave out the setting"):
        create_estimator(model, NAME, {"instant": "explicit"})


@pytest.mark.parametrize("mode", range(3))
def test_the_state_kernel_is_that_of_section_5_1(mode):
    """y = integral of (4 s g'(t - s) + (2 a1 s - 2) g(t - s)) y(s) / t^2, for the impulse response g."""
    period, t = 0.001, 0.8
    estimator = create_estimator(changed(MODEL, min_dwell=None), NAME, {"window": t})
    A, s = np.array([*MODEL.modes.values()][mode].A), (np.arange(800) + 1) * period
    companion = np.array([[0, 1], [-np.linalg.det(A), np.trace(A)]])
    g, slope = powers(expm(companion * period), len(s))[::-1, :, 1].T
    expected = (4 * s * slope + (-2 * np.trace(A) * s - 2) * g) / t**2 * period
    ours = estimator.filters.states[mode, 0, 1::2]
    np.testing.assert_allclose(ours, expected, atol=0.02 * np.abs(expected).max())


def test_the_residual_kernel_is_the_characteristic_polynomial_on_a_bump():
    estimator = create_estimator(changed(MODEL, min_dwell=None), NAME, {"window": 0.8})
    bump, s = np.polynomial.Polynomial.fromroots([0, 0, 0.8, 0.8]), (np.arange(800) + 0.5) * 0.001
    # Mode 3 has p = x^2 - 2 x - 5.
    expected, ours = (bump.deriv(2) + 2 * bump.deriv() - 5 * bump)(s), estimator.filters.residuals[2, 0, 1::2]
    assert abs(expected @ ours) / np.linalg.norm(expected) / np.linalg.norm(ours) > 0.9999


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_the_kernels_cancel_the_state_and_the_inputs_and_leave_unit_noise(shape):
    model = random_model(1, *shape)
    estimator = create_estimator(model, NAME)
    noisy, exact = (Simulator(model, 0, Conditions(steady=True, noise_factor=f)).take(8000) for f in (1, 0))
    residuals, states = estimator.filters.residuals[0], estimator.filters.states[0]
    assert np.abs(sliding_sums(residuals, exact)).max() < 1e-5
    assert sliding_sums(residuals, noisy).std(axis=0) == pytest.approx(1, abs=0.25)
    np.testing.assert_allclose(sliding_sums(states, exact), exact.x[estimator.window - 1 :], atol=1e-7)
    estimates = feed(estimator.start(), noisy)[1]
    np.testing.assert_allclose(estimates.state[-5000:], sliding_sums(states, noisy)[-5000:], atol=1e-8)


def test_holes_are_filled_without_a_blackout():
    model = random_model(0, 3, 1, 1, 3, "continuous")
    data = Simulator(model, 0, Conditions(steady=True, empty_cells=0.03)).take(4000)
    estimates = feed(create_estimator(model, NAME).start(), data)[1]
    assert estimates.valid[200:].all()
    assert np.abs(estimates.state - data.x)[200:].max() < 1e-3


def test_the_limit_follows_a_machine_that_is_noisier_than_its_model():
    model = machine("fan")
    data = Simulator(model, 0, Conditions(steady=True, noise_factor=4)).take(20_000)
    findings, estimates = feed(create_estimator(model, NAME).start(), data)
    assert len(findings) == 1
    assert estimates.valid.mean() > 0.85


def test_a_model_whose_integrals_would_exhaust_the_memory_is_refused():
    with pytest.raises(AssumptionError, match="weights for the integrals"):
        create_estimator(random_model(0, 16, 200, 1, 2, "discrete"), NAME)


def test_the_rerun_names_the_papers_modes():
    modes = example.rerun()[0]
    assert modes.paper == modes.ours


class TestAsPublished:
    @pytest.mark.parametrize("model", [FULL, changed(FULL, estimators=None)], ids=["settings", "defaults"])
    @pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-5), (1e-4, 1e-3)])
    def test_the_pairs_detect_name_and_date_the_switches(self, model, noise, tolerance):
        true = example.trajectory(model)
        found = observe(model, NAME, with_noise(true, noise, 1), method="paper")
        assert found.modes == MODES
        assert found.switched == pytest.approx(STARTS, abs=tolerance)
        assert found.detected == pytest.approx(STARTS, abs=0.006)
        right = found.estimates.valid & (found.estimates.mode == true.modes)
        assert np.abs(found.estimates.state - true.x)[right].max() < 1e-7 + 10 * noise

    def test_without_d_no_switch_is_found(self):
        estimator = create_estimator(FULL, NAME, {"method": "paper"})
        estimator.filters.residuals[:] = 0
        assert len(feed(estimator.start(), example.trajectory(FULL))[0]) == 1

    def test_the_wrong_pair_fires_too_but_not_with_its_own_gamma(self):
        A, x = [np.array(mode.A) * 0.001 for mode in FULL.modes.values()], example.trajectory(FULL).x[350:451]
        for other, is_right in ((1, False), (2, True)):
            pair = PairIntegrals(A[0], A[other], len(x), 1)
            D = np.tensordot(pair.D, x)
            assert switching_instant(A[0], A[other], x, 1) == pytest.approx(50, abs=2)
            assert (np.linalg.norm(D - pair.impulse(50, x[50])) < 0.01 * np.linalg.norm(D)) == is_right

    def test_remark_2_lessens_the_noise(self):
        true = example.trajectory(FULL)

        def error(integrations):
            estimator = create_estimator(FULL, NAME, {"method": "paper", "integrations": integrations})
            runs = (feed(estimator.start(), with_noise(true, 1e-4, seed), 0, 500)[0] for seed in range(40))
            return np.std([findings[1].switched for findings in runs])

        assert error(1) < 0.7 * error(0)

    def test_a_spike_is_no_switch_and_a_switch_in_a_gap_is_found_after_it(self):
        measured = with_noise(example.trajectory(FULL), 1e-4, 0)
        measured.y[200, 0] += 0.1
        measured.y[900:1050] = np.nan
        assert observe(FULL, NAME, measured, method="paper").modes == MODES

    @pytest.mark.parametrize("integrations", [0, 1, 2])
    @pytest.mark.parametrize("seed", range(6))
    def test_random_systems_are_followed(self, seed, integrations):
        model, settings = measured_model(seed, 1 + seed), {"method": "paper", "integrations": integrations}
        score, _ = watch_simulation(model, NAME, 7000, seed, settings, substeps=4)
        assert (score.missed, score.false) == (0, 0)
        assert score.found >= 4
        # One state has only its growth to tell the modes apart.
        assert max(score.time_errors) <= (1.1 if seed else 5) * PERIOD
