"""`bank` on a machine that is not quite its model: as written, and with the keys that say how."""

import numpy as np
import pytest

from benchmarks.scoring import score_estimator
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.simulator import Simulator
from modewatch_estimators.base.findings import UNKNOWN, Switch
from modewatch_estimators.base.interface import AssumptionError
from modewatch_estimators.base.registry import ESTIMATOR_NAMES, create_estimator
from modewatch_schemas.errors import FieldError
from tests.support.conformance import Case, Conformance
from tests.support.models import as_data, changed, machine
from tests.support.random_systems import small_model
from tests.support.real_plants import KEYS, fan, real_fan

ALL_KEYS = (
    KEYS["load"]
    | KEYS["delay"]
    | KEYS["switch"]
    | {
        "sensors": {
            "current": {"bias": 0.6, "filter": 0.004, "hum": {"frequency": 50, "amplitude": 0.4}},
            "speed": {"filter": 0.004},
        }
    }
)
ALL_DEFECTS = ("load", "delay", "bias", "filter", "hum")
# A hot winding has 12% more R. With a tolerance near that, no method could name the first mode.
SHARES = dict.fromkeys(fan().parameters, 0.1) | {"R": 0.02}
TOLERANCES = {
    "parameters": {key: {"value": v, "tolerance": SHARES[key]} for key, v in fan().parameters.items()}
}


def switches(findings):
    return [finding for finding in findings if isinstance(finding, Switch)]


def observe(model, data):
    return create_estimator(model).start().process(data.u, data.y)


def held(estimates, data):
    return ((estimates.lo <= data.x) & (data.x <= estimates.hi))[estimates.valid].mean(0)


class TestConformance(Conformance):
    @pytest.fixture(scope="class")
    @classmethod
    def case(cls):
        model = changed(fan(), **KEYS["filter"] | KEYS["switch"], input_delay={"voltage": 0.0045})
        return Case("bank", model, Simulator(model, 3, Conditions(dropouts=3e-4)).take(5000))


@pytest.mark.parametrize("defect", ["colour", "bias", "hum", "load", "switch", "noise"])
def test_a_model_holds_as_written(defect):
    score, _ = score_estimator(fan(), "bank", real_fan(defect, samples=18_000))
    assert score.switches >= 15
    assert (score.missed, score.false) == (0, 0)


def test_a_fault_is_still_unknown_behind_coloured_noise():
    data = real_fan("colour")
    y = data.y + [1.5, 0] * (np.arange(len(data.y)) >= 5600)[:, None]
    _, estimates = observe(fan(), data._replace(y=y))
    assert not (estimates.mode[:5600] == UNKNOWN).any()
    assert (estimates.mode[5900:] == UNKNOWN).mean() > 0.95


def test_the_keys_mend_what_a_model_without_them_fails_on():
    data, model = real_fan(*ALL_DEFECTS), changed(fan(), **ALL_KEYS)
    assert score_estimator(fan(), "bank", data)[0].missed > 3
    score, _ = score_estimator(model, "bank", data)
    assert (score.missed, score.false) == (0, 0)
    estimates = observe(model, data)[1]
    assert estimates.state.shape == data.x.shape
    assert held(estimates, data).min() > 0.95


def test_the_states_that_keys_add_have_a_limit():
    def humming(count):
        hums = {f"y{i}": {"hum": {"frequency": 5, "amplitude": 1}} for i in range(count)}
        return small_model({"A": [[-1, 0], [0, -2]], "C": [[1, 1]] * count}, sensors=hums)

    assert len(humming(63).sensors) == 63
    with pytest.raises(FieldError, match=r"sensors: .* 130 states, above the limit of 128"):
        humming(64)


def test_the_simulator_honours_the_keys():
    model = changed(fan(), **ALL_KEYS)
    data = Simulator(model, 1).take(9000)
    assert score_estimator(fan(), "bank", data)[0].missed > 2
    assert score_estimator(model, "bank", data)[0].missed == 0


def test_tolerances_let_an_asset_differ_by_far_more_than_the_default():
    data = real_fan("gain")
    score, share = score_estimator(changed(fan(), **TOLERANCES), "bank", data, {"model_tolerance": 0})
    assert (score.missed, score.false) == (0, 0)
    assert share > 0.95
    without, _ = score_estimator(fan(), "bank", data, {"model_tolerance": 0})
    assert np.median(without.delays) > 3 * np.median(score.delays)


@pytest.mark.parametrize("keys", [{}, {"sensors": {"current": {"bias_std": 0.5}}}])
def test_intervals_hold_the_state_under_a_bias(keys):
    data = real_fan("bias")
    assert held(observe(changed(fan(), **keys), data)[1], data).min() > 0.95


@pytest.mark.parametrize("seed", range(4))
def test_intervals_hold_a_hidden_state_of_a_machine_whose_gains_are_off(seed):
    data = Simulator(machine("kiln"), seed, Conditions(model_error=0.03)).take(8000)
    assert held(observe(machine("kiln"), data)[1], data).min() > 0.95


