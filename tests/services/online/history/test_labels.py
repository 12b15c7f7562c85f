"""From a name that an operator gives to the recording that `fit` reads."""

import io

import numpy as np
import polars as pl
import pytest
from msgspec.structs import replace
from sqlalchemy import func, select

from modewatch.offline.fitting.training_set import read_training_set
from modewatch.offline.recordings.options import ReadOptions
from modewatch.online.history import excerpts, tables
from modewatch.online.history.log import MemoryLog
from modewatch.online.history.retention import Retention, forget
from modewatch.online.live.access import Access, User
from modewatch_schemas.window import Window, encode_window
from tests.support.history import STAY, TOPICS, a_machine, call
from tests.support.messages import alarm, cleared, estimate
from tests.support.outside import run_modewatch

T = 1_800_000_000.0 - 5000
WEAK, BLOCKED = ["weak", "idle"] * 5, ["blocked", "loaded"] * 3


@pytest.fixture
def api(site):
    with site.serving(Access(anyone=User("ann", "operator"))) as address:
        yield f"{address}/api/v1"


def act(site, api, **request):
    site.now += 1
    status, action, _ = call(f"{api}/actions", request)
    assert status == 201, action
    return action


def name(site, api, asset, mode, *stretches):
    return act(
        site, api, type="label", asset=asset, mode=mode, stretches=[[T + a, T + b] for a, b in stretches]
    )


def exported(api, query=""):
    status, content, _ = call(f"{api}/labels/recording.csv{query}")
    assert status == 200, content
    return pl.read_csv(io.BytesIO(content), schema_overrides={"mode": pl.String})


def seconds_named(frame, mode):
    return (frame.filter(pl.col("mode") == mode)["time"] - T).to_list()


def test_a_named_stretch_is_exported_with_its_signals_after_kafka_has_forgotten_them(
    site, url, api, tmp_path
):
    _, values = a_machine(site, "a", T)
    a_machine(site, "b, the second", T)
    name(site, api, "a", " purge, wet ", (1100, 1160))
    name(site, api, "b, the second", "warm-up", (10, 40), (60, 90))
    assert [row["kept"] for row in call(f"{api}/labels")[1]] == [None, None]
    site.collect()
    site.log = MemoryLog(1)
    assert [(row["user"], row["seconds"], row["kept"]) for row in call(f"{api}/labels")[1]] == [
        ("ann", 60, 1)
    ] * 2
    frame = exported(api)
    assert frame.columns == ["asset", "time", "current", "pressure", "mode"]
    assert np.array_equal(frame.filter(asset="a")[:, 2:4].to_numpy(), values[100:1360])
    assert seconds_named(frame, "purge, wet") == [*range(1100, 1160)]

    (tmp_path / "labels.csv").write_text(run_modewatch("labels", "--store", url).stdout)
    assert (tmp_path / "labels.csv").read_bytes() == call(f"{api}/labels/recording.csv")[1]
    (tmp_path / "ranges.csv").write_bytes(call(f"{api}/labels.csv")[1])
    reading = ReadOptions(asset_column="asset")
    for column, ranges in (("mode", None), (None, tmp_path / "ranges.csv")):
        data = read_training_set([tmp_path / "labels.csv"], reading, column, [], None, id, ranges)
        assert (data.mode_names, data.outputs, data.period) == (
            ["purge, wet", "warm-up"],
            ["current", "pressure"],
            1,
        )
        assert np.bincount(data.samples.labels[data.samples.labels >= 0]).tolist() == [60, 60]


def test_the_later_name_holds_until_it_is_removed(site, api):
    a_machine(site, "a", T)
    name(site, api, "a", "first", (100, 110))
    later = name(site, api, "a", "second", (105, 112))
    site.collect()
    assert seconds_named(exported(api), "first") == [*range(100, 105)]
    shown = call(api.replace("api/v1", "page/asset?asset=a&span=9000"))[1]
    assert shown["named"] == {
        "starts": [T + 100, T + 105],
        "ends": [T + 105, T + 112],
        "modes": ["first", "second"],
    }
    act(site, api, type="unlabel", asset="a", label_id=later["id"])
    assert seconds_named(exported(api), "first") == [*range(100, 110)]
    assert call(f"{api}/actions", {"type": "unlabel", "asset": "a", "label_id": later["id"]})[0] == 404


def test_the_samples_of_a_recording_that_was_fed_late_are_found_among_those_of_other_assets(site, api):
    for asset in "abcd":
        _, values = a_machine(site, asset, T, published_at=site.now)
        name(site, api, asset, "late", (1400, 1410))
        site.collect()
        assert np.array_equal(exported(api, f"?asset={asset}")[:, 2:4].to_numpy(), values[400:])


def test_a_source_that_goes_on_half_a_period_later_loses_no_sample(site, api):
    for start in (T, T + 100.5):
        site.log.append(
            TOPICS.windows, "a", encode_window(Window("a", start, 1.0, {"p": np.arange(100.0)})), start
        )
    site.hear(estimate("a", T + 199.5, readings={"p": 1}, period=1.0))
    name(site, api, "a", "all", (0, 200))
    site.collect()
    assert exported(api)["p"].to_list() == [*range(100)] * 2


def test_what_follows_a_stretch_is_added_as_it_comes(site, api):
    for first in (0, 100, 200, 300):
        site.log.append(
            TOPICS.windows, "a", encode_window(Window("a", T + first, 1.0, {"p": np.ones(100)})), T + first
        )
        site.hear(estimate("a", T + first + 99, readings={"p": 1}, period=1.0))
        if not first:
            name(site, api, "a", "now", (90, 100))
        site.collect()
        site.now += 300
    assert (exported(api)["time"] - T).to_list() == [*range(300)]
    with site.store.reading() as database:
        assert database.scalar(select(func.count()).select_from(tables.wanted)) == 0


