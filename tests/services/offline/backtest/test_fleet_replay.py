"""Many machines from one export."""

import csv
import os
from pathlib import Path

import msgspec
import polars as pl
import pytest

from modewatch import ReadOptions, replay
from modewatch.cli.feeding import feed
from modewatch.offline import replay_processes
from modewatch.offline.recordings.label_file import read_label_ranges
from modewatch.offline.recordings.reader import open_recordings
from tests.support.fleets import FAULT, OUTAGE, SAMPLES, fan_fleet
from tests.support.models import machine

BY_COLUMN = ["fleet.csv", "--asset-column", "machine"]


@pytest.fixture(autouse=True)
def export(modewatch):
    fan_fleet().sort("time", maintain_order=True).write_csv("fleet.csv")


def alone(asset, **options):
    return replay("fan", fan_fleet().filter(machine=asset).drop("machine"), asset=asset, **options)


def test_each_asset_gives_what_it_gives_alone(modewatch, lines_of):
    printed = modewatch("replay", "fan", *BY_COLUMN)
    expected = [event for asset in sorted(set(fan_fleet()["machine"])) for event in alone(asset).events]
    assert lines_of(printed.out) == lines_of(msgspec.json.Encoder().encode_lines(expected))
    picked = modewatch("replay", "fan", *BY_COLUMN, "--asset", "fan-2")
    assert lines_of(picked.out) == [event for event in lines_of(printed.out) if event["asset"] == "fan-2"]


def test_tags_that_hold_the_machine_give_the_same_events(modewatch):
    long = fan_fleet().drop("mode").unpivot(index=["time", "machine"]).sort("time", maintain_order=True)
    long.select("time", tag=pl.format("Site/{}/{}", "machine", "variable"), value="value").write_csv(
        "tags.csv"
    )
    by_tags = modewatch("replay", "fan", "tags.csv", "--asset-pattern", "Site/{asset}/{channel}")
    assert by_tags.out == modewatch("replay", "fan", *BY_COLUMN).out


def test_no_output_depends_on_the_number_of_processes(modewatch):
    names = ["events", "alarms", "estimates", "summary", "unknowns", "report"]
    flags = [part for name in names for part in (f"--{name}", name)]
    written = []
    for jobs in (1, 2):
        printed = modewatch("replay", "fan", *BY_COLUMN, "--truth", "mode", "--jobs", jobs, *flags)
        written.append([printed.err, *(Path(name).read_bytes() for name in names)])
    assert written[0] == written[1]
    assert pl.read_csv("estimates")["asset"].to_list() == fan_fleet()["machine"].to_list()


def test_the_summary_follows_the_truth_and_leaves_an_outage_unwatched(modewatch):
    modewatch("replay", "fan", *BY_COLUMN, "--summary", "summary.csv")
    summary = pl.read_csv("summary.csv")
    assert summary.columns == ["asset", "mode", "seconds", "entries"]
    assert summary.group_by("asset").agg(pl.sum("seconds"))["seconds"].to_list() == pytest.approx(
        [SAMPLES / 1000] * 6
    )
    unwatched = summary.filter(mode="(not watched)")
    assert unwatched.select("asset", "seconds").rows() == [("fan-5", pytest.approx(len(OUTAGE) / 1000))]
    true = fan_fleet().filter(machine="fan-1")["mode"]
    for mode, samples in true.value_counts().rows():
        seconds, entries = summary.filter(asset="fan-1", mode=mode).select("seconds", "entries").row(0)
        assert seconds == pytest.approx(samples / 1000, abs=0.1)
        assert entries == true.rle().struct.field("value").to_list()[1:].count(mode)


def test_the_faulty_and_the_unwatched_asset_come_first(modewatch):
    printed = modewatch("replay", "fan", *BY_COLUMN, "--truth", "mode").err
    rows = [line for line in printed.splitlines() if line.startswith("  fan-") and "%" in line]
    assert len(rows) == 6
    assert [row.split()[0] for row in rows[:2]] in (["fan-4", "fan-5"], ["fan-5", "fan-4"])
    assert "unknown for" in "".join(rows[:2])
    assert "watched for only 74." in "".join(rows[:2])
    assert "(tolerance: --early 0)" in printed


def test_unknown_behaviour_is_written_as_labels_that_fit_reads(modewatch):
    modewatch("replay", "fan", *BY_COLUMN, "--unknowns", "labels.csv")
    ranges = read_label_ranges("labels.csv", ReadOptions()).ranges
    assert {(each.asset, each.mode) for each in ranges} == {("fan-4", "unknown_1")}
    assert all(
        FAULT.start <= round(each.start * 1000) < round(each.end * 1000) <= FAULT.stop + 2 for each in ranges
    )
    assert sum(each.end - each.start for each in ranges) > 0.8 * len(FAULT) / 1000


