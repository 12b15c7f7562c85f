import numpy as np
import pytest
from scipy.optimize import brentq

from modewatch.offline.papers import super_twisting as example
from modewatch.offline.papers.examples import load_example, observe, with_noise
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.scripted import follow_schedule
from modewatch.simulation.simulator import Simulator
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.base.interface import AssumptionError
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.papers.super_twisting.injection import twist
from modewatch_schemas.errors import FieldError
from tests.support.conformance import feed
from tests.support.models import changed, machine
from tests.support.random_systems import SHAPES, random_model, watch_simulation

NAME = "super-twisting"
NOISE = 1e-4
MODEL = load_example(example.MODEL_PATH)
PLAIN = changed(MODEL, estimators=None)
STARTS = np.array([*example.SCHEDULE][1:])
with_and_without_settings = pytest.mark.parametrize("model", [MODEL, PLAIN], ids=["settings", "defaults"])


@pytest.fixture(scope="module")
def clean():
    return example.trajectory()


def phi(e, mu):
    """(18) and (19)."""
    size = abs(e)
    return np.sign(e) * np.array([size**0.5 + mu * size**1.5, 0.5 + 2 * mu * size + 1.5 * (mu * size) ** 2])


def plain_twist(predicted, integral, a1, a2, mu):
    b = predicted + integral
    if abs(b) <= a2 / 2:
        return predicted, -predicted
    e = brentq(lambda e: e + [a1, a2] @ phi(e, mu) - b, 1e-300 * b, b, xtol=1e-300, maxiter=2000)
    integral -= a2 * phi(e, mu)[1]
    return a1 * phi(e, mu)[0] - integral, integral


@pytest.mark.parametrize("error", [0.0, 5e-5, -2e-4, 1.0, -1e6, 1e12])
@pytest.mark.parametrize("mu", [1e-6, 1.0, 1e3])
def test_the_injection_solves_the_implicit_step(error, mu):
    arguments = error, 1e-5, 0.02, 2e-4, mu
    np.testing.assert_allclose(twist(*arguments), plain_twist(*arguments), rtol=1e-7, atol=1e-12)


def test_the_stack_is_the_papers_in_its_own_coordinates(clean):
    """Observer 1, with z = [x3, x1, x2], through the switch to mode 3."""
    estimator, y = create_estimator(MODEL, NAME), with_noise(clean, NOISE, 0).y[3800:4300]
    T = np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])
    F, L = T @ estimator.system.F[0] @ T.T, estimator.stack.K[0, 2]
    assert np.log(F[0, 0] + L @ F[1:, 0]) / 0.001 == pytest.approx(-5, rel=1e-3)
    assert pytest.approx(-4.3 * np.array([-0.4, 1]) / 1.16, rel=0.01) == L
    z, integrals = np.zeros(3), np.zeros(2)
    for reading in y:
        steps = [plain_twist(z[1 + a] - reading[a], integrals[a], 0.02, 2e-4, 1) for a in range(2)]
        injected, integrals = np.transpose(steps)
        z = F @ (z + np.r_[L @ injected, -injected])
    observer = create_estimator(changed(MODEL, state_bound=None), NAME).start()
    observer.process(np.empty((len(y), 0)), y)
    np.testing.assert_allclose(T @ observer.memory.states[0], z, rtol=1e-6)


def test_the_example_passes_its_check_value(clean):
    assert clean.x[20_000] == pytest.approx([-0.2069, 0.4626, 0.2490], abs=1e-4)


@with_and_without_settings
@pytest.mark.parametrize("seed", range(5))
def test_every_switch_is_named_within_half_a_second_and_none_is_false(model, clean, seed):
    found = observe(model, NAME, with_noise(clean, 1e-4, seed))
    assert found.modes == [*example.SCHEDULE.values()]
    assert (found.identified > STARTS).all()
    assert (found.identified <= STARTS + 0.5).all()
    assert found.switched == pytest.approx(STARTS, abs=0.001)


def test_the_zeroed_residual_is_the_faster_one(clean):
    zeroed, vanishing = (observe(MODEL, NAME, clean, residual=kind) for kind in ("zeroed", "vanishing"))
    assert zeroed.modes == vanishing.modes == [*example.SCHEDULE.values()]
    assert (zeroed.identified - STARTS).mean() < 0.6 * (vanishing.identified - STARTS).mean()


@with_and_without_settings
def test_the_clamp_stops_the_time_to_converge_from_growing_with_the_initial_error(model, clean):
    measured = with_noise(clean, NOISE, 0)
    small, large, huge = (example.convergence_time(model, measured, error) for error in (1, 1e6, 1e12))
    assert small < large < 2.5
    assert huge == pytest.approx(large, abs=0.1)


def test_it_converges_from_1e6_without_a_state_bound_too(clean):
    model = changed(MODEL, state_bound=None, estimators={NAME: {"decay_rate": 10}})
    assert example.convergence_time(model, with_noise(clean, NOISE, 0), 1e6) < 3.5


def test_it_cannot_tell_once_the_state_has_decayed():
    measured = with_noise(
        follow_schedule(MODEL, {0.0: "1"}, [-0.03, -0.01, 0.06], np.empty((70_000, 0))), 1e-4, 0
    )
    found = observe(MODEL, NAME, measured)
    size = np.linalg.norm(measured.x, axis=1)
    assert found.modes == ["1"]
    assert (found.estimates.mode[2000:][size[2000:] > 0.03] == 0).all()
    assert (found.estimates.mode[size < 2e-4] == UNDECIDED).all()
    assert (size < 2e-4).any()
    assert not found.estimates.valid[found.estimates.mode == UNDECIDED].any()


