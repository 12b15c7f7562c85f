"""`bank` on learned models of both formats: conformance, plain versions of kernels, and dirty data."""

import msgspec
import numpy as np
import pytest
from scipy.stats import multivariate_t

from modewatch_estimators.base.findings import UNKNOWN
from modewatch_estimators.learned.bank.arx import arx_of
from modewatch_estimators.learned.bank.classifier import classifier_of, classify
from modewatch_estimators.learned.bank.constants import DEGREES_OF_FREEDOM
from modewatch_estimators.learned.bank.history import new_history
from modewatch_estimators.learned.bank.prediction import predict
from modewatch_estimators.learned.outlook import separations
from modewatch_schemas.model import parse_model
from tests.support.conformance import Case, Conformance
from tests.support.learning import (
    FAN_MODES,
    STAGES,
    Run,
    chiller,
    fan,
    fitted_chiller,
    fitted_fan,
    numbered_as,
    stored_model,
)
from tests.support.models import as_data, machine


@pytest.fixture(scope="module", params=["format 1", "format 2"])
def model(request):
    return stored_model("fan") if request.param == "format 1" else fitted_fan().model


@pytest.fixture(scope="module", params=["format 1", "format 2"])
def chiller_model(request):
    return stored_model("chiller") if request.param == "format 1" else fitted_chiller().model


def fan_for(model, samples=30_000, seed=2, **conditions):
    return numbered_as(model, FAN_MODES, fan(samples, seed, **conditions))


def chiller_for(model, samples=3000, seed=2):
    return numbered_as(model, STAGES, chiller(samples, seed))


def tank(**keys):
    """A model that is written by hand, and so has no measured limits."""
    modes = {
        name: {"offset": [level / 2], "output_lags": [[[0.5]]], "covariance": [[1.0]]}
        for name, level in (("low", 0), ("middle", 4), ("high", 8))
    }
    head = {"format": 1, "kind": "autoregressive", "name": "tank", "sample_period": 1, "outputs": ["level"]}
    return parse_model({**head, "modes": modes, **keys})


def tank_samples(modes, seed=0):
    y = np.random.default_rng(seed).normal(size=(len(modes), 1)) + 2.0 * modes[:, None]
    for k in range(1, len(y)):
        y[k] += 0.5 * y[k - 1]
    return chiller(len(y), 0)._replace(y=y, modes=modes)


class TestByDynamics(Conformance):
    @pytest.fixture(scope="class")
    @classmethod
    def case(cls, model):
        return Case("bank", model, fan_for(model, 9000))


class TestByLevels(Conformance):
    @pytest.fixture(scope="class")
    @classmethod
    def case(cls, chiller_model):
        return Case("bank", chiller_model, chiller_for(chiller_model, 900))


@pytest.mark.parametrize("tracking", [0.0, 0.1])
def test_the_likelihoods_equal_a_plain_version(model, tracking):
    data, arx = fan_for(model, 300, steady=True), arx_of(model)
    arx = arx._replace(noise_tracking=tracking, interval=np.full(2, 1e3))
    seen = predict(arx, new_history(arx), data.u, data.y)
    noise, compared = np.ones(3), 0
    for k in range(arx.memory, 300):
        plain, sizes = np.empty(3), np.empty(3)
        for j, mode in enumerate(model.modes.values()):
            mean = mode.offset + sum(a @ data.y[k - 1 - i] for i, a in enumerate(mode.output_lags))
            mean += sum(b @ data.u[k - i] for i, b in enumerate(mode.input_lags))
            np.testing.assert_allclose(seen.predicted[k, j], mean, rtol=1e-9, atol=1e-9)
            shape = np.multiply(mode.covariance, min(noise[j], 2 * noise.min()))
            plain[j] = multivariate_t.logpdf(data.y[k], mean, shape, DEGREES_OF_FREEDOM)
            sizes[j] = (data.y[k] - mean) @ np.linalg.solve(mode.covariance, data.y[k] - mean) / 2
        noise += tracking * (sizes.clip(0.01, 100) - noise)
        np.testing.assert_allclose(seen.misfit[k], sizes, rtol=1e-6)
        np.testing.assert_allclose(seen.likelihood[k], plain - plain.max(), atol=1e-6)
        compared += 1
    assert compared > 200


def test_the_level_scores_equal_a_plain_version():
    content, rng = as_data(stored_model("chiller")), np.random.default_rng(0)
    units, weights = rng.normal(size=(4, 5)), rng.normal(size=(3, 7))
    content["level_rules"] = [{"channels": ["weather", "flow"], "units": units.tolist()}]
    for mode, row in zip(content["modes"].values(), weights, strict=True):
        mode["level_scores"] = [row.tolist()]
    model, data = parse_model(content), chiller(200, 1)
    arx = arx_of(model)
    history = new_history(arx)
    seen = predict(arx, history, data.u, data.y)
    scores = classify(classifier_of(model), arx, history.places, data.u, data.y, seen)
    z = np.column_stack([np.interp(data.y[:, c], model.output_range[c], [-1, 1]) for c in (2, 1)])
    hidden = np.maximum(np.c_[np.ones(200), z, np.r_[z[:1], z[:-1]]] @ units.T, 0)
    np.testing.assert_allclose(scores, np.c_[np.ones(200), z, hidden] @ weights.T, atol=1e-9)


@pytest.mark.parametrize("seed", [2, 3])
def test_spikes_and_gaps_raise_no_event(model, seed):
    run = Run(model, fan_for(model, seed=seed, spikes=0.002, empty_cells=0.01, dropouts=0.0003))
    assert (run.missed, run.false, run.faults) == (0, 0, [])


