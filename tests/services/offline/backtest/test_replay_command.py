import csv
import os
import pty
import subprocess
from contextlib import suppress
from pathlib import Path

import msgspec
import polars as pl
import pytest

from modewatch import Monitor, Watch, simulate
from modewatch.offline.backtest.summary import Summary
from modewatch.simulation.conditions import Conditions
from modewatch_schemas.errors import InputError
from tests.support.models import as_data, machine
from tests.support.outside import MODEWATCH

SAMPLES = 6000


@pytest.fixture(autouse=True)
def recording(modewatch):
    modewatch("simulate", "fan", "-o", "fan.csv", "--samples", SAMPLES, "--seed", 3)


def through_a_monitor(watch, asset):
    monitor = Monitor(watch, asset)
    return [monitor.process(window) for window in simulate(watch.model, SAMPLES, seed=3).windows(asset, 37)]


def test_a_simulated_fleet_has_a_machine_of_each_name_and_seed(modewatch):
    modewatch("simulate", "fan", "-o", "fleet.csv", "--samples", SAMPLES, "--seed", 2, "--assets", "a, =b")
    first, second = pl.read_csv("fleet.csv").partition_by("asset")
    assert (first["asset"][0], second["asset"][0]) == ("a", "'=b")
    assert second.drop("asset").equals(pl.read_csv("fan.csv"))
    assert not first.drop("asset").equals(second.drop("asset"))
    assert "different names" in modewatch("simulate", "fan", "-o", "x.csv", "--assets", "a,a", expect=2).err


def test_events_alarms_and_estimates_are_those_of_a_monitor_fed_in_short_windows(modewatch, lines_of):
    flags = ["--asset", "fan-7", "--estimates", "estimates.csv", "--alarms", "alarms.jsonl"]
    printed = modewatch("replay", "fan", "fan.csv", *flags)
    outcomes = through_a_monitor(Watch(machine("fan")), "fan-7")
    for kind, text in (("events", printed.out), ("alarms", Path("alarms.jsonl").read_text())):
        expected = [message for outcome in outcomes for message in getattr(outcome, kind)]
        assert len(expected) > 2
        assert lines_of(text) == lines_of(msgspec.json.Encoder().encode_lines(expected))
    table = pl.read_csv("estimates.csv")
    assert table.columns == ["time", "mode", "i", "w", "i_lo", "i_hi", "w_lo", "w_hi"]
    assert table.height == SAMPLES
    last = outcomes[-1].tracks[0].estimate(len(outcomes[-1].tracks[0].rows.mode) - 1)
    assert table.select("time", "mode", "w", "i_lo").row(-1) == (
        last.time,
        last.mode,
        last.state["w"],
        last.lo["i"],
    )


def test_the_same_seed_gives_the_same_recording(modewatch):
    for seed in (3, 4):
        modewatch("simulate", "fan", "-o", "again.csv", "--samples", SAMPLES, "--seed", seed)
        assert (Path("again.csv").read_bytes() == Path("fan.csv").read_bytes()) == (seed == 3)


def test_bounded_noise_keeps_within_the_models_bounds(modewatch):
    modewatch("simulate", "fan", "-o", "bounded.csv", "--samples", SAMPLES, "--seed", 3, "--bounded")
    for name, noise, is_within in (("bounded.csv", "uniform", True), ("fan.csv", "gaussian", False)):
        true = simulate(machine("fan"), SAMPLES, seed=3, conditions=Conditions(noise=noise)).states["w"]
        assert ((pl.read_csv(name)["speed"] - pl.Series(true)).abs().max() <= 1.04) == is_within


def test_no_label_reaches_an_estimator_that_infers(modewatch):
    pl.read_csv("fan.csv").with_columns(mode=pl.lit("nonsense")).write_csv("wrong.csv")
    printed = modewatch("replay", "fan", "wrong.csv", "--mode-column", "mode", "--truth", "mode")
    assert printed.out == modewatch("replay", "fan", "fan.csv").out
    assert "--mode-column is not read" in printed.err


def test_a_given_mode_is_followed(modewatch):
    assert "--mode-column" in modewatch("replay", "fan", "fan.csv", "--estimator", "hybrid", expect=2).err
    flags = ["--estimator", "hybrid", "--mode-column", "mode", "--truth", "mode"]
    printed = modewatch("replay", "fan", "fan.csv", *flags)
    assert "0 false, median delay 0 s, 100.0% of samples right" in printed.err


def test_a_fleet_gives_the_rules_and_the_settings(modewatch, lines_of):
    Path("model.json").write_bytes(msgspec.json.encode(machine("fan")))
    Path("fleet.yaml").write_text(
        "format: 1\ngroups:\n"
        "  - {assets: 'fan-*', model: model.json, estimator: hybrid, labels: {site: north},\n"
        "     rules: [{when: in_mode, mode: normal, name: running, severity: critical}]}\n"
    )
    flags = ["fan.csv", "--fleet", "fleet.yaml", "--mode-column", "mode", "--alarms", "alarms.jsonl"]
    assert "no group matches the asset 'fan'" in modewatch("replay", "model.json", *flags, expect=2).err
    modes = pl.read_csv("fan.csv")["mode"].rle().struct.field("value")
    stays = (modes == "normal").sum()
    printed = modewatch("replay", "model.json", *flags, "--asset", "fan-1")
    assert {event["estimator"] for event in lines_of(printed.out)} == {"hybrid"}
    assert (
        f"above info: {stays}, or {float(f'{stays * 604_800 / 6:.3g}'):,.0f} per asset and week"
        in printed.err
    )

    printed = modewatch("replay", "model.json", *flags, "--asset", "fan-1", "--estimator", "bank")
    assert "its events will differ" in printed.err
    raised = [alarm for alarm in lines_of(Path("alarms.jsonl").read_text()) if alarm["state"] == "raised"]
    assert [(alarm["rule"], alarm["labels"]) for alarm in raised] == [("running", {"site": "north"})] * stays


