import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from msgspec.structs import replace

from modewatch import InputError, fit, load_model, save_model
from modewatch_estimators.learned import outlook
from tests.support import learning
from tests.support.models import machine
from tests.support.outside import ROOT
from tests.support.pumps import SUMMER, WINTER, pump, said, share, taught, winter_model


@pytest.mark.parametrize("form", ["all labelled", "only the fault labelled", "only the fault recorded"])
def test_a_fault_from_summer_is_named_on_other_pumps_in_winter_and_nothing_is_lost(form):
    result = taught(form)
    assert (list(result.model.modes), result.losses) == (["idle", "running", "clogged"], [])
    assert "Warning" not in str(result)
    for number in range(6, 10):
        assert share(result.model, pump(number, WINTER, "clogged"), "clogged", "clogged") > 0.9
        assert share(result.model, pump(number, WINTER, "rubbing"), "rubbing", "unknown") > 0.7
        for season in WINTER, SUMMER:
            assert set(said(result.model, pump(number, season))) <= {"", "idle", "running"}
    before, now = (outlook.smallest_changes(model) for model in (winter_model(), result.model))
    assert (now[:2] == before).all()


def test_one_pump_has_the_fault_named_in_both_seasons():
    year = pl.concat([pump(6, WINTER, "clogged"), pump(6, SUMMER, "clogged")])
    assert share(taught().model, year, "clogged", "clogged") > 0.9


def test_a_second_lesson_keeps_the_first_and_what_a_person_wrote():
    first = taught().model
    modes = first.modes | {
        "idle": replace(first.modes["idle"], description="at rest", next=["running", "clogged"])
    }
    first = replace(first, modes=modes, estimators={"bank": {"false_events_per_day": 0.01}})
    model = fit(pump(6, WINTER, "rubbing"), label="mode", from_model=first).model
    for fault in "clogged", "rubbing":
        assert share(model, pump(7, SUMMER, fault), fault, fault) > 0.85
    assert (model.modes["idle"].description, model.modes["idle"].next) == (
        "at rest",
        ["running", "clogged", "rubbing"],
    )
    assert model.estimators == first.estimators


def test_a_false_alarm_is_unlearned_and_the_blindness_that_it_costs_is_said():
    rows = pump(4, WINTER, "new_impeller")
    result = fit(rows.with_columns(pl.col("mode").replace("new_impeller", "Running")), **lesson())
    other = pump(6, WINTER, "new_impeller")
    assert share(winter_model(), other, "new_impeller", "unknown") > 0.5
    assert share(result.model, other, "new_impeller", "running") > 0.95
    assert share(result.model, pump(6, WINTER, "clogged"), "clogged", "unknown") > 0.7
    [loss] = result.losses
    assert re.match(r"it is blinder in running, where a change must now reach flow [\d.]+ \(was", loss)
    assert f"Warning: {loss}" in str(result)
    assert result.model.modes["idle"].checks == winter_model().modes["idle"].checks


def lesson():
    return {"label": "mode", "from_model": winter_model()}


def test_a_new_name_for_what_it_knew_is_warned_of():
    rows = pump(1, WINTER, samples=5000).with_columns(pl.col("mode").replace("running", "twin"))
    result = fit(rows, **lesson())
    assert result.confused == [("running", "twin")]
    assert "of the samples of running that it knew" in result.losses[0]


def test_a_mode_that_differs_only_in_its_dynamics_is_taught():
    first, second = (learning.fan_table(learning.fan(25_000, seed)) for seed in (1, 2))
    is_hot = pl.col("mode") == "hot_winding"
    old = fit(first.with_columns(mode=pl.when(~is_hot).then("mode")), label="mode", inputs=["voltage"]).model
    model = fit(second.filter(is_hot), label="mode", from_model=old).model
    later = learning.numbered_as(model, learning.FAN_MODES, learning.fan(20_000, 3))
    run = learning.Run(model, later)
    assert (run.missed, run.accuracy > 0.93) == (0, True)
    assert run.false <= 1
    before, now = (outlook.smallest_changes(each) for each in (old, model))
    assert (now[:2] == before).all()
    assert (now[2] < 2 * before[0]).all()