def test_a_steady_machine_raises_no_event(model):
    run = Run(model, fan_for(model, 300_000, steady=True))
    assert (len(run.switches), run.faults) == (1, [])


def test_more_noise_than_in_training_is_no_new_mode(model):
    run = Run(model, fan_for(model, noise_factor=1.5))
    assert run.missed == 0
    assert run.false <= 1


def test_a_mode_that_was_never_seen_is_unknown(model):
    weak_field = msgspec.structs.replace(machine("fan").modes["normal"], A=[[-75, -7], [28, -2.5]])
    data = fan_for(model, fault=weak_field)
    run = Run(model, data)
    unknown = [switch for switch in run.switches if switch.mode == UNKNOWN]
    assert len(unknown) >= 4
    assert all(switch.evidence for switch in unknown)
    assert np.mean(run.estimates.mode[data.modes == -1] == UNKNOWN) > 0.85, "no stretch of it may go unseen"
    assert run.missed == 0
    assert run.false <= 1


def test_unknown_ends_though_rows_are_missing():
    data = tank_samples(np.repeat([0, 9, 1], 500))
    data.y[::20] = np.nan
    assert [switch.mode for switch in Run(tank(), data).switches][-2:] == [UNKNOWN, 1]


def test_events_carry_confidence_evidence_and_the_time_of_the_switch(model):
    data = fan_for(model)
    switches, starts = Run(model, data).switches[1:], np.flatnonzero(np.diff(data.modes)) + 1
    assert all(0 < switch.confidence <= 1 and switch.evidence for switch in switches)
    confidences = [switch.confidence for switch in switches]
    assert min(confidences) > 0.99 if model.format == 1 else np.median(confidences) > 0.95
    errors = np.abs([switch.switched for switch in switches] - starts)
    assert np.median(errors) < np.median([switch.index for switch in switches] - starts) / 2


@pytest.mark.parametrize("output", [0, 1])
@pytest.mark.parametrize(("state", "value"), [("frozen", None), ("frozen", -9999.0), ("dead", np.nan)])
def test_a_broken_sensor_is_a_sensor_event_and_tracking_goes_on(model, output, state, value):
    data = fan_for(model)
    data.y[5000:20_000, output] = data.y[5000, output] if value is None else value
    run = Run(model, data)
    assert [(fault.channel, fault.state) for fault in run.faults] == [(1 + output, state), (1 + output, "ok")]
    assert run.faults[0].since == 5000
    assert run.faults[0].index < 5060
    assert np.mean(run.estimates.mode[5000:20_000] == data.modes[5000:20_000]) > 0.8
    # On one sensor two of the modes look alike, and the quicker format 2 takes one for the other once more.
    assert run.false <= (1 if model.format == 1 else 2)


def test_a_dead_input_is_a_sensor_event_and_no_mode_change(model):
    data = fan_for(model, 10_000, steady=True)
    data.u[3000:6000] = np.nan
    run = Run(model, data)
    assert [(fault.channel, fault.state) for fault in run.faults] == [(0, "dead"), (0, "ok")]
    assert len(run.switches) == 1


def test_a_spare_rule_takes_over_from_a_frozen_level_sensor(chiller_model):
    model = chiller_model
    data = chiller_for(model)
    data.y[1000:, 0] = 1000.0
    run = Run(model, data)
    assert [(fault.channel, fault.state) for fault in run.faults] == [(0, "frozen")]
    assert np.mean(run.estimates.mode[1020:] == data.modes[1020:]) > 0.98


def test_a_machine_that_rests_at_zero_is_not_frozen(chiller_model):
    model = chiller_model
    run = Run(model, numbered_as(model, STAGES, chiller(3000, 2, dwell=(3000, 3001))))
    assert (len(run.switches), run.faults) == (1, [])


def test_the_intervals_of_missing_values_hold_them(model):
    data = fan_for(model)
    holes = np.random.default_rng(0).random(data.y.shape) < 0.05
    estimates = Run(model, data._replace(y=np.where(holes, np.nan, data.y))).estimates
    held = ((estimates.lo <= data.y) & (data.y <= estimates.hi))[holes & estimates.valid[:, None]]
    assert 0.97 < held.mean() < 0.999


def test_false_events_stay_below_the_rate_that_was_asked_for():
    data, counts = tank_samples(np.ones(2 * 86_400, np.int64)), {}
    for rate in (1000, 100, 1):
        counts[rate] = len(Run(tank(), data, false_events_per_day=rate).switches) - 1
        assert counts[rate] <= 2 * rate
    print({rate: count / 2 for rate, count in counts.items()})
    assert counts[1000] > counts[100] > counts[1]


def test_fewer_false_events_cost_delay(model):
    data = fan_for(model)
    usual, strict = Run(model, data), Run(model, data, false_events_per_day=1e-6)
    assert strict.missed == 0
    assert strict.accuracy < usual.accuracy


def test_next_and_min_dwell_are_honoured():
    data = tank_samples(np.repeat([0, 1, 2, 1, 0], [200, 200, 40, 200, 200]))
    assert [switch.mode for switch in Run(tank(), data).switches] == [0, 1, 2, 1, 0]
    patient = Run(tank(min_dwell=100), data).switches
    assert np.diff([switch.switched for switch in patient]).min() >= 100
    content = as_data(tank())
    content["modes"]["middle"]["next"] = ["low"]
    modes = [switch.mode for switch in Run(parse_model(content), data).switches]
    assert modes[:2] == [0, 1]
    assert modes[2] != 2


def test_the_model_says_how_far_apart_its_modes_lie():
    delays = {(pair.previous, pair.mode): pair.delay for pair in separations(tank())}
    assert len(delays) == 6
    assert 3 <= delays["low", "high"] < delays["low", "middle"] < 30