def test_signals_that_kafka_has_lost_come_from_an_alarm_or_are_said_to_be_missing(site, url, api):
    _, values = a_machine(site, "a", T)
    site.hear(alarm("a", T + 100))
    site.collect()
    site.log = MemoryLog(1)
    name(site, api, "a", "half", (501, 701))
    name(site, api, "a", "gone", (1000, 1100))
    site.collect()
    assert [row["kept"] for row in call(f"{api}/labels")[1]] == [0, 0.5]
    assert np.array_equal(exported(api)[:, 2:4].to_numpy(), values[:601])
    assert "half on a are kept for 50.0%" in run_modewatch("labels", "--store", url).stderr


def test_a_false_alarm_is_exported_and_has_a_mode_only_once_it_is_given_one(site, api):
    a_machine(site, "a", T)
    site.hear(raised := alarm("a", T + 700), cleared(raised, T + 720), alarm("a", T + 1400, rule="real"))
    site.hear(replace(alarm("a", T + 1500, rule="late"), kind="silent"))
    site.collect()
    assert "nothing to export" in call(f"{api}/labels/recording.csv")[1]["error"]
    for alarm_id, verdict in (("a hot", False), ("a real", False), ("a real", True), ("a late", False)):
        act(site, api, type="judge", alarm_id=alarm_id, verdict=verdict)
    assert [(row["alarm_id"], row["mode"], row["kept"]) for row in call(f"{api}/labels")[1]] == [
        ("a hot", None, 1)
    ]
    assert (exported(api).height, exported(api)["mode"].null_count()) == (1201, 1201)
    act(site, api, type="label", alarm_id="a hot", mode="loaded")
    site.collect()
    assert [row["mode"] for row in call(f"{api}/labels")[1]] == ["loaded"]
    assert (exported(api).height, seconds_named(exported(api), "loaded")) == (1201, [*range(700, 720)])


def test_machines_of_two_kinds_are_not_put_in_one_recording(site, api):
    for asset, model in (("a", "m1"), ("fan", "m2")):
        a_machine(site, asset, T, model=model)
        name(site, api, asset, "odd", (5, 9))
    site.collect()
    status, answer, _ = call(f"{api}/labels/recording.csv")
    assert (status, "m2 (as on 'fan')" in answer["error"]) == (400, True)
    assert set(exported(api, "?model=m2")["asset"]) == {"fan"}


def test_a_name_or_a_stretch_that_makes_no_sense_is_refused(site, api):
    a_machine(site, "a", T)
    for change, reason in [
        ({"mode": "unknown"}, "what the machine was doing"),
        ({"mode": " "}, "mode"),
        ({"mode": "=SUM(A1)"}, "does not begin with"),
        ({"mode": "two\nlines"}, "one line"),
        ({"stretches": None}, "stretches"),
        ({"stretches": [[T + 5, T]]}, "end after it starts"),
        ({"stretches": [[T, "noon"]]}, "such as"),
        ({"stretches": [[T + 9000, T + 9001]]}, "in the future"),
        ({"stretches": [[T, T + 1]] * 1001}, "1000"),
    ]:
        status, answer, _ = call(
            f"{api}/actions", {"type": "label", "asset": "a", "mode": "m", "stretches": [[T, T + 1]]} | change
        )
        assert (status, reason in answer["error"]) == (400, True), (change, answer)
    assert site.sent == []


def test_two_faults_make_two_groups_and_each_is_named_once(site, api):
    scripts = {"a": WEAK, "b": WEAK, "c": BLOCKED, "d": WEAK + BLOCKED, "healthy": ["idle", "loaded"] * 3}
    truths = {asset: a_machine(site, asset, T, script)[0] for asset, script in scripts.items()}
    site.collect()
    weak, blocked = call(f"{api}/unknowns")[1]
    assert (weak["assets"], blocked["assets"], weak["near"]) == (["a", "b", "d"], ["c", "d"], "loaded")
    assert weak["differences"] == [
        {"channel": "current", "level": pytest.approx(72, abs=1), "usual": pytest.approx(100, abs=1)}
    ]
    assert call(f"{api}/unknowns?to={T + 1200}")[1] == []
    for asset, stretches in weak["unnamed"].items():
        act(site, api, type="label", asset=asset, mode="weak", stretches=stretches)
    site.collect()
    for asset in weak["assets"]:
        named = truths[asset][np.array(seconds_named(exported(api, f"?asset={asset}"), "weak"), int)]
        assert (set(named), len(named)) == ({"weak"}, pytest.approx(5 * STAY, rel=0.1))

    a_machine(site, "e", T, WEAK[:2])
    site.collect()
    groups = call(f"{api}/unknowns")[1]
    assert [(each["named"], list(each["unnamed"])) for each in groups] == [
        (None, ["c", "d"]),
        ("weak", ["e"]),
    ]


def test_signals_with_no_name_give_way_and_all_end_with_the_history(site, api, monkeypatch):
    monkeypatch.setattr(excerpts, "_UNLABELLED_READINGS", 3300)
    for turn in range(4):
        a_machine(site, "a", T - 100_000 + 20_000 * turn, WEAK)
        if not turn:
            name(site, api, "a", "first", (-98_800, -98_790))
        site.collect()
        site.now += 300

    def turns():
        with site.store.reading() as database:
            return {(start - T + 100_000) // 20_000 for start, _ in excerpts.coverage(database, "a")}

    assert turns() == {0, 3}
    forget(site.store, Retention(days=0.5), site.now)
    assert turns() == {3}