@pytest.mark.parametrize("zeroed", [False, True])
def test_the_residual_of_the_true_mode_has_the_noise_that_the_design_expects(zeroed):
    model = random_model(1, 3, 2, 2, 3, "continuous", noise=1e-2)
    estimator = create_estimator(model, NAME, {"residual": "zeroed" if zeroed else "vanishing"})
    data, observer, squares = Simulator(model, 0, Conditions(steady=True)).take(60_000), estimator.start(), []
    for first in range(0, len(data.y), 100):
        observer.process(data.u[first : first + 100], data.y[first : first + 100])
        squares.append(np.sum((estimator.stack.to_residual[0] @ observer.memory.injections[-1, :2]) ** 2))
    assert np.mean(squares[10:]) == pytest.approx(1, rel=0.2)


def test_the_default_residual_is_the_zeroed_one_where_it_exists():
    assert create_estimator(PLAIN, NAME).zeroed
    assert not create_estimator(machine("converter"), NAME).zeroed
    assert not create_estimator(machine("compressor"), NAME).zeroed


@pytest.mark.parametrize(
    ("name", "complaint"),
    [("converter", "outputs alone, which fails for light_load"), ("compressor", "loaded with unloaded")],
)
def test_a_zeroed_residual_is_refused_where_it_would_be_blind(name, complaint):
    with pytest.raises(AssumptionError, match=f"{complaint}.*set residual to vanishing"):
        create_estimator(machine(name), NAME, {"residual": "zeroed"})


def test_fast_sampling_lengthens_the_default_windows():
    score, _ = watch_simulation(changed(machine("fan"), sample_period=1e-4), NAME, 120_000)
    assert (score.missed, score.false) == (0, 0)


@pytest.mark.parametrize("gain", ["k1", "k2", "mu"])
def test_an_absurd_gain_is_refused(gain):
    with pytest.raises(FieldError, match=gain):
        create_estimator(MODEL, NAME, {gain: 1e300})


def test_the_rerun_names_the_papers_modes():
    modes = [figure for figure in example.rerun() if figure.what.startswith("Modes")]
    assert [figure.ours for figure in modes] == ["1, 3, 2, 1, 2, 3, 1"] * 2


class TestAsPublished:
    @pytest.mark.parametrize("residual", ["zeroed", "vanishing"])
    @pytest.mark.parametrize("model", [MODEL, PLAIN], ids=["settings", "defaults"])
    def test_the_example_is_followed(self, model, clean, residual):
        found = observe(model, NAME, clean, **example.AS_PUBLISHED, residual=residual)
        assert found.modes == [*example.SCHEDULE.values()]
        assert (found.switched >= STARTS).all()
        assert (found.identified <= STARTS + (0.7 if residual == "zeroed" else 2.2)).all()
        assert np.mean(found.estimates.mode == clean.modes) > 0.94

    def test_every_observer_slides_exactly_and_only_the_right_one_needs_no_injection(self, clean):
        """(22), (39) and Lemma 1. Without the sign term the wrong observers would keep an error."""
        trace = example.trace_stack(MODEL, clean)
        stays = np.searchsorted(STARTS, trace.times, "right")
        late = trace.times - np.r_[0, STARTS][stays] > 0.4
        assert np.abs(trace.output_errors[late]).max() < 1e-12
        right = np.eye(3, dtype=bool)[clean.modes[np.rint(trace.times * 1000).astype(int)]]
        assert trace.signals[late][right[late]].max() < 1e-6 * np.median(trace.signals[late][~right[late]])

    def test_the_injection_is_not_the_linear_one_that_ends_an_error_in_one_step(self, clean):
        assert example.sliding_time(MODEL, clean, 1.0) > 0.03

    def test_the_uniform_terms_bound_the_time_to_slide(self, clean):
        first, *later = (example.sliding_time(MODEL, clean, error) for error in (1e2, 1e6, 1e12))
        assert first <= min(later) <= max(later) < 0.3
        assert example.sliding_time(MODEL, clean, 1e4, mu=1e-20) > 3

    def test_no_clamp_pulls_the_start_in(self, clean):
        times = [
            example.convergence_time(MODEL, clean, error, **example.AS_PUBLISHED) for error in (1e2, 1e4)
        ]
        assert times[1] - times[0] == pytest.approx(np.log(100) / 5, rel=0.1)

    def test_the_gains_meet_20_for_a_bound_that_holds(self, clean):
        tables = create_estimator(MODEL, NAME, example.AS_PUBLISHED).tables
        Phi = tables.a2 / 2.2
        assert (tables.a1 > 2 * np.sqrt(Phi)).all()
        # From a corner of the domain, observer 1 in mode 2: how much its integral moves in one step.
        run = follow_schedule(MODEL, {0.0: "2"}, [12, -12, 12], np.empty((600, 0)))
        observer, integrals = create_estimator(MODEL, NAME, example.AS_PUBLISHED).start(), []
        for k in range(len(run.y)):
            feed(observer, run, k, k + 1)
            integrals.append(observer.memory.integrals.copy())
        moved = np.abs(np.diff(integrals[300:], axis=0)).max(axis=(0, 1))
        assert (moved < Phi).all()
        assert (moved > Phi / 100).all()

    @pytest.mark.parametrize("seed", range(4, 7))
    @pytest.mark.parametrize("shape", [shape for shape in SHAPES if shape[-1] == "continuous"], ids=str)
    def test_random_systems_are_followed(self, shape, seed):
        model = changed(random_model(seed, *shape, noise=1e-6), state_bound=[40] * shape[0])
        score, _ = watch_simulation(model, NAME, 7000, seed, {"method": "paper"}, substeps=4)
        assert (score.missed, score.false) == (0, 0)
        assert score.found >= 4