def test_no_cell_becomes_a_formula_and_the_file_still_reads(modewatch, lines_of):
    model = as_data(machine("fan")) | {"states": ["@SUM(A1)", "-w"], "inputs": ["+voltage"]}
    model["modes"] = dict(zip(["=cmd|calc", "+up", "-down"], model["modes"].values(), strict=True))
    Path("model.json").write_bytes(msgspec.json.encode(model))
    modewatch("simulate", "model.json", "-o", "made.csv", "--samples", SAMPLES)
    printed = modewatch("replay", "model.json", "made.csv", "--estimates", "out.csv", "--truth", "mode")
    assert " 0 false" in printed.err
    for name in ("made.csv", "out.csv"):
        header, *rows = csv.reader(Path(name).read_text().splitlines())
        words = {*header, *(row[header.index("mode")] for row in rows)} - {""}
        assert {word[0] for word in words if not word[0].isalpha()} == {"'"}


@pytest.mark.parametrize("flag", ["--events", "--alarms", "--estimates", "--report"])
def test_an_input_is_never_overwritten(modewatch, flag):
    before = Path("fan.csv").read_bytes()
    Path("link.csv").symlink_to("fan.csv")
    Path("twin.csv").hardlink_to("fan.csv")
    for name in ("fan.csv", "link.csv", "twin.csv"):
        assert "would overwrite an input" in modewatch("replay", "fan", "fan.csv", flag, name, expect=2).err
    assert Path("fan.csv").read_bytes() == before


@pytest.mark.parametrize("failure", [InputError("stopped"), OSError(28, "No space left on device")])
def test_a_failed_run_leaves_earlier_outputs_as_they_were(modewatch, monkeypatch, failure):
    def fail(self):
        raise failure

    outputs = {flag: Path(flag[2:]) for flag in ("--events", "--alarms", "--estimates", "--report")}
    for path in outputs.values():
        path.write_text("earlier")
    monkeypatch.setattr(Summary, "finish", fail)
    modewatch("replay", "fan", "fan.csv", *(part for pair in outputs.items() for part in pair), expect=2)
    assert {path.read_text() for path in outputs.values()} == {"earlier"}
    assert set(Path().iterdir()) == {Path("fan.csv"), *outputs.values()}


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        (["--events", "a", "--estimates", "a"], "would overwrite the file of --events"),
        (["--report", "nowhere/a.html"], "a folder that exists"),
        (["--estimates", "-"], "needs the name of a file"),
        (["--estimator", "bnak"], "bank"),
        (["--truth", "label"], "there is no column 'label'"),
        (["--truth", "mode", "--early", "-1"], "0 or more"),
        (["--timezone", "Berlin"], "Europe/Berlin"),
        (["--map", "speed"], "CHANNEL=COLUMN"),
        (["--asset", ""], "printable characters"),
    ],
)
def test_a_bad_flag_gets_one_message(modewatch, flags, cure):
    printed = modewatch("replay", "fan", "fan.csv", *flags, expect=2)
    assert cure in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)


def test_a_terminal_shows_progress_and_a_closed_pipe_loses_no_file():
    screen, terminal = pty.openpty()
    reader, writer = os.pipe()
    os.close(reader)
    command = [*MODEWATCH, "replay", "fan", "fan.csv", "--estimates", "estimates.csv"]
    with subprocess.Popen(command, stdout=writer, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as run:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while data := os.read(screen, 4096):
                shown += data
    os.close(screen)
    os.close(writer)
    assert run.returncode == 0, shown
    assert b"Reading" in shown
    assert b"Replaying" in shown
    assert pl.read_csv("estimates.csv").height == SAMPLES


@pytest.mark.parametrize(
    ("in_group", "place"),
    [
        (None, "model.json, line 1: estimators.zonotope.decay: needs gain"),
        ("{}", "model.json, line 1: estimators.zonotope.decay: needs gain"),
        ("{decay: 0.8}", "fleet.yaml, line 3: groups[0].settings.decay: needs gain"),
    ],
)
def test_a_bad_setting_is_refused_with_the_file_that_holds_it(modewatch, in_group, place):
    model = as_data(machine("fan")) | {"estimators": {"zonotope": {"decay": 0.9}}}
    Path("model.json").write_bytes(msgspec.json.encode(model))
    group = f"{{assets: '*', model: model.json, estimator: zonotope, settings: {in_group}}}"
    Path("fleet.yaml").write_text(f"format: 1\ngroups:\n- {group}\n")
    flags = [
        "--estimator",
        "zonotope",
        "--mode-column",
        "mode",
        *(["--fleet", "fleet.yaml"] if in_group else []),
    ]
    assert place in modewatch("replay", "model.json", "fan.csv", *flags, expect=2).err


def test_a_truth_in_other_words_than_the_models_is_pointed_out(modewatch):
    assert "no event can name" not in modewatch("replay", "fan", "fan.csv", "--truth", "mode").err
    Path("fan.csv").write_text(Path("fan.csv").read_text().replace("normal", "RUN"))
    assert "no event can name 'RUN'" in modewatch("replay", "fan", "fan.csv", "--truth", "mode").err
