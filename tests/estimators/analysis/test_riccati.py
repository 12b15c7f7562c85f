import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are

from modewatch_estimators.analysis import riccati
from modewatch_estimators.analysis.evidence import Evidence
from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.kalman_bank.design import BankSettings, design_bank
from tests.support.models import machine


@pytest.fixture
def scipy_gives_up(monkeypatch):
    def refuse(*_, **__):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(riccati, "solve_discrete_are", refuse)


@pytest.mark.parametrize("seed", range(5))
def test_doubling_gives_scipys_solution(scipy_gives_up, seed):
    rng = np.random.default_rng(seed)
    F, C, Q, R = rng.normal(size=(3, 3)), rng.normal(size=(2, 3)), np.diag(rng.random(3)), np.diag([1, 0.1])
    expected = solve_discrete_are(F.T, C.T, Q, R)
    np.testing.assert_allclose(riccati.settled_covariance(F, C, Q, R), expected, rtol=1e-7)


def test_an_unstable_state_that_no_sensor_sees_has_no_solution(scipy_gives_up):
    with pytest.raises(np.linalg.LinAlgError):
        riccati.settled_covariance(np.diag([1.1, 0.5]), np.array([[0.0, 1.0]]), np.eye(2), np.eye(1))


def test_nor_has_a_hidden_swing_that_only_rounding_damps(scipy_gives_up):
    F = np.eye(3) / 2
    F[:2, :2] = expm(np.array([[0, 0.1], [-0.1, 0]])) * (1 - 1e-15)
    with pytest.raises(np.linalg.LinAlgError):
        riccati.settled_covariance(F, np.array([[0.0, 0.0, 1.0]]), np.eye(3), np.eye(1))


DESIGNS = {
    "bank": lambda model: design_bank(model, BankSettings(), []).steady,
    "check": lambda model: [each.gain for each in Evidence(model, Structure(model)).predictors],
    "est-det": lambda model: create_estimator(model, "est-det").detector.L,
    "super-twisting": lambda model: create_estimator(model, "super-twisting", {"decay_rate": 2}).stack.K,
}


@pytest.mark.parametrize("error", [np.linalg.LinAlgError, ValueError])
@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_no_design_depends_on_whether_scipy_gives_up(monkeypatch, design, error):
    expected, refusals = design(machine("kiln")), []

    def refuse(*_, **__):
        refusals.append(error)
        raise error

    monkeypatch.setattr(riccati, "solve_discrete_are", refuse)
    np.testing.assert_allclose(design(machine("kiln")), expected, rtol=1e-5)
    assert refusals