@pytest.mark.parametrize("name", ["kiln", "compressor", "fan"])
def test_intervals_are_no_wider_than_needed_on_a_machine_that_is_its_model(name):
    data = Simulator(machine(name), 0).take(12_000)
    estimates = observe(machine(name), data)[1]
    errors, halves = (each[4000:] for each in (estimates.state - data.x, estimates.hi - estimates.state))
    assert (np.median(halves, 0) < 2 * 2.576 * np.sqrt(np.mean(errors**2, 0))).all()


def test_a_calibration_passes_to_another_model_only_while_their_shared_modes_are_the_same():
    def heir(**changes):
        return create_estimator(changed(fan(), **changes))

    modes, data = as_data(fan())["modes"], Simulator(fan(), 2, Conditions(model_error=0.02)).take(4000)
    old = heir(modes={name: modes[name] for name in ("normal", "damper_closed")}).start()
    old.process(*Simulator(fan(), 2, Conditions(model_error=0.02, steady=True)).take(4000)[:2])
    calibration = old.calibration()
    assert np.abs(calibration["parameters"]).max() > 0.5

    larger = heir(min_dwell=0.2)
    new = larger.start(use_initial=False, calibration=larger.adopt(old.estimator, calibration))
    np.testing.assert_array_equal(new.memory.parameters, calibration["parameters"])
    assert np.mean(new.process(data.u, data.y)[1].mode == data.modes) > 0.95
    for changes in KEYS["bias"], KEYS["delay"], KEYS["colour"], TOLERANCES:
        assert heir(**changes).adopt(old.estimator, calibration) is None
    assert larger.adopt(create_estimator(fan(), "hybrid"), calibration) is None


def test_a_stated_error_of_the_state_widens_its_interval():
    estimates = observe(changed(fan(), state_error=[0, 10]), real_fan())[1]
    widths = (estimates.hi - estimates.lo)[-1]
    assert widths[0] < 1
    assert widths[1] == pytest.approx(2 * 2.576 * 10, rel=0.01)


def test_unknown_ends_although_no_mode_lasts_as_long_as_its_probation():
    data, rows = real_fan(samples=18_000), np.arange(18_000)
    bursts = (rows > 1000) & (rows < 9000) & (rows % 900 > 800)
    findings, estimates = observe(
        fan(), data._replace(y=data.y + [3, 0] * (np.sin(rows / 3) * bursts)[:, None])
    )
    assert sum(finding.mode == UNKNOWN for finding in switches(findings)) <= 4
    assert estimates.mode[8999] == UNKNOWN
    assert np.mean(estimates.mode[11_500:] == data.modes[11_500:]) > 0.95


def test_a_calibration_that_a_repair_has_made_wrong_does_not_keep_an_asset_unknown():
    model, steady = machine("converter"), Conditions(steady=True)
    worn = as_data(model)["modes"]
    for mode in worn.values():
        mode["B"] = [[190], [0]]
    before, after = (Simulator(each, 1, steady).take(6000) for each in (changed(model, modes=worn), model))
    observer = create_estimator(model).start()
    observer.process(before.u, before.y)
    assert [finding.mode for finding in observer.process(after.u, after.y)[0]] == [UNKNOWN, 0]


@pytest.mark.parametrize(
    ("added", "words"),
    [
        (lambda k, rng: 2.0, "too high"),
        (lambda k, rng: rng.normal(0, 2, len(k)), "more noise"),
        (lambda k, rng: 2 * np.sin(k / 1.5), "hum"),
    ],
)
def test_unknown_names_the_channel_and_hints_at_the_cause(added, words):
    data, rows = (
        Simulator(fan(), 0, Conditions(steady=True, input_hold=(900, 900))).take(2600),
        np.arange(400),
    )
    data.y[2200:, 0] += added(rows, np.random.default_rng(0))
    lost = switches(observe(fan(), data)[0])[1]
    assert lost.mode == UNKNOWN
    assert lost.misfits[0].output == 0
    assert abs(lost.misfits[0].seen - lost.misfits[0].expected) > 1
    assert lost.diagnosis.startswith("current")
    assert words in lost.diagnosis


def test_it_gives_the_outputs_that_it_expected_and_what_it_measured():
    observer, data = create_estimator(fan()).start(), real_fan("noise")
    errors = observer.process(data.u, data.y)[1].expected - data.y
    assert np.nanmedian(np.abs(errors), 0) == pytest.approx([0.36, 1.1], rel=0.15)
    entries = observer.estimator.describe_calibration(observer.memory).entries
    assert [each.value for each in entries if each.quantity == "noise"] == pytest.approx([0.5, 1.5], rel=0.2)


@pytest.mark.parametrize("name", [name for name in ESTIMATOR_NAMES if name != "bank"])
@pytest.mark.parametrize(
    ("keys", "named"),
    [
        (KEYS["delay"], "input_delay.voltage"),
        (KEYS["filter"], "sensors.current.filter"),
        (KEYS["hum"], "sensors.current.hum"),
        (KEYS["load"], "disturbances.w"),
        (KEYS["switch"], "switch_time"),
        (TOLERANCES, "parameters.R.tolerance"),
    ],
)
def test_an_estimator_refuses_by_name_a_key_that_it_cannot_honour(name, keys, named):
    with pytest.raises(AssumptionError, match=f"{name} cannot honour {named}"):
        create_estimator(changed(fan(), **keys), name)
