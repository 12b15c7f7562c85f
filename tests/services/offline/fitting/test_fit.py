"""`fit` on recordings that the tests make."""

import numpy as np
import polars as pl
import pytest

from modewatch import InputError, load_model
from modewatch_estimators.base.findings import UNKNOWN
from tests.support.learning import (
    FAN_MODES,
    STAGES,
    Run,
    chiller,
    chiller_table,
    fan,
    fan_table,
    fit_tables,
    fitted_chiller,
    fitted_fan,
    matched_accuracy,
    numbered_as,
)
from tests.support.outside import run_modewatch

SLOW = (80, 200)


def slow_chiller(samples=3000, seed=1):
    return chiller_table(chiller(samples, seed, SLOW))


def accuracy_on_another_chiller(model):
    data = numbered_as(model, STAGES, chiller(3000, 5, SLOW))
    columns = [["power", "flow", "weather"].index(name) for name in model.outputs]
    return Run(model, data._replace(y=data.y[:, columns])).accuracy


def test_modes_that_differ_in_dynamics_are_found_on_another_seed():
    result = fitted_fan()
    run = Run(result.model, numbered_as(result.model, FAN_MODES, fan(60_000, 7)))
    assert (run.missed, run.false) == (0, 0)
    assert result.accuracy == pytest.approx(run.accuracy, abs=0.015)
    assert f"Held-out accuracy: {result.accuracy:.1%}" in str(result)
    assert "empirical" in str(result)
    assert result.confused == []


def test_modes_that_differ_in_level_are_named_at_once_in_other_weather():
    model = fitted_chiller().model
    assert Run(model, numbered_as(model, STAGES, chiller(3000, 3))).accuracy > 0.995
    assert "the level of weather drifts" in str(fitted_chiller())


def test_a_mode_that_shows_only_in_how_it_was_entered_is_named():
    data = chiller(3000, 1)
    # The first sample after `off` is a start, though its values are those of the stage.
    after_off = np.r_[False, (data.modes[:-1] == 0) & (data.modes[1:] != 0)]
    labels = np.where(after_off, "start", np.array(STAGES)[data.modes])
    result = fit_tables(chiller_table(data).with_columns(mode=labels), label="mode")
    assert result.accuracy > 0.995


def test_where_stays_are_short_a_clear_switch_is_named_at_once():
    model = fit_tables(chiller_table(chiller(4000, 1, dwell=(40, 80))), label="mode").model
    assert Run(model, numbered_as(model, STAGES, chiller(4000, 2, dwell=(40, 80)))).accuracy > 0.99


def test_modes_that_differ_in_noise_alone_are_told_apart():
    modes = np.arange(8000) // 500 % 2
    y = np.random.default_rng(0).normal(size=8000) * (1 + modes)
    table = pl.DataFrame({"time": np.arange(8000.0), "x": y, "mode": np.array(["calm", "rough"])[modes]})
    assert "0 false events, 15 of 15 switches found" in str(fit_tables(table, label="mode"))


def test_modes_that_look_alike_are_reported():
    table = slow_chiller(9000)
    second = table["mode"].rle_id() % 2 == 1
    labels = pl.when(second & (table["mode"] == "low")).then(pl.lit("eco")).otherwise("mode")
    result = fit_tables(table.with_columns(mode=labels), label="mode")
    assert [set(pair) for pair in result.confused] == [{"low", "eco"}]
    assert "cannot tell" in str(result)
    assert result.accuracy < 0.92


def test_a_mode_that_is_never_named_is_reported():
    hidden = pl.int_range(pl.len()).is_in([700, 1400, 2100, 2800])
    result = fit_tables(
        slow_chiller().with_columns(mode=pl.when(hidden).then(pl.lit("blip")).otherwise("mode")), label="mode"
    )
    assert "blip was never named" in str(result)
    assert "every pair" not in str(result)


def test_a_small_change_under_a_cyclic_load_is_seen_over_whole_cycles():
    rng, modes = np.random.default_rng(0), np.arange(8000) // 1000 % 2
    load = np.resize(rng.uniform(0, 100, 47), 8000) - 1.5 * modes + rng.normal(size=8000)
    table = pl.DataFrame(
        {"time": np.arange(8000.0), "load": load, "mode": np.array(["tight", "leak"])[modes]}
    )
    result = fit_tables(table, label="mode")
    assert 47 in result.model.classifier.spans
    assert result.accuracy > 0.92


