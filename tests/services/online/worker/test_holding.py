"""Telegraf's values that come on change, held by the worker."""

import json

import pytest

import modewatch
from modewatch.online.broker.partitions import home_partition
from modewatch.online.worker.processing.markers import quiet_markers
from modewatch.simulation.machines import machine_path
from tests.support.bridging import changes
from tests.support.models import machine
from tests.support.pipelines import TOPICS, Core

START = 1_700_000_000_000
SIMULATED = modewatch.simulate(machine("compressor"), 3000, seed=2)
ROWS = [
    (START + 10 * k, {name: round(float(values[k]), 2) for name, values in SIMULATED.channels.items()})
    for k in range(3000)
]
VALUES = [(time, name, value) for time, values in changes(ROWS) for name, value in values.items()]


def write_fleet(folder, hold, **group):
    group |= {"assets": "*", "model": str(machine_path("compressor")), "estimate_interval": 0}
    telegraf = {"timestamp_units": "1ms", "hold": hold}
    (fleet := folder / "fleet.yaml").write_text(
        json.dumps({"format": 1, "telegraf": telegraf, "groups": [group]})
    )
    return fleet


def metric(time, name, value, asset="a"):
    return {"name": "opcua", "tags": {"asset": asset}, "timestamp": time, "fields": {name: value}}


def send(core, values, partition=0):
    for value in values:
        core.append(b"a", json.dumps(metric(*value)).encode(), partition)


def fall_quiet(core, seconds):
    for shard in core.pipeline.shards.values():
        for asset in list(shard.assets.values()):
            for second in range(seconds):
                shard.note_end(asset.heard_at + second + 0.5, 0, 0)
                core.publish(list(quiet_markers(shard, TOPICS.windows)))


def readings(core, asset="a"):
    return [list(each["readings"].values()) for each in core.published["estimates"] if each["asset"] == asset]


@pytest.mark.parametrize("hold", ["auto", 1])
def test_the_events_are_those_of_replay_through_forwarding_and_a_restart(tmp_path, hold):
    fleet, recording = write_fleet(tmp_path, hold), tmp_path / "long.csv"
    recording.write_text("time,tag,value\n" + "".join(f"{t},{name},{value}\n" for t, name, value in VALUES))
    reading = modewatch.ReadOptions(hold=None if hold == "auto" else hold)
    expected = modewatch.replay(
        machine_path("compressor"), recording, asset="a", fleet=fleet, reading=reading
    )
    assert len(expected.events) >= 3
    assert len(VALUES) < 2.5 * len(ROWS)

    elsewhere, first = 1 - home_partition("a", 2), Core(fleet, partitions=2)
    send(first, VALUES[:3001], elsewhere)
    second = Core(fleet, first.save(), partitions=2)
    second.log = first.log
    send(second, VALUES[3001:], elsewhere)
    fall_quiet(second, 4)
    events = first.published["events"] + second.published["events"]
    assert [event["id"] for event in events] == [event.id for event in expected.events]
    assert readings(first) + readings(second) == [list(values.values()) for _, values in ROWS]
    assert not first.published["rejected"] + second.published["rejected"]


def test_a_batch_of_several_assets_is_split_among_their_partitions(tmp_path):
    core, assets = Core(write_fleet(tmp_path, 1), partitions=4), "abcdef"
    batch = [metric(*value, asset) for value in VALUES[:40] for asset in assets]
    core.append(b"a", json.dumps({"metrics": batch}).encode())
    assert core.pipeline.counters.forwarded
    assert len(readings(core)) >= 10
    assert all(readings(core, asset) == readings(core) for asset in assets)


def test_values_wait_for_reorder_and_none_is_held_for_a_source_that_has_stopped(tmp_path):
    rules = [{"when": "silent", "seconds": 20}]
    core = Core(write_fleet(tmp_path, "auto", timing={"reorder": 0.05}, rules=rules))
    send(core, [*VALUES[:3], (START + 30, "drive", 3), (START + 10, "drive", 1)])
    fall_quiet(core, 30)
    assert [row[0] for row in readings(core)] == [VALUES[0][2], 1, 1, 3]
    assert "silent" in [alarm["rule"] for alarm in core.published["alarms"]]


@pytest.mark.parametrize("hold", [None, 1])
def test_the_controllers_status_reaches_the_monitor(tmp_path, hold):
    core = Core(write_fleet(tmp_path, hold, status={"field": "run", "modes": {"1": "unknown"}}))
    for time, values in ROWS[:300]:
        core.append(b"a", json.dumps(metric(time, "run", 1) | {"fields": values | {"run": 1}}).encode())
    assert core.shard.assets["a"].monitor.comparisons["status"].disagreed > 200
