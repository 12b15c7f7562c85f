import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.signal import dlsim

from modewatch.simulation.conditions import Conditions
from modewatch.simulation.simulator import Simulator
from modewatch_estimators.analysis.accumulation import QuadraticEvidence
from modewatch_estimators.analysis.evidence import Evidence, Excitation
from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.base.system import sample_system
from tests.support.hidden_systems import hidden_system, in_other_units, model_of
from tests.support.models import machine

NO_INPUTS = Excitation(np.zeros(0), np.zeros(0))


def evidence_of(model):
    return Evidence(model, Structure(model))


def log_likelihoods(system, j, data):
    """By a plain Kalman predictor."""
    F, G, C, R = system.F[j], system.G[j], system.C[j], system.R[j]
    P = solve_discrete_are(F.T, C.T, system.Q[j], R)
    S = C @ P @ C.T + R
    K = F @ P @ C.T @ np.linalg.inv(S)
    y = data.y - data.u @ system.D[j].T
    drive = data.u @ G.T + system.state_offset[j] + y @ K.T
    innovations = y - dlsim((F - K @ C, np.eye(len(F)), C, 0 * C, 1), drive)[1]
    return -0.5 * (np.sum(innovations @ np.linalg.inv(S) * innovations, axis=1) + np.linalg.slogdet(S)[1])


@pytest.mark.parametrize(
    ("model", "low", "high"),
    [(machine("kiln"), 50, 50), (machine("converter"), 8, 24), (hidden_system(3), 0, 0)],
    ids=["offsets", "moving input", "noise and hidden states"],
)
def test_evidence_is_the_mean_log_likelihood_ratio_of_simulated_samples(model, low, high):
    data = Simulator(model, 0, Conditions(steady=True, input_range=(low, high))).take(30_000)
    own, *others = (log_likelihoods(sample_system(model), j, data)[3000:].mean() for j in range(3))
    excitation = Excitation(np.array([(low + high) / 2]), np.array([(high - low) / 12**0.5]))
    predicted = [evidence_of(model).per_sample(0, j, excitation) for j in (1, 2)]
    assert predicted == pytest.approx(own - np.array(others), rel=0.15)


def test_noise_alone_tells_two_levels_of_noise_apart():
    model = model_of([{"A": [[0]], "C": [[gain]]} for gain in (1, 2)], "discrete", noise=noise(1, 0))
    assert evidence_of(model).per_sample(1, 0, NO_INPUTS) == pytest.approx((4 - 1 - np.log(4)) / 2, rel=1e-4)


def noise(process, sensor, states=1):
    return {"process_std": [process] * states, "sensor_std": [sensor]}


def test_an_offset_in_white_noise_takes_the_textbook_number_of_samples():
    modes = [{"A": [[0]], "C": [[0]], "output_offset": [offset]} for offset in (0, 0.1)]
    evidence = evidence_of(model_of(modes, "discrete", noise=noise(0, 1)))
    assert evidence.samples_needed(0, 1, 0, 20.001, NO_INPUTS) == 4001


def test_a_jump_is_evidence_though_the_modes_are_alike():
    mode = {"A": [[-1]], "C": [[1]], "state_offset": [1]}
    evidence = evidence_of(model_of([mode | {"jump": [[0]]}, mode], noise=noise(0.1, 0.01)))
    assert evidence.per_sample(1, 0, NO_INPUTS) == 0
    assert evidence.samples_needed(0, 1, 0, 20, NO_INPUTS) == 1
    assert evidence.samples_needed(1, 0, 1, 20, NO_INPUTS) == np.inf


def test_one_mode_in_other_coordinates_gives_no_evidence():
    modes = [{"A": [[-1]], "C": [[sign]], "state_offset": [1e4 * sign]} for sign in (1, -1)]
    assert evidence_of(model_of(modes, noise=noise(0.1, 0.01))).per_sample(1, 0, NO_INPUTS) == 0


@pytest.mark.parametrize("process", [0, 0.1])
@pytest.mark.parametrize("seed", range(5))
def test_the_predictor_of_an_unstable_mode_is_scipys(seed, process):
    rng = np.random.default_rng(seed)
    modes = [{"A": rng.normal(0, 3, (5, 5)), "C": rng.normal(size=(1, 5))}]
    model = model_of(modes, noise=noise(process, 0.01, 5))
    system, unit = sample_system(model), Structure(model).units.output
    P = solve_discrete_are(system.F[0].T, system.C[0].T, system.Q[0], system.R[0])
    expected = system.C[0] @ P @ system.C[0].T + system.R[0]
    np.testing.assert_allclose(evidence_of(model).predictors[0].covariance * unit**2, expected, rtol=1e-5)


def test_units_do_not_matter():
    model, excitation = machine("kiln"), Excitation(np.array([60.0]), np.array([20.0]))
    plain, other = evidence_of(model), evidence_of(in_other_units(model, [1e-9, 1e9, 1], [1e8, 1e-8]))
    assert other.per_sample(1, 0, excitation) == pytest.approx(plain.per_sample(1, 0, excitation))
    assert len({e.samples_needed(0, 1, 0, 20, excitation) for e in (plain, other)}) == 1


@pytest.mark.parametrize("needed", [0.1, 7, 500])
def test_doubling_agrees_with_adding_sample_by_sample(needed):
    run = QuadraticEvidence(np.array([[0.9, 0.1], [0, 1]]), np.diag([0.05, 0]), np.diag([1.0, 0]), 0.01)
    moments = start = np.diag([0.0, 1])
    total = samples = 0
    while total < needed:
        total, samples, moments = total + run.evidence(moments), samples + 1, run.after(moments)
    assert run.samples_until(needed, start) == samples
