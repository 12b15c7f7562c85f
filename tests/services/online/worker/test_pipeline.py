import json
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from modewatch.core.monitor.monitor import Monitor
from modewatch.online.broker.partitions import home_partition
from modewatch.simulation.recording import simulate
from modewatch_schemas import limits
from modewatch_schemas.window import encode_window
from tests.support.models import machine
from tests.support.pipelines import Core
from tests.support.workers import write_fleet


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    rules = [{"when": "too_long", "mode": "normal", "seconds": 0.1}]
    return write_fleet(tmp_path_factory.mktemp("fleet"), {"assets": "fan-*", "model": "fan", "rules": rules})


def windows(asset="fan-1", samples=5000, size=100, start=1.7e9):
    return list(simulate(machine("fan"), samples, seed=3, start=start).windows(asset, size))


def undisturbed(fleet, *streams):
    core = Core(fleet)
    for stream in streams:
        core.send(stream)
    assert len(core.published["events"]) >= 3 * len(streams)
    return core.published


def changed(**keys):
    return encode_window(replace(windows(samples=100)[0], **keys))


BAD = {
    "nothing": (b"fan-1", None, "malformed", "empty"),
    "no JSON": (b"fan-1", b"\xff\xfe{", "malformed", "not a window"),
    "deep": (b"fan-1", b'{"channels": {"a": ' + b"[" * 100_000, "malformed", "not a window"),
    "too large": (b"fan-1", b" " * (limits.MESSAGE_BYTES + 1), "malformed", "above the limit of 1,000,000"),
    "newer": (b"fan-1", b'{"format": 2}', "malformed", "upgrade"),
    "no key": (None, changed(), "wrong_key", "has no key"),
    "another's key": (b"\xff" * 5000, changed(), "wrong_key", "key each window by its asset"),
    "next century": (b"fan-1", changed(start=5e9), "future", "--max-future"),
    "stranger": (b"kiln-1", changed(asset="kiln-1"), "unknown_asset", "no group"),
    "wrong rate": (b"fan-1", changed(period=0.5), "unfit", "needs one every 0.001 s"),
    "no speed": (b"fan-1", changed(channels={"current": np.ones(3)}), "unfit", "'speed'"),
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_message_is_rejected_with_its_reason_and_changes_nothing(fleet, case):
    key, value, cause, words = BAD[case]
    core, good = Core(fleet), windows()
    core.send(good[:20])
    core.append(key, value)
    core.send(good[20:])
    (rejection,) = core.published.pop("rejected")
    assert words in rejection["reason"]
    assert (rejection["partition"], rejection["offset"]) == (0, 20)
    assert len(json.dumps(rejection)) < 3000
    assert core.pipeline.counters.rejections == {cause: 1}
    assert core.published == undisturbed(fleet, good)


def test_no_damage_to_a_window_gets_past_the_pipeline(fleet):
    core, window = Core(fleet), windows(samples=5)[0]

    @given(
        st.sampled_from(["json", "float32"]), st.integers(0, 300), st.binary(max_size=8), st.integers(0, 8)
    )
    def check(encoding, place, inserted, dropped):
        value = encode_window(window, encoding)
        core.append(b"fan-1", value[:place] + inserted + value[place + dropped :])
        assert not core.pipeline.counters.rejections["internal"]

    check()


def test_a_worker_at_its_limit_refuses_new_assets_and_keeps_its_own(fleet):
    core = Core(fleet, max_assets=1)
    core.append(b"fan-0", changed(asset="fan-0", period=0.5))
    core.send([*windows()[:5], windows("fan-2")[0], *windows()[5:]])
    assert core.pipeline.counters.rejections == {"unfit": 1, "asset_limit": 1}
    assert "--max-assets" in core.published["rejected"][1]["reason"]
    assert core.published["events"] == undisturbed(fleet, windows())["events"]


def test_an_asset_has_one_monitor_whichever_partitions_its_producers_choose(fleet):
    core, stream = Core(fleet, partitions=3), windows()
    for number, window in enumerate(stream):
        core.append(b"fan-1", encode_window(window), partition=number // 20, timestamp=1.8e9 + number)
    assert core.published == undisturbed(fleet, stream)
    assert core.pipeline.roster.asset_count == 1
    assert [record.timestamp / 1000 for record in core.log[home_partition("fan-1", 3)]] == [
        1.8e9 + n for n in range(50)
    ]


def test_a_bug_in_one_monitor_restarts_that_asset_and_clears_its_alarms(fleet, monkeypatch):
    core, stream = Core(fleet), windows()
    core.send([*stream[:4], *windows("fan-2")[:4]])
    with monkeypatch.context() as patch:
        patch.setattr(Monitor, "process", lambda *_: 1 / 0)
        core.send(stream[4:5])
    assert [(a["asset"], a["state"]) for a in core.published["alarms"]] == [
        ("fan-1", "raised"),
        ("fan-2", "raised"),
        ("fan-1", "cleared"),
    ]
    core.send([*stream[5:], *windows("fan-2")[4:]])
    assert "a bug in modewatch" in core.published["rejected"][0]["reason"]
    assert [event["asset"] for event in core.published["events"] if event["type"] == "restart"] == ["fan-1"]


def telegraf_metrics(asset, start):
    return [
        {
            "name": "opcua",
            "tags": {"asset": asset},
            "fields": {name: float(values[0]) for name, values in window.channels.items()},
            "timestamp": round(1000 * window.start),
        }
        for window in windows(asset, size=1, start=start)
    ]


@pytest.mark.parametrize("batch", [None, 250])
def test_telegraf_gives_the_events_of_windows(fleet, tmp_path, batch):
    in_milliseconds = tmp_path / "fleet.yaml"
    in_milliseconds.write_text(
        json.dumps(json.loads(fleet.read_text()) | {"telegraf": {"timestamp_units": "1ms"}})
    )
    names, start = ["fan-1", "fan-2", "fan-3", "fan-4"][: 4 if batch else 1], float(int(time.time()))
    metrics = [m for row in zip(*(telegraf_metrics(name, start) for name in names), strict=True) for m in row]
    core = Core(in_milliseconds, partitions=2)
    for first in range(0, len(metrics), batch or 1):
        content = {"metrics": metrics[first : first + batch]} if batch else metrics[first]
        core.append(b"gateway", json.dumps(content).encode())
    events = sorted(core.published["events"], key=lambda event: event["asset"])
    assert events == undisturbed(fleet, *(windows(name, start=start) for name in names))["events"]
    assert not core.published["rejected"]
    assert not batch or all(shard.assets for shard in core.pipeline.shards.values())


def test_a_stranger_in_a_batch_costs_the_others_nothing(fleet):
    core, fields = Core(fleet), {"voltage": 32, "current": 8.5, "speed": 136}
    batch = [
        {"tags": {"asset": name}, "fields": fields, "timestamp": 1_700_000_000} for name in ("x", "fan-1")
    ]
    core.append(b"gateway", json.dumps({"metrics": batch}).encode())
    assert [rejection["asset"] for rejection in core.published["rejected"]] == ["x"]
    assert list(core.shard.assets) == ["fan-1"]


def test_an_asset_that_sends_only_old_times_is_named_once_in_the_log(fleet, caplog):
    core, windows = Core(fleet), list(simulate(machine("fan"), 300).windows("fan-1"))
    core.send(windows + windows)
    assert "check its clock" not in caplog.text
    core.shard.assets["fan-1"].heard_at -= 31
    core.send(windows)
    assert caplog.text.count("'fan-1' sends only times that it has passed already") == 1


def test_an_asset_whose_part_of_every_batch_is_refused_is_blind(fleet):
    core, fields = Core(fleet), {"voltage": 32, "current": 8.5, "speed": 136}
    for now in 1_700_000_000, 1_700_000_070:
        parts = ("fan-1", fields), ("fan-2", {"sped": 136})
        batch = [{"tags": {"asset": name}, "fields": each, "timestamp": now} for name, each in parts]
        core.append(b"gateway", json.dumps({"metrics": batch}).encode(), timestamp=now)
    assert [rejection["asset"] for rejection in core.published["rejected"]] == ["fan-2"] * 2
    assert [alarm["asset"] for alarm in core.published["alarms"] if alarm["rule"] == "blind"] == ["fan-2"]