def test_each_asset_has_the_rules_of_its_group(modewatch, lines_of):
    Path("model.json").write_bytes(msgspec.json.encode(machine("fan")))
    Path("fleet.yaml").write_text(
        "format: 1\ngroups:\n"
        "  - {assets: fan-1, model: model.json, rules: [{when: in_mode, mode: normal, name: runs}]}\n"
        "  - {assets: 'fan-[23]', model: model.json, estimator: hybrid, default_rules: false}\n"
    )
    flags = ["--fleet", "fleet.yaml", "--mode-column", "mode", "--alarms", "alarms.jsonl"]
    printed = modewatch("replay", "model.json", *BY_COLUMN, *flags)
    estimators = {(event["asset"], event["estimator"]) for event in lines_of(printed.out)}
    assert estimators == {("fan-1", "bank"), ("fan-2", "hybrid"), ("fan-3", "hybrid")}
    assert {(a["asset"], a["rule"]) for a in lines_of(Path("alarms.jsonl").read_text())} == {
        ("fan-1", "runs")
    }
    assert "matches 3 assets, left out: 'fan-4', 'fan-5', 'fan-6'" in printed.err


def test_an_asset_without_labels_is_replayed_and_not_scored():
    rows = fan_fleet().with_columns(mode=pl.when(pl.col("machine") == "fan-1").then("mode"))
    result = replay("fan", rows, asset_column="machine", truth="mode")
    assert [asset for asset, each in result.assets.items() if each.score] == ["fan-1"]
    assert result.score.found == alone("fan-1", truth="mode").score.found > 0


def test_an_assets_name_is_no_formula(modewatch):
    fan_fleet().with_columns(machine="=" + pl.col("machine")).write_csv("fleet.csv")
    names = ["estimates", "summary", "unknowns"]
    modewatch("replay", "fan", *BY_COLUMN, *(part for name in names for part in (f"--{name}", name)))
    for name in names:
        assert {row[0][:2] for row in list(csv.reader(Path(name).read_text().splitlines()))[1:]} == {"'="}


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        (["--asset", "fan-9"], "'fan-9' is not in the recording, which has 'fan-1'"),
        (["--jobs", "0"], "1 or more"),
        (["--summary", "fleet.csv"], "would overwrite an input"),
    ],
)
def test_a_bad_flag_names_its_cure(modewatch, flags, cure):
    printed = modewatch("replay", "fan", *BY_COLUMN, *flags, expect=2)
    assert cure in printed.err
    assert not printed.out


def test_feed_sends_a_fleets_windows_in_the_order_of_time(modewatch):
    recordings, sent = open_recordings("fleet.csv", ReadOptions(asset_column="machine")), []
    count = feed({each.asset: each for each in recordings}, 500, None, sent.append, lambda share: None)
    ends = [window.start + len(window.channels["speed"]) * window.period for window in sent]
    assert (count, ends) == (len(sent), sorted(ends))
    for asset in ("fan-1", "fan-5"):
        speeds = [value for window in sent if window.asset == asset for value in window.channels["speed"]]
        assert speeds == fan_fleet().filter(machine=asset)["speed"].to_list()
    assert "--asset-column" in modewatch("feed", "fleet.csv", "--broker", "127.0.0.1:1", expect=2).err


def test_a_groups_status_is_read_where_the_export_has_it(modewatch, lines_of):
    Path("model.json").write_bytes(msgspec.json.encode(machine("fan")))
    Path("fleet.yaml").write_text(
        "format: 1\ngroups: [{assets: '*', model: model.json, status: {field: code, modes: {'1': normal}}}]"
    )
    flags = ["model.json", *BY_COLUMN, "--fleet", "fleet.yaml"]
    assert "goes without 'code'" in modewatch("replay", *flags).err
    fan_fleet().with_columns(code=(pl.col("machine") == "fan-2").cast(int)).write_csv("fleet.csv")
    printed = modewatch("replay", *flags, "--report", "report.html")
    assert {event["asset"] for event in lines_of(printed.out) if event["type"] == "disagreement"} == {"fan-2"}
    assert "disagreement" in printed.err


def test_a_new_process_that_dies_gives_one_message(modewatch, monkeypatch):
    monkeypatch.setattr(replay_processes, "_replay_afresh", lambda *_: os._exit(1))
    printed = modewatch("replay", "fan", *BY_COLUMN, "--jobs", 2, "--events", "events", expect=1)
    assert printed.err.startswith("modewatch: a process of the replay ended before its time")
    assert not Path("events").exists()