def test_of_too_many_samples_an_excerpt_with_every_mode_is_learned_from(monkeypatch):
    monkeypatch.setattr("modewatch_estimators.learned.training.excerpt._MOST_ROWS", 4800)
    rare = pl.int_range(pl.len()).is_between(17_020, 17_080)
    table = slow_chiller(30_000).with_columns(
        mode=pl.when(rare).then(pl.lit("defrost")).otherwise("mode"),
        power=pl.when(rare).then(2500 + 20 * pl.col("flow")).otherwise("power"),
    )
    result = fit_tables(table, label="mode")
    assert "of 30,000 samples, 4,800 from all over them" in str(result)
    assert "defrost" in result.model.modes
    assert accuracy_on_another_chiller(result.model) > 0.95


def test_constant_copied_counting_and_empty_channels_are_left_out():
    rare = pl.when(pl.col("time") < 6000).then(pl.col("flow") + 1)
    table = slow_chiller().with_columns(setpoint=7.0, power_again=pl.col("power"), rare=rare)
    table = table.with_columns(energy=pl.col("power").cum_sum())
    result = fit_tables(table, label="mode")
    assert result.model.outputs == ["power", "flow", "weather"]
    for note in ("it is constant", "it is a copy of", "it is mostly missing", "it only counts up"):
        assert note in str(result)


@pytest.mark.parametrize(
    ("column", "given", "other"),
    [("Drive [kW]", "drive", "flow"), ("Plant/Pump 3/Drive", "drive", "flow"), ("T1.1", "T1.1", "T11")],
)
def test_the_outputs_are_all_columns_but_those_that_the_inputs_match(column, given, other):
    noise = np.random.default_rng(0).normal(size=(2, 300))
    table = pl.DataFrame({"time": np.arange(300.0), column: noise[0], other: noise[1]})
    model = fit_tables(table, modes=1, inputs=[given]).model
    assert (model.inputs, model.outputs) == ([given], [other])


def test_constant_and_proportional_channels_do_no_harm_when_they_are_asked_for():
    table = slow_chiller().with_columns(setpoint=7.0, kw=pl.col("power") / 1000, duty=3.0)
    result = fit_tables(table, label="mode", inputs=["duty"], outputs=["power", "kw", "setpoint"])
    assert result.accuracy > 0.96


@pytest.mark.parametrize("rows", [3, 40])
def test_a_rare_mode_is_learned_with_a_warning(rows):
    rare = pl.int_range(pl.len()).is_between(1000, 999 + rows)
    table = slow_chiller().with_columns(
        mode=pl.when(rare).then(pl.lit("defrost")).otherwise("mode"),
        power=pl.when(rare).then(2500 + 20 * pl.col("flow")).otherwise("power"),
    )
    result = fit_tables(table, label="mode")
    assert "defrost occurs only once" in str(result)
    assert accuracy_on_another_chiller(result.model) > 0.95


def test_dirty_training_data_gives_a_good_model():
    data = fan(40_000, 1, spikes=0.002, empty_cells=0.01, dropouts=0.0003)
    data.y[9000:9500, 0], data.y[::4001, 1], data.u[15_000] = data.y[9000, 0], -9999, 1e300
    model = fit_tables(fan_table(data), label="mode", inputs=["voltage"]).model
    run = Run(model, numbered_as(model, FAN_MODES, fan(30_000, 7)))
    assert (run.missed, run.false) == (0, 0)
    assert max(model.empirical.repeat_limit) < 10


def test_one_recording_for_each_mode():
    result = fit_tables(
        *slow_chiller().with_columns(time=60.0 * pl.int_range(pl.len()).over("mode")).partition_by("mode"),
        label="mode",
    )
    assert set(result.model.modes) == set(STAGES)
    assert accuracy_on_another_chiller(result.model) > 0.9


