import numpy as np
import pytest
from scipy.integrate import solve_ivp

from modewatch import simulate
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.score import Truth, score_events
from modewatch.simulation.simulator import Simulator
from modewatch_estimators.base.findings import UNKNOWN
from modewatch_estimators.base.system import mode_arrays
from modewatch_schemas.errors import InputError
from modewatch_schemas.event import ModeChange
from tests.support.models import as_data, changed, machine
from tests.support.random_systems import small_model


def test_without_noise_it_solves_the_differential_equation():
    kiln = machine("kiln")
    data = Simulator(kiln, 0, Conditions(noise_factor=0, dwell=(10, 20))).take(60)
    assert len(set(data.modes)) == 3
    for k in range(59):
        mode = mode_arrays(kiln)[data.modes[k]]
        drive = mode.B @ data.u[k] + mode.state_offset
        step = solve_ivp(lambda _, x, A=mode.A, f=drive: A @ x + f, (0, 0.1), data.x[k], rtol=1e-10)
        np.testing.assert_allclose(data.x[k + 1], step.y[:, -1], rtol=1e-8)
        np.testing.assert_allclose(data.y[k], mode.C @ data.x[k])


def test_a_seed_repeats_and_another_differs():
    first, again, other = (simulate(machine("fan"), 500, seed=seed).stretch.y for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(("noise", "share"), [("gaussian", 1), ("uniform", 1.01), ("extreme", 1.74)])
def test_sensor_noise_has_the_stated_size(noise, share):
    fan = machine("fan")
    data = Simulator(fan, 0, Conditions(noise=noise)).take(20_000)
    errors = data.y - data.x
    np.testing.assert_allclose(errors.std(0), share * np.array(fan.noise.sensor_std), rtol=0.03)
    assert (np.abs(errors) <= fan.noise.sensor_bound).all() == (noise != "gaussian")


def test_switching_honours_next_and_min_dwell():
    modes = as_data(machine("fan"))["modes"]
    for name, follower in zip(modes, [*list(modes)[1:], "normal"], strict=True):
        modes[name]["next"] = [follower]
    truth = Simulator(changed(machine("fan"), modes=modes)).take(30_000).modes
    switches = np.flatnonzero(np.diff(truth)) + 1
    assert truth[switches].tolist() == [(count + 1) % 3 for count in range(len(switches))]
    assert np.diff(switches).min() >= 400


def test_dirt_and_faults_come_as_asked():
    fault = machine("fan").modes["hot_winding"]
    conditions = Conditions(spikes=0.01, empty_cells=0.05, dropouts=0.001, fault=fault)
    data = Simulator(machine("fan"), 0, conditions).take(50_000)
    dropped = np.isnan(data.u[:, 0])
    assert dropped.mean() == pytest.approx(0.02, rel=0.4)
    assert np.isnan(data.y[~dropped]).mean() == pytest.approx(0.05, rel=0.1)
    assert (np.abs(data.y - data.x) > [1.2, 3.6]).mean() == pytest.approx(0.0093, rel=0.2)
    stretches = data.modes[np.flatnonzero(np.diff(data.modes, prepend=9))]
    assert (stretches[4::4] == UNKNOWN).all()


@pytest.mark.parametrize(
    ("model", "samples", "words"),
    [
        ("fan.yaml", 10, "load_model"),
        (machine("fan"), 1e3, "whole number"),
        (machine("fan"), 0, "at least one"),
    ],
)
def test_what_is_no_model_or_no_count_is_refused(model, samples, words):
    with pytest.raises(InputError, match=words):
        simulate(model, samples)


def test_an_unstable_model_is_refused():
    with pytest.raises(InputError, match="unstable"):
        simulate(small_model({"A": [[50]], "C": [[1]]}), 10_000)


def test_the_score_tells_found_from_false_and_missed():
    def change(previous, mode, at):
        times = {"switched_at": at - 1.0, "detected_at": at, "identified_at": at}
        return ModeChange(format=1, id="", asset="a", estimator="bank", previous=previous, mode=mode, **times)

    truth = Truth().extend(np.arange(40.0), ["a"] * 10 + ["b"] * 10 + ["c"] * 10 + ["a"] * 10)
    events = [change(None, "a", 2), change("a", "b", 13), change("b", "a", 15), change("a", "b", 16)]
    events.append(change("b", "a", 29))
    score = score_events(truth, events, 1.0)
    assert (score.found, score.missed, score.false, score.delays, score.time_errors) == (1, 2, 3, [3], [2])
    assert score_events(truth, events, 1.0, early=1).delays == [3, -1]


@pytest.mark.parametrize("substeps", [1, 4])
def test_a_switch_takes_its_switch_time_however_the_run_is_cut(substeps):
    levels = [{"A": [[-1]], "C": [[0]], "output_offset": [level]} for level in (0, 1)]
    model = small_model(*levels)
    model = changed(model, switch_time=20 * model.sample_period)
    simulator = Simulator(model, 0, Conditions(noise_factor=0, dwell=(50, 50), substeps=substeps))
    y = np.concatenate([simulator.take(count).y[:, 0] for count in (57, 1, 50, 42)])
    rise = np.clip((np.arange(150) - 50 + 1 / substeps) / 20, 0, 1)
    np.testing.assert_allclose(y, rise - np.r_[np.zeros(50), rise[:100]], atol=1e-12)


def test_each_seed_is_an_asset_within_the_tolerances():
    model = changed(
        small_model({"A": [[0]], "C": [[1], [0], [0]]}),
        parameters={"level": {"value": 10, "tolerance": 0.05}},
        modes={"on": {"A": [[0]], "C": [[1], [0], [0]], "output_offset": [0, "level", 0]}},
        outputs=["state", "level", "biased"],
        sensors={"biased": {"bias": 1, "bias_std": 0.2}},
        state_error=[3],
    )
    runs = [Simulator(model, seed, Conditions(noise_factor=0)).take(1) for seed in range(150)]
    drawn = np.array([[run.x[0, 0] - run.y[0, 0], *run.y[0, 1:]] for run in runs])
    assert drawn.std(0) == pytest.approx([3, 0.5, 0.2], rel=0.2)
    assert drawn.mean(0)[1:] == pytest.approx([10, 1], rel=0.05)
