import json
from pathlib import Path

import msgspec
import numpy as np
import polars as pl
import pytest

from modewatch import replay
from tests.support.fleets import fan_fleet
from tests.support.models import as_data, changed, machine


def save(name, model):
    Path(name).write_bytes(msgspec.json.encode(model))


def noisier(factor):
    """The fan with its noise overstated, so that it takes more to surprise it."""
    noise = {
        key: [factor * size for size in sizes] for key, sizes in as_data(machine("fan"))["noise"].items()
    }
    return changed(machine("fan"), noise=noise)


@pytest.fixture(autouse=True)
def healthy(modewatch):
    fan_fleet().filter(machine="fan-1").drop("machine").write_csv("fan.csv")


@pytest.fixture
def compared(modewatch):
    def run(*arguments, expect=0):
        return json.loads(modewatch("compare", *arguments, "--json", expect=expect).out)

    return run


def test_a_model_is_the_same_as_itself(compared):
    result = compared("fan", "fan", "fan.csv", "--truth", "mode")
    assert (result["verdict"], result["reasons"], result["disagreement"]["share"]) == ("same", [], 0)
    assert result["old"] == result["new"]
    assert result["old"]["score"]["found"] == replay("fan", "fan.csv", truth="mode").score.found
    assert "verdict" not in compared("fan", "fan", "fan.csv")


def test_the_smallest_noticed_step_is_true_within_a_factor_of_two(compared):
    rows = pl.read_csv("fan.csv")
    figures = compared("fan", "fan", "fan.csv")["smallest_noticed"]
    assert len(figures) == 6
    for figure in figures:
        in_mode = (rows["mode"] == figure["mode"]).to_numpy()
        changed_rows = np.flatnonzero(in_mode & np.roll(in_mode, 300) & np.roll(in_mode, -350))[
            -1
        ] + np.arange(300)
        step = np.isin(np.arange(rows.height), changed_rows) * figure["new"]

        def is_noticed(factor, step=step, channel=figure["channel"], end=changed_rows[-1] + 1):
            """The figure is for a step that is noticed within 300 samples, and not by its aftermath."""
            events = replay("fan", rows.with_columns(rows[channel] + factor * step)[:end]).events
            return any(getattr(event, "mode", None) == "unknown" for event in events)

        assert [is_noticed(2) and is_noticed(-2), is_noticed(0.5) and is_noticed(-0.5)] == [True, False], (
            figure
        )


def test_a_model_that_is_quieter_because_it_is_blind_is_worse(compared):
    save("blind.json", noisier(8))
    for truth in (["--truth", "mode"], []):
        result = compared("fan", "blind.json", "fan.csv", *truth, expect=1)
        assert result["verdict"] == "worse"
        assert result["reasons"][0].startswith("the new model is blinder")
    assert compared("blind.json", "fan", "fan.csv", "--truth", "mode")["verdict"] == "better"


def test_a_model_that_stops_crying_wolf_is_better(compared):
    wrong = as_data(machine("fan"))
    wrong["modes"]["hot_winding"]["A"][0][0] = -150
    save("wrong.json", wrong)
    result = compared("wrong.json", "fan", "fan.csv", "--truth", "mode")
    assert result["verdict"] == "better"
    assert result["disagreement"]["longest"][0]["new"] == "hot_winding"
    assert compared("fan", "wrong.json", "fan.csv", "--truth", "mode", expect=1)["verdict"] == "worse"


def test_a_model_that_names_a_fault_is_better_than_one_that_calls_it_unknown(compared):
    modes = as_data(machine("fan"))["modes"]
    save(
        "untaught.json",
        changed(machine("fan"), modes={name: modes[name] for name in ("normal", "hot_winding")}),
    )
    assert compared("untaught.json", "fan", "fan.csv", "--truth", "mode")["verdict"] == "better"


def test_a_model_that_drops_a_channel_is_blind_there(compared):
    data = as_data(machine("fan")) | {"outputs": ["current"]}
    data["modes"] = {name: mode | {"C": mode["C"][:1]} for name, mode in data["modes"].items()}
    data["noise"] |= {key: data["noise"][key][:1] for key in ("sensor_std", "sensor_bound")}
    save("one.json", data)
    figures = compared("fan", "one.json", "fan.csv", expect=1)["smallest_noticed"]
    assert {figure["new"] for figure in figures if figure["channel"] == "speed"} == {"none"}


def test_a_fleet_is_compared_under_its_rules(modewatch, compared):
    fan_fleet().write_csv("fleet.csv")
    save("model.json", machine("fan"))
    save("blind.json", noisier(3000))
    Path("fleet.yaml").write_text(
        "format: 1\ngroups: [{assets: 'fan-*', model: model.json,"
        " rules: [{when: in_mode, mode: unknown, name: odd, severity: critical}]}]"
    )
    flags = ["model.json", "blind.json", "fleet.csv", "--asset-column", "machine", "--fleet", "fleet.yaml"]
    result = compared(*flags, expect=1)
    assert result["assets"] == 6
    assert (result["old"]["alarms"]["odd"]["raised"], result["new"]["alarms"].get("odd")) == (1, None)
    text = " ".join(modewatch("compare", *flags, expect=1).out.split())
    assert "alarms: odd (critical) 1 0" in text
    assert "Verdict: worse the new model is blinder" in text


def test_models_of_different_periods_are_refused(modewatch):
    save("slow.json", changed(machine("fan"), sample_period=0.002))
    assert "fit both at one --period" in modewatch("compare", "fan", "slow.json", "fan.csv", expect=2).err