def test_long_gaps_and_unlabelled_rows_are_passed_over():
    row = pl.int_range(pl.len())
    table = slow_chiller().with_columns(
        time=pl.col("time") + 60 * 50_000 * (row // 700), mode=pl.when(row % 500 > 50).then("mode")
    )
    assert accuracy_on_another_chiller(fit_tables(table, label="mode").model) > 0.96


def test_the_shortest_recording_gives_a_model():
    assert len(fit_tables(chiller_table(chiller(50, 1)), label="mode").model.modes) > 1


@pytest.mark.parametrize("modes", [3, "auto"])
def test_stages_are_discovered_and_described(modes):
    result = fit_tables(slow_chiller().drop("mode"), modes=modes)
    other = chiller(3000, 5, SLOW)
    assert list(result.model.modes) == ["mode_1", "mode_2", "mode_3"]
    assert matched_accuracy(Run(result.model, other).estimates.mode, other.modes) > 0.95
    assert all("power" in mode.description for mode in result.model.modes.values())
    assert "not the truth" in str(result)


def test_dynamics_are_discovered():
    model = fit_tables(fan_table(fan(25_000, 1)), modes=3, inputs=["voltage"]).model
    other = fan(20_000, 7)
    assert matched_accuracy(Run(model, other).estimates.mode, other.modes) > 0.9


def test_auto_invents_no_mode():
    table = fan_table(fan(8000, 1, steady=True))
    assert len(fit_tables(table, modes="auto", inputs=["voltage"]).model.modes) == 1


def test_a_model_of_healthy_data_reports_anything_else_as_unknown():
    model = fit_tables(fan_table(fan(20_000, 1, steady=True)), modes=1, inputs=["voltage"]).model
    assert len(Run(model, fan(200_000, 2, steady=True)).switches) == 1
    data = fan(30_000, 3)
    reported = Run(model, data).estimates.mode
    for mode, expected in enumerate([0, UNKNOWN, UNKNOWN]):
        assert np.mean(reported[data.modes == mode] == expected) > 0.8
    assert np.count_nonzero(np.diff(reported)) < 2 * np.count_nonzero(np.diff(data.modes)), "it flickers"


def test_a_model_of_healthy_data_follows_a_channel_that_drifts_and_sees_it_jump():
    rng, rows = np.random.default_rng(0), np.arange(12_000.0)
    y = np.c_[rng.normal(size=len(rows)), rng.normal(rows / 100)]
    model = fit_tables(pl.DataFrame({"time": rows, "flow": y[:, 0], "oil": y[:, 1]})[:2000], modes=1).model
    assert model.outputs == ["flow", "oil"]
    y[9000:9100, 1] += 60
    reported = Run(model, chiller(len(y), 0)._replace(y=y)).estimates.mode
    unknown = np.flatnonzero(reported == UNKNOWN)
    assert 9000 <= unknown[0] < 9010
    assert 9099 <= unknown[-1] < 9124


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give either --label"),
        ({"label": "mode", "modes": 2}, "give either --label"),
        ({"modes": 0}, "give auto, or a number from 1 to 64"),
        ({"modes": "many"}, "give auto, or a number"),
        ({"modes": 2, "seed": -1}, "--seed is -1"),
        ({"label": "stage"}, "stage"),
        ({"label": "weather"}, "different values"),
        ({"label": "mode", "inputs": ["flow"], "outputs": ["Flow"]}, "stands twice"),
        ({"label": "mode", "inputs": ["flow", "power", "weather"]}, "no output is left"),
    ],
)
def test_a_bad_request_names_its_cure(options, message):
    with pytest.raises(InputError, match=message):
        fit_tables(slow_chiller(), **options)


def test_too_few_samples_are_refused():
    with pytest.raises(InputError, match=r"part0\.csv: only 30 samples"):
        fit_tables(slow_chiller(30), modes=1)


def test_awkward_names_survive_the_model_file(tmp_path):
    names = {"off": "no", "low": "1e3", "high": 'a: "b" #\x1b[2J'}
    table = slow_chiller().with_columns(pl.col("mode").replace(names)).rename({"flow": "flow [m³/h]"})
    result = fit_tables(table, label="mode")
    result.save(tmp_path / "model.yaml")
    assert load_model(tmp_path / "model.yaml") == result.model
    assert {"no", "1e3"} < set(result.model.modes)
    assert "\x1b" not in str(result)


def test_the_command_is_repeatable_from_its_seed(tmp_path):
    recording, model = tmp_path / "part0.csv", tmp_path / "part0.yaml"
    slow_chiller().write_csv(recording)
    printed = run_modewatch("fit", recording, "--modes", 3, "--seed", 4, "-o", model).stdout
    again = fit_tables(slow_chiller(), modes=3, seed=4)
    assert (load_model(model), printed) == (again.model, f"{again}\n")


def test_the_command_does_not_overwrite_its_recording(tmp_path):
    recording = tmp_path / "export.csv"
    recording.write_text("kept")
    assert "overwrite" in run_modewatch("fit", recording, "--modes", 1, "-o", recording, expect=2).stderr
    assert recording.read_text() == "kept"
