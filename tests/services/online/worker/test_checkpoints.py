import json
import struct
import zlib
from pathlib import Path

import pytest

from modewatch.online.broker.partitions import home_partition
from modewatch.online.worker.processing.checkpoint import (
    Checkpoint,
    Extras,
    InputPosition,
    decode_checkpoint,
    encode_checkpoint,
)
from modewatch.online.worker.processing.commits import Commit, read_commit
from modewatch.simulation.recording import simulate
from modewatch_schemas.errors import InputError
from tests.support.models import as_data, machine
from tests.support.pipelines import Core
from tests.support.workers import write_fleet

SAMPLE = Path(__file__).parents[3] / "samples" / "checkpoint-1.bin"
RULES = [{"when": "too_long", "mode": "normal", "seconds": 0.1}]
GROUP = {"assets": "*", "model": "fan", "rules": RULES}


def windows(asset):
    return list(simulate(machine("fan"), 6000, seed=3).windows(asset))


def restarts(core):
    return [(e["asset"], e["reason"]) for e in core.published["events"] if e["type"] == "restart"]


def saved_after(fleet, count, *assets, **options):
    core = Core(fleet, **options)
    core.send(window for asset in assets for window in windows(asset)[:count])
    return core, core.save()


def test_the_stored_format_stays_as_it_is():
    checkpoint = Checkpoint(InputPosition(1767225600.5, 41), 40, 1767225601.25, b"the monitor's snapshot")
    assert decode_checkpoint(SAMPLE.read_bytes()) == checkpoint
    assert encode_checkpoint(checkpoint) == SAMPLE.read_bytes()
    extras = Extras(new_since=1767225500.0, last_action=InputPosition(1767225550.0, 7))
    stored = SAMPLE.with_name("checkpoint-2.bin").read_bytes()
    assert decode_checkpoint(stored) == checkpoint._replace(extras=extras)


def test_a_commit_keeps_its_note_and_needs_none():
    note = '{"published":50,"partitions":12,"topic_id":"x"}'
    assert read_commit(40, note) == Commit(40, 50, 12, "x")
    assert Commit(40, 50, 12, "x").note() == note
    assert {read_commit(40, other) for other in (None, "", "reset by hand", "[]")} == {Commit(40)}


def test_a_checkpoint_of_a_later_release_is_not_thrown_away(tmp_path):
    newer = struct.pack("<BI", 3, zlib.crc32(b"new", 3)) + b"new"
    with pytest.raises(InputError, match="upgrade modewatch"):
        Core(write_fleet(tmp_path, GROUP), [(0, b"owner/a", newer)])


def test_windows_that_a_checkpoint_holds_are_not_applied_again(tmp_path):
    first, changelog = saved_after(fleet := write_fleet(tmp_path, GROUP), 30, "a")
    before = len(first.published["events"])
    first.send(windows("a")[30:])
    second = Core(fleet, changelog)
    second.read_again(first.log[0])
    assert second.published["events"] == first.published["events"][before:] != []
    assert (second.pipeline.counters.counts.applied, second.pipeline.counters.counts.repeated) == (30, 0)


def test_offsets_that_start_again_with_a_new_topic_hide_no_window(tmp_path):
    _, changelog = saved_after(fleet := write_fleet(tmp_path, GROUP), 30, "a")
    core = Core(fleet, changelog)
    core.send(windows("a")[30:])
    assert core.pipeline.counters.counts.applied == 30


def test_a_stale_checkpoint_that_is_written_last_does_not_win(tmp_path):
    sleeper, changelog = saved_after(fleet := write_fleet(tmp_path, GROUP), 10, "a")
    sleeper.send(windows("a")[10:20])
    successor = Core(fleet, changelog)
    successor.read_again(sleeper.log[0])
    successor.send(windows("a")[20:40])
    third = Core(fleet, [*changelog, *successor.save(), *sleeper.save()])
    assert third.shard.assets["a"].position.offset == 39
    assert len(third.shard.inherited["a"]) == 2


@pytest.mark.parametrize("damage", [lambda v: v[:-1], lambda v: v[:9] + b"?" + v[10:], lambda v: b""])
def test_a_damaged_checkpoint_restarts_that_asset_alone(tmp_path, damage):
    _, older = saved_after(fleet := write_fleet(tmp_path, GROUP), 29, "a", "b")
    _, newer = saved_after(fleet, 30, "a", "b")
    newer = [(place, key, damage(value) if key.endswith(b"/a") else value) for place, key, value in newer]
    core = Core(fleet, [*older, *newer, (0, b"no owner", b"?"), (0, None, b"?")])
    core.send([*windows("a")[30:], *windows("b")[30:]])
    assert restarts(core) == [("a", "damaged_checkpoint")]
    assert sorted(core.shard.assets) == ["a", "b"]


def test_a_changed_model_restarts_its_assets_alone(tmp_path):
    model = tmp_path / "model.yaml"
    model.write_text(json.dumps(as_data(machine("fan"))))
    fleet = write_fleet(tmp_path, {"assets": "a", "model": model}, GROUP)
    _, changelog = saved_after(fleet, 30, "a", "b")
    model.write_text(json.dumps(as_data(machine("fan")) | {"min_dwell": 0.3}))
    core = Core(fleet, changelog)
    core.send([*windows("a")[30:], *windows("b")[30:]])
    assert restarts(core) == [("a", "model_changed")]
    assert core.pipeline.counters.counts.gaps == 0


def test_an_alarm_that_is_up_is_renewed_and_not_published_again(tmp_path):
    first, changelog = saved_after(fleet := write_fleet(tmp_path, GROUP), 5, "a")
    second = Core(fleet, changelog)
    assert second.notified == first.notified != []
    assert not second.published


def test_an_asset_that_leaves_the_fleet_file_has_its_alarms_cleared(tmp_path):
    first, changelog = saved_after(write_fleet(tmp_path, GROUP), 5, "a", "b")
    second = Core(write_fleet(tmp_path, GROUP | {"assets": "b"}), changelog)
    (cleared,) = second.published["alarms"]
    assert (cleared["state"], cleared["alarm_id"]) == ("cleared", first.published["alarms"][0]["alarm_id"])
    assert cleared["summary"] == "a is no longer in the fleet file."
    assert [key[-2:] for key in second.shard.superseded] == [b"/a"]


def test_with_more_partitions_the_assets_that_move_take_their_state_along(tmp_path):
    names = list("abcdef")
    unbroken, changelog = saved_after(fleet := write_fleet(tmp_path, GROUP), 5, *names)
    draining = Core(fleet, changelog, partitions=2)
    assert draining.shard.leaving == {name for name in names if home_partition(name, 2)} != set()
    changelog += [(r.partition, r.key, r.value) for r in draining.pipeline.roster.hand_over(draining.shard)]
    moved = Core(fleet, changelog + draining.save(), partitions=2)
    unbroken.published.clear()
    for core in (unbroken, moved):
        core.send(window for name in names for window in windows(name)[5:])
    assert moved.published == unbroken.published
    assert not draining.published
