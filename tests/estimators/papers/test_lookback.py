"""The fit that est-det, super-twisting and algebraic share, against dense linear algebra."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from modewatch.simulation.simulator import Simulator
from modewatch_estimators.analysis.units import natural_units
from modewatch_estimators.papers.lookback.affine import affine_system
from modewatch_estimators.papers.lookback.fit import ModeFit
from modewatch_estimators.papers.lookback.gains import decaying_gain
from tests.support.random_systems import random_model, small_model

COUNT, SWITCH = 40, 23
DELAYS = [{"A": [[a, 1], [0, 0]], "B": [[0], [0.1]], "C": [[1, 0]]} for a in (0.5, 0.6)]


def responses(system, modes, drives):
    """The stacked outputs for the inputs, and their matrices for the first state and the disturbances."""
    n = system.F.shape[1]
    forced, free, disturbed, rows = np.zeros(n), np.eye(n), np.zeros((n, n * len(modes))), []
    for k, mode in enumerate(modes):
        F, C = system.F[mode], system.C[mode]
        rows.append((C @ forced + system.D[mode] @ drives[k], C @ free, C @ disturbed))
        forced, free, disturbed = F @ forced + system.G[mode] @ drives[k], F @ free, F @ disturbed
        disturbed[:, k * n : (k + 1) * n] = system.W[mode]
    return [np.concatenate(part) for part in zip(*rows, strict=True)]


def dense_score(system, modes, samples):
    """-2 log likelihood, with a flat prior on the first state."""
    drives, y = np.split(samples, [system.G.shape[2]], axis=1)
    kept = ~np.isnan(y.ravel())
    forced, free, disturbed = (part[kept] for part in responses(system, modes, drives))
    root = np.linalg.cholesky(disturbed @ disturbed.T + np.diag(system.sigma[modes].ravel()[kept] ** 2))
    free, rest = np.linalg.solve(root, free), np.linalg.solve(root, y.ravel()[kept] - forced)
    cost = np.linalg.lstsq(free, rest)[1].sum()
    return cost + 2 * np.log(root.diagonal()).sum() + np.linalg.slogdet(free.T @ free)[1]


def measured(model, modes):
    """Samples with a little less noise than the model states, and two holes."""
    system, rng = affine_system(model, natural_units(model)), np.random.default_rng(1)
    drives = np.c_[Simulator(model).take(COUNT).u, np.ones(COUNT)]
    forced, free, disturbed = responses(system, modes, drives)
    noise = disturbed @ rng.normal(size=disturbed.shape[1]) + rng.normal(0, system.sigma[modes].ravel())
    y = (forced + free.sum(axis=1) + 0.7 * noise).reshape(COUNT, -1)
    y[[5, 30], 0] = np.nan
    return system, np.c_[drives, y]


MODELS = {
    "one output": lambda: random_model(0, 3, 1, 1, 3, "discrete", noise=0.1),
    "own sensors": lambda: random_model(1, 3, 2, 2, 3, "continuous", noise=0.1),
    "singular": lambda: small_model(*DELAYS, time="discrete", noise=0.01),
}


@pytest.mark.parametrize("name", MODELS)
def test_comparing_modes_is_generalised_least_squares(name):
    system, samples = measured(MODELS[name](), [1] * COUNT)
    expected = np.array([dense_score(system, [mode] * COUNT, samples) for mode in range(len(system.F))])
    likelihoods = ModeFit(system, COUNT, continuous=False).compare(samples)
    assert expected.max() - expected.min() > 5
    np.testing.assert_allclose(likelihoods.scores, expected - expected.min(), rtol=2e-3, atol=0.02)


@pytest.mark.parametrize("name", MODELS)
def test_locating_a_switch_tries_every_mode_and_sample(name):
    system, samples = measured(MODELS[name](), [0] * SWITCH + [1] * (COUNT - SWITCH))
    scores = np.array(
        [
            [dense_score(system, [0] * c + [mode] * (COUNT - c), samples) for c in range(COUNT)]
            for mode in range(len(system.F))
        ]
    )
    likelihoods = ModeFit(system, COUNT, continuous=False).locate(samples, 0, COUNT - 1)
    np.testing.assert_allclose(likelihoods.scores, scores.min(axis=1) - scores.min(), rtol=2e-3, atol=0.02)
    assert likelihoods.times[1] == scores[1].argmin()


def test_too_few_readings_give_no_mode_a_lead():
    system, samples = measured(MODELS["one output"](), [1] * COUNT)
    samples[5:, -1] = np.nan
    assert not ModeFit(system, COUNT, continuous=False).compare(samples).is_decisive


def test_a_gain_makes_every_error_decay_at_half_the_rate_or_more():
    turn = np.array([[np.cos(0.01), np.sin(0.01)], [-np.sin(0.01), np.cos(0.01)]])
    F, C = block_diag(turn, 1.01), np.array([[1.0, 0, 1]])
    L = decaying_gain(F, C, np.zeros((3, 3)), rate=0.05)
    assert np.abs(np.linalg.eigvals(F - L @ C)).max() <= np.exp(-0.025)
