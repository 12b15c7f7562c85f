"""What `bank` keeps of an asset: across a long gap, and across a change of its own constants."""

import numpy as np

from modewatch.simulation.conditions import Conditions
from modewatch.simulation.simulator import Simulator
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.kalman_bank import parameters
from tests.support.models import machine


def calibrated_fan():
    """An observer of a fan that is off its model, and the samples that follow."""
    simulator = Simulator(machine("fan"), 2, Conditions(model_error=0.02, noise_factor=2))
    observer, data = create_estimator(machine("fan")).start(), simulator.take(8000)
    observer.process(data.u, data.y)
    return observer, simulator.take(4000)


def test_a_long_gap_erases_the_tracking_state_and_keeps_the_calibration():
    observer, _ = calibrated_fan()
    resumed = observer.estimator.start(use_initial=False, calibration=observer.calibration())
    before, after = observer.state(), resumed.state()
    fresh = observer.estimator.start(use_initial=False).state()
    for name in "parameters", "parameter_covariance", "noise.ratio":
        assert np.array_equal(after[name], before[name])
        assert not np.allclose(after[name], fresh[name])
    for name in "status.mode", "signal", "covariance", "odds", "past_signals":
        assert np.array_equal(after[name], fresh[name])


def test_a_calibration_under_a_doubtful_name_does_not_outlast_a_gap():
    observer, _ = calibrated_fan()
    observer.state()["status.confidence"][:] = 0.98
    resumed = observer.estimator.start(use_initial=False, calibration=observer.calibration())
    assert not resumed.state()["parameters"].any()


def test_stored_parameters_keep_their_meaning_when_a_constant_changes(monkeypatch):
    observer, later = calibrated_fan()
    monkeypatch.setattr(parameters, "LOSS_SHARE", 0.6)
    restored = create_estimator(machine("fan")).restore(observer.snapshot())
    old, new = observer.state(), restored.state()
    assert not np.allclose(old["parameter_scale"], new["parameter_scale"])
    np.testing.assert_allclose(
        new["parameters"] * new["parameter_scale"], old["parameters"] * old["parameter_scale"]
    )
    expected, got = (each.process(later.u, later.y)[1] for each in (observer, restored))
    assert np.array_equal(got.mode, expected.mode)
    assert np.max(np.abs(got.state - expected.state) / (expected.hi - expected.lo)) < 0.02
