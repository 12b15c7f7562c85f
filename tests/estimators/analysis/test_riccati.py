import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from modewatch_estimators.analysis import riccati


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
