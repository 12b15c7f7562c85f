"""One model on a fleet of like but unequal machines: calibration, `unknown`, drift, and what is noticed."""

from functools import cache

import msgspec
import numpy as np
import polars as pl
import pytest

import modewatch
from modewatch.simulation.simulator import Stretch
from modewatch_estimators.base.findings import UNKNOWN
from modewatch_estimators.base.registry import create_estimator
from modewatch_estimators.learned.outlook import smallest_changes
from tests.support.learning import Run

MODES, CHANNELS = ["idle", "loaded", "slipping"], ["ambient", "current", "pressure", "oil"]
IDLE, LOADED, SLIPPING = range(3)
CURRENT, PRESSURE, OIL = range(3)
WINTER, SPRING, SUMMER = 5.0, 16.0, 28.0


def blower(number, samples=8000, season=SUMMER, slipping=False, stays=(20, 60)):
    """Each machine has its own gains. A belt that slips takes a fifth off the loaded current."""
    gains, rng = (
        1 + 0.04 * np.random.default_rng(number).normal(size=3),
        np.random.default_rng([number, int(season)]),
    )
    modes = np.repeat(np.arange(samples // stays[0]) % 2, rng.integers(*stays, samples // stays[0]))[:samples]
    modes[(modes == LOADED) & slipping] = SLIPPING
    ambient = season + 3 * np.sin(np.arange(samples) / 300 + number) + rng.normal(0, 0.1, samples)
    current = np.array([30.0, 100.0, 80.0])[modes] - 0.1 * ambient
    y = np.c_[current, np.array([2.0, 7.0, 7.0])[modes], 40 + ambient] * gains
    y += rng.normal(size=y.shape) * [0.6, 0.05, 0.3]
    return Stretch(ambient[:, None], y, modes, y)


def fit_fleet(*machines):
    frames = [
        pl.DataFrame(np.c_[data.u, data.y], CHANNELS).with_columns(
            asset=pl.lit(f"blower-{i}"), time=10.0 * pl.int_range(pl.len()), mode=np.array(MODES)[data.modes]
        )
        for i, data in enumerate(machines)
    ]
    reading = modewatch.ReadOptions(asset_column="asset")
    return modewatch.fit(pl.concat(frames), label="mode", inputs=["ambient"], reading=reading)


@cache
def fitted():
    return fit_fleet(*(blower(number, 3000, WINTER) for number in range(3)))


def with_step(data, output, size, rows, mode=LOADED):
    y = data.y.copy()
    y[rows, output] += size * (data.modes[rows] == mode)
    return data._replace(y=y)


def calibration(run):
    return run.observer.estimator.describe_calibration(run.observer.memory)


def loaded_current(run):
    return next(
        one.value
        for one in calibration(run).entries
        if (one.quantity, *one[2:]) == ("level", "current", "loaded")
    )


def test_fit_validates_on_whole_machines():
    assert "on whole recordings that were left out" in str(fitted())
    assert all(f"blower-{i} " in str(fitted()) for i in range(3))
    assert fitted().accuracy > 0.95


@pytest.mark.parametrize("number", range(3, 11))
def test_another_machine_in_another_season_calibrates_itself(number):
    data = blower(number)
    run = Run(fitted().model, data)
    assert (run.false, run.drifts) == (0, [])
    assert run.accuracy > 0.95
    assert [status.state for status in run.statuses] == ["calibrating", "calibrated"]
    assert loaded_current(run) == pytest.approx(data.y[data.modes == LOADED, CURRENT].mean(), abs=0.3)


@pytest.mark.parametrize("number", range(3, 7))
def test_a_gross_fault_is_quick_names_its_channel_and_ends(number):
    healthy = blower(number)
    start = 4000 + int(np.argmax(np.diff(healthy.modes[4000:]) == 1)) + 1
    run = Run(fitted().model, with_step(healthy, CURRENT, -20, slice(start, 6000)))
    first = next(switch for switch in run.switches if switch.mode == UNKNOWN)
    assert start <= first.index < start + 10
    output, seen, expected = first.misfits[0]
    assert (output, seen - expected) == (CURRENT, pytest.approx(-20, abs=3))
    assert "current is too low" in first.diagnosis
    assert not np.any(run.estimates.mode[6012:] == UNKNOWN)


def test_a_fault_far_outside_the_range_is_unknown_on_a_coarse_sensor_too():
    model, data = fitted().model, blower(4)
    model = msgspec.structs.replace(
        model, empirical=msgspec.structs.replace(model.empirical, repeat_limit=[500] * 3)
    )
    data.y[:, OIL] = np.round(data.y[:, OIL]) + 100 * (np.arange(len(data.y)) >= 4000)
    assert np.mean(Run(model, data).estimates.mode[4010:] == UNKNOWN) > 0.9


def test_a_fault_shows_in_stays_that_are_shorter_than_the_patience():
    model = fit_fleet(*(blower(number, 2000, WINTER, stays=(2, 6)) for number in range(3))).model
    reported = Run(model, with_step(blower(4, stays=(2, 6)), CURRENT, -20, slice(4000, 6000))).estimates.mode
    assert 4000 < np.argmax(reported == UNKNOWN) < 4060
    assert not np.any(reported[6100:] == UNKNOWN)


def test_a_sensor_that_bends_in_another_season_is_no_fault():
    def bent(data):
        heat = data.u[:, 0] + 2 * np.sin(np.arange(len(data.y)) / 40)
        data.y[:, OIL] += heat - data.u[:, 0]
        data.y[:, PRESSURE] += 6 * np.exp(0.02 * heat)
        return data

    model = fit_fleet(*(bent(blower(number, 3000, WINTER)) for number in range(3))).model
    for number in range(3, 7):
        run = Run(model, bent(blower(number)))
        assert (np.count_nonzero(run.estimates.mode == UNKNOWN), run.drifts) == (0, [])


def test_weather_that_was_not_named_an_input_makes_no_outlier():
    def frame(number):
        data = blower(number, 3000, WINTER)
        table = pl.DataFrame(np.c_[data.u, data.y], CHANNELS).drop("oil")
        return table.with_columns(time=10.0 * pl.int_range(pl.len()), mode=np.array(MODES)[data.modes])

    result, data = modewatch.fit(*map(frame, range(3)), label="mode"), blower(4)
    assert "name it in --inputs" in str(result)
    y = pl.DataFrame(np.c_[data.u, data.y], CHANNELS)[result.model.outputs].to_numpy()
    assert Run(result.model, data._replace(u=data.u[:, :0], y=y)).statuses[-1].state == "calibrated"


def test_a_lasting_fault_is_never_learned_as_normal():
    healthy = blower(3, 60_000)
    run = Run(fitted().model, with_step(healthy, CURRENT, -12, slice(3000, None)))
    assert np.mean(run.estimates.mode[-5000:][healthy.modes[-5000:] == LOADED] == UNKNOWN) > 0.7
    assert loaded_current(run) == pytest.approx(healthy.y[healthy.modes == LOADED, CURRENT].mean(), abs=0.3)


@pytest.mark.parametrize("mode", [IDLE, LOADED])
@pytest.mark.parametrize("output", [CURRENT, PRESSURE, OIL])
def test_the_smallest_noticed_change_is_true_within_a_factor_of_two(mode, output):
    size = smallest_changes(fitted().model)[mode, output]
    for factor, noticed in ((2, True), (-2, True), (0.5, False), (-0.5, False)):
        data = with_step(blower(4), output, factor * size, slice(6000, None), mode)
        assert np.any(Run(fitted().model, data).estimates.mode == UNKNOWN) == noticed


def test_wear_is_a_drift_and_its_repair_is_no_fault():
    healthy = blower(5, 60_000)
    run = Run(fitted().model, with_step(healthy, CURRENT, np.linspace(0, 6, 45_000), slice(5000, 50_000)))
    assert not np.any(run.estimates.mode == UNKNOWN)
    assert [(drift.mode, drift.output, drift.ended) for drift in run.drifts] == [
        (LOADED, CURRENT, False),
        (LOADED, CURRENT, True),
    ]
    began = run.drifts[0]
    assert began.shift == pytest.approx(6 * (began.index - 5000) / 45_000, abs=0.6)


def test_a_fault_from_the_first_sample_shows_against_the_fleet_and_is_forgotten_once_mended():
    healthy = blower(6)
    run = Run(fitted().model, with_step(healthy, PRESSURE, 3.0, slice(0, 4000)))
    assert [(status.state, status.outputs) for status in run.statuses[1:]] == [
        ("outlier", (PRESSURE,)),
        ("calibrated", ()),
    ]
    assert not np.any(run.estimates.mode[4300:] == UNKNOWN)


def test_an_outlier_is_odder_than_the_healthy():
    odd = Run(fitted().model, with_step(blower(6), PRESSURE, 3.0, slice(None)))
    assert calibration(odd).oddness > 1 > calibration(Run(fitted().model, blower(6))).oddness


def test_another_kind_of_machine_is_a_misfit():
    data = blower(3, 1000)
    run = Run(fitted().model, data._replace(y=data.y * [10, 1, 1]))
    assert run.statuses[-1].state == "misfit"
    assert np.mean(run.estimates.mode == UNKNOWN) > 0.9


def test_the_baseline_outlasts_a_gap():
    estimator, faulty = create_estimator(fitted().model), with_step(blower(3, 500), CURRENT, -8, slice(None))
    known = Run(fitted().model, blower(3)).observer.calibration()
    for kept, noticed in ((known, True), (None, False)):
        modes = estimator.start(calibration=kept).process(faulty.u, faulty.y)[1].mode
        assert np.any(modes == UNKNOWN) == noticed


def test_a_fault_that_was_labelled_in_another_season_is_not_the_weather():
    winter = [blower(number, 3000, WINTER) for number in range(3)]
    model = fit_fleet(*winter, blower(0, 2000, SPRING, slipping=True)).model
    assert not np.any(Run(model, blower(4)).estimates.mode == SLIPPING)
    healthy, faulty = blower(4, season=WINTER), blower(4, season=WINTER, slipping=True)
    data = Stretch(
        *(
            np.concatenate([before[:4000], after[4000:]])
            for before, after in zip(healthy, faulty, strict=True)
        )
    )
    assert np.mean(Run(model, data).estimates.mode[data.modes == SLIPPING] == SLIPPING) > 0.9


def test_gains_are_found_where_they_are_as_large_as_the_gap_between_modes():
    def valve(seed, gain):
        rng, modes = np.random.default_rng(seed), np.arange(6000) // 300 % 3 // 2
        y = gain * np.c_[32.0 - 1.5 * modes + rng.normal(0, 0.4, 6000), rng.normal(230, 3, 6000)]
        return Stretch(np.empty((6000, 0)), y, modes, y)

    data = valve(0, 1.0)
    frame = pl.DataFrame(data.y, ["flow", "voltage"]).with_columns(
        time=pl.int_range(pl.len()), mode=np.array(["open", "throttled"])[data.modes]
    )
    model = modewatch.fit(frame, label="mode").model
    for gain in (0.95, 1.05):
        run = Run(model, valve(1, gain))
        assert run.accuracy > 0.95
        found = {one.channel: one.value for one in calibration(run).entries if one.quantity == "gain"}
        assert found["flow"] == pytest.approx(gain, abs=0.01)
