import numpy as np
import pytest
from msgspec.structs import replace

from modewatch import InputError
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.learned.training.samples import Samples
from modewatch_estimators.learned.training.teaching.packing import remembered, with_excerpt
from tests.support.learning import fitted_chiller, stored_model
from tests.support.pumps import SUMMER, WINTER, feed, pump, said, taught, winter_model


def odd_samples(rows):
    rng = np.random.default_rng(0)
    labels = np.arange(rows) // 50 % 3 - 1
    y = np.c_[
        (rng.normal(50, 1, rows) * 2).round() / 2 * (labels > 0),
        1e9 + rng.normal(0, 1e-3, rows),
        np.where(rng.random(rows) < 0.1, np.nan, rng.normal(0, 1e-12, rows)),
    ]
    return Samples(np.full((rows, 1), -7.0), y, labels, 2, (0, rows // 2), (0, 1))


def test_an_excerpt_keeps_a_sensors_steps_exactly_and_other_values_within_their_noise():
    samples = odd_samples(1000)
    back = remembered(with_excerpt(winter_model(), samples))
    assert (back.firsts, back.machines) == (samples.firsts, samples.machines)
    assert (back.labels == samples.labels).all()
    assert (back.channels[:, :2] == samples.channels[:, :2]).all()
    np.testing.assert_allclose(back.y[:, 1], samples.y[:, 1], rtol=0, atol=1e-4)
    np.testing.assert_allclose(back.y[:, 2], samples.y[:, 2], rtol=0, atol=1e-13)


def test_an_excerpt_stays_small_however_long_the_training():
    model = with_excerpt(winter_model(), odd_samples(400_000))
    assert len(model.excerpt.data) < 400_000
    assert set(remembered(model).labels.tolist()) == {-1, 0, 1}


@pytest.mark.parametrize(
    "damage",
    [
        {"data": "AAAA"},
        {"data": "é"},
        {"rows": [5, 5, 5]},
        {"rows": [10**12] * 3},
        {"step": [1.0]},
        {"machines": []},
    ],
)
def test_a_damaged_excerpt_is_refused(damage):
    with pytest.raises(InputError, match="the excerpt in the model pump is damaged"):
        remembered(replace(winter_model(), excerpt=replace(winter_model().excerpt, **damage)))


def calibrated(model):
    observer = create_estimator(model).start()
    feed(observer, pump(6, WINTER))
    return observer


def moved(observer, model):
    heir = create_estimator(model)
    return heir.start(calibration=heir.adopt(observer.estimator, observer.calibration()))


def test_a_calibration_comes_back_whole_from_a_taught_model():
    before = calibrated(winter_model())
    after = moved(moved(before, taught().model), winter_model())
    before.estimator.resume(before.memory)
    for name, array in before.calibration().items():
        np.testing.assert_allclose(after.calibration()[name], array, atol=1e-5, err_msg=name)


def test_a_fault_that_stands_at_the_swap_does_not_become_the_baseline():
    rows = pump(6, WINTER, "new_impeller", during=(0, 2500))
    runs = rows["mode"].to_numpy() == "new_impeller"
    assert np.mean(said(taught().model, rows)[runs] == "unknown") < 0.1
    assert np.mean(feed(moved(calibrated(winter_model()), taught().model), rows)[runs] == "unknown") > 0.7


def test_healthy_running_stays_quiet_under_an_adopted_calibration():
    reported = feed(moved(calibrated(winter_model()), taught().model), pump(6, SUMMER))
    assert set(reported) <= {"", "idle", "running"}


def test_only_the_baselines_of_the_same_regressions_are_adopted():
    model, observer = winter_model(), calibrated(winter_model())
    checks = [
        replace(check, level=[check.level[0] + 1, *check.level[1:]]) for check in model.modes["idle"].checks
    ]
    other = replace(model, modes=model.modes | {"idle": replace(model.modes["idle"], checks=checks)})
    assert (moved(observer, other).calibration()["by_mode.samples"] > 0).tolist() == [False, True]
    for stranger in fitted_chiller().model, stored_model("chiller"):
        assert create_estimator(stranger).adopt(observer.estimator, observer.calibration()) is None
        assert observer.estimator.adopt(create_estimator(stranger), {}) is None