def test_a_model_of_healthy_data_alone_is_taught_its_first_fault():
    old = fit(
        *(
            pump(n, WINTER)
            .filter(mode="running")
            .with_columns(time=600.0 * pl.int_range(pl.len()))
            .drop("mode")
            for n in (1, 2, 3)
        ),
        modes=1,
        inputs=["ambient"],
    ).model
    model = fit(pump(4, SUMMER, "clogged").filter(mode="clogged"), label="mode", from_model=old).model
    rows = pump(6, WINTER, "clogged").filter(pl.col("mode") != "idle")
    assert share(model, rows, "clogged", "clogged") > 0.9
    assert share(model, rows, "running", "normal") > 0.95


def test_a_model_of_the_first_release_is_taught_if_the_recordings_show_its_modes():
    old, rows = learning.stored_model("chiller"), learning.chiller_table(learning.chiller(2500, 2))
    is_leak = (pl.col("mode") == "high") & pl.col("time").is_between(60_000, 110_000)
    rows = rows.with_columns(flow=pl.col("flow") + 6 * is_leak, mode=pl.when(is_leak).then(pl.lit("leak")))
    with pytest.raises(
        InputError, match=r"format 1.* too little of 'off'.*; add a recording that shows more"
    ):
        fit(rows.drop_nulls(), label="mode", from_model=old)
    model = fit(rows, label="mode", from_model=old).model
    assert (model.format, list(model.modes)) == (2, [*old.modes, "leak"])
    assert share(model, rows, "leak", "leak") > 0.9
    assert (
        learning.Run(model, learning.numbered_as(model, learning.STAGES, learning.chiller(2000, 3))).accuracy
        > 0.95
    )


def test_the_stored_sample_can_still_be_taught():
    model = load_model(ROOT / "tests" / "samples" / "learned-model-2-excerpt.yaml")
    model = fit(pump(4, SUMMER, "clogged").filter(mode="clogged"), label="mode", from_model=model).model
    rows = pump(6, WINTER, "clogged")
    assert np.mean(said(model, rows) == rows["mode"].to_numpy()) > 0.95


def test_the_command_teaches_from_ranges_and_gives_the_same_file_each_time(modewatch):
    save_model(winter_model(), "old.yaml")
    (rows := pump(4, SUMMER, "clogged")).drop("mode").write_csv("pump.csv")
    stays = rows.group_by(pl.col("mode").rle_id().alias("stay")).agg(
        start=pl.min("time"), end=pl.max("time") + 600, mode=pl.first("mode")
    )
    stays.filter(mode="clogged").drop("stay").write_csv("labels.csv")
    written = []
    for _ in range(2):
        out = modewatch(
            "fit", "pump.csv", "--labels", "labels.csv", "--from", "old.yaml", "-o", "new.yaml"
        ).out
        written.append(Path("new.yaml").read_bytes())
    assert written[0] == written[1]
    assert re.search(r"examples +clogged +\d+ +0% +(9\d|100)", out)
    assert list(load_model("new.yaml").modes) == ["idle", "running", "clogged"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda rows: rows, {"label": None}, "needs labels; give --label"),
        (lambda rows: rows, {"inputs": ["ambient"]}, "leave out --modes, --inputs"),
        (lambda rows: rows, {"from_model": machine("fan")}, "state-space model.*use refine"),
        (lambda rows: rows.drop("flow"), {}, "flow"),
        (lambda rows: rows.with_columns(mode=pl.lit("unknown")), {}, "no sample has a label"),
        (lambda rows: rows.filter(mode="clogged").head(10), {}, "only 10 samples of the new mode 'clogged'"),
        (
            lambda rows: rows.with_columns(flow=pl.when(pl.col("mode") != "clogged").then("flow")),
            {},
            "'flow' is missing",
        ),
        (
            lambda rows: rows.with_columns(mode=pl.format("m{}", pl.int_range(pl.len()) // 30)),
            {},
            "over 64 modes",
        ),
    ],
)
def test_what_cannot_be_taught_is_refused_with_the_cure(change, options, message):
    with pytest.raises(InputError, match=message):
        fit(change(pump(4, SUMMER, "clogged")), **lesson() | options)
