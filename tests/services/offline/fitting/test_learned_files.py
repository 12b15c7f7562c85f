"""Learned model files: the stored sample, mistakes in one, and simulating from one."""

import numpy as np
import pytest
import yaml

from modewatch import InputError, load_model
from modewatch.offline.fitting.model_text import model_text
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.simulator import Simulator
from modewatch_schemas.model import parse_model
from tests.support.learning import STAGES, Run, chiller, fitted_chiller, fitted_fan, numbered_as
from tests.support.models import as_data
from tests.support.outside import ROOT

SAMPLE = ROOT / "tests" / "samples" / "learned-model-1.yaml"
SECOND = SAMPLE.with_name("learned-model-2.yaml")


def test_format_1_opens_whole_and_is_still_written_so():
    model = load_model(SAMPLE)
    assert as_data(model) == yaml.safe_load(SAMPLE.read_text())
    assert model_text(model) == SAMPLE.read_text()


def test_format_1_keeps_its_meaning():
    model = load_model(SAMPLE)
    run = Run(model, Simulator(model, 0, Conditions(dwell=(100, 200), input_range=(1, 3))).take(3000))
    assert (run.missed, run.false) == (0, 0)
    assert run.accuracy > 0.9


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (("level_rules", 0, "channels", 0), "flwo", "no channel is named"),
        (("level_rules", 0, "units", 0), [1.0], "needs 3"),
        (("output_range",), None, "give output_range"),
        (("output_range", 0), [2.0, 1.0], r"expected \[low, high\]"),
        (("modes", "idle", "level_scores", 0), [1.0], "needs 3"),
        (("modes", "idle", "covariance"), [[1.0, 2.0], [2.0, 1.0]], "not positive definite"),
        (("modes", "idle", "output_lags", 0), [[1.0]], "one per output"),
        (("modes", "idle", "next"), ["runing"], "no mode is named"),
        (("empirical", "repeat_limit"), [3], "one per output"),
        (("empirical", "noise_tracking"), 1.0, "noise_tracking"),
    ],
)
def test_a_mistake_is_named(place, value, message):
    assert_refused(SAMPLE, place, value, message)


def test_format_2_opens_whole_and_keeps_its_meaning():
    model = load_model(SECOND)
    assert as_data(model) == yaml.safe_load(SECOND.read_text())
    assert Run(model, numbered_as(model, STAGES, chiller(3000, 3))).accuracy > 0.99


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (("format",), 1, "no key of format 1"),
        (("format",), 3, "upgrade modewatch"),
        (("classifier",), None, "format 2 needs it"),
        (("classifier", "channels", 0), "pwoer", "no channel is named"),
        (("classifier", "gaussians", 0, "features", 0), 60, "each below 60"),
        (("calibration", "span"), 7, "one of the classifier's spans"),
        (("modes", "off", "scores", "trees"), [[[0, 0.5, 1], [1.0]]], "not a whole tree"),
        (("modes", "off", "scores", "trees"), [[[60, 0.5, 1], [1.0], [2.0]]], "not a whole tree"),
        (("modes", "off", "scores", "gaussians"), [], "one per Gaussian"),
        (("modes", "off", "stays", "exits"), [1], "one per mode"),
        (("modes", "off", "checks", 0, "fast"), [1.0], "one per kind of residual"),
        (("modes", "off", "checks", 0, "partners"), ["flwo"], "no channel is named"),
    ],
)
def test_a_mistake_in_format_2_is_named(place, value, message):
    assert_refused(SECOND, place, value, message)


def assert_refused(sample, place, value, message):
    holder = content = as_data(load_model(sample))
    for key in place[:-1]:
        holder = holder[key]
    holder[place[-1]] = value
    with pytest.raises(InputError, match=message):
        parse_model(content)


def test_the_simulator_follows_the_autoregression():
    model = fitted_fan().model
    data = Simulator(model, 0, Conditions(input_range=tuple(model.input_range[0]), steady=True)).take(5000)
    mode, rows = model.modes["normal"], np.arange(100, 5000)
    errors = data.y[rows] - mode.offset
    errors -= sum(data.y[rows - 1 - i] @ np.transpose(a) for i, a in enumerate(mode.output_lags))
    errors -= sum(data.u[rows - i] @ np.transpose(b) for i, b in enumerate(mode.input_lags))
    np.testing.assert_allclose(errors.var(0), np.diag(mode.covariance), rtol=0.08)


@pytest.mark.parametrize("fitted", [fitted_fan, fitted_chiller])
def test_a_learned_model_follows_its_own_simulation(fitted):
    model = fitted().model
    data = Simulator(model, 0).take(20_000)
    assert Run(model, data).accuracy > 0.9


def test_an_unstable_mode_is_drawn_in():
    content = as_data(load_model(SAMPLE))
    content["modes"]["idle"]["output_lags"] = [[[1.01, 0.0], [0.0, 0.5]]]
    data = Simulator(parse_model(content), 0, Conditions(steady=True)).take(100_000)
    assert np.abs(data.y).max() < 1e5
