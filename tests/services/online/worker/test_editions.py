"""A changed fleet file, without a broker: each asset moves on at its own marker."""

import asyncio
import json
import time
from types import SimpleNamespace

import pytest

from modewatch import InputError, simulate
from modewatch.config.edition import pack_edition, unpack_edition
from modewatch.config.fleet_file import load_fleet
from modewatch.online.worker.processing.checkpoint import Changelog
from modewatch.online.worker.processing.commits import Commit
from modewatch.online.worker.processing.editions import Editions, edition_records
from modewatch.online.worker.processing.rationing import Ration
from modewatch.online.worker.processing.shard import Shard
from modewatch.online.worker.reloading import Reloader
from tests.samples.make_snapshot import LEARNED
from tests.support.outside import ROOT
from tests.support.pipelines import Core, Record
from tests.support.workers import write_fleet

RULE = {"name": "any", "when": "in_mode", "mode": ["idle", "working", "unknown"]}


def fleet_file(folder, version, assets="*", **keys):
    (folder := folder / version).mkdir()
    (folder / "model.json").write_text(json.dumps(LEARNED | {"name": version}))
    return write_fleet(folder, {"assets": assets, "model": folder / "model.json", "rules": [RULE]} | keys)


def topic_of(*files):
    pieces = [piece for file in files for piece in edition_records(*pack_edition(load_fleet(file)))]
    return [Record(key, value, offset, 1000 * (offset + 1), []) for offset, (key, value) in enumerate(pieces)]


def windows_of(file, asset="a"):
    return list(simulate(load_fleet(file).watches[0].model, 4000, seed=1).windows(asset, 100))


def models_of(events):
    return list(dict.fromkeys(event["model"] for event in events))


def test_a_crash_repeats_a_swap_at_the_same_sample_whichever_file_the_next_worker_has(tmp_path):
    old, new = fleet_file(tmp_path, "old"), fleet_file(tmp_path, "new")
    windows, topic = windows_of(old), topic_of(old, new)
    core = Core(old, editions=topic[:1])
    core.send(windows[:10])
    saved, before = core.save(), len(core.published["events"])
    core.send(windows[10:20])
    core.take_editions(topic[1:])
    core.publish(core.pipeline.due_markers())
    core.send(windows[20:])
    events = core.published["events"]
    [restart] = [event for event in events if event["type"] == "restart"]
    assert (restart["reason"], restart["time"], len(models_of(events))) == ("model_changed", 2000, 2)
    assert [alarm["state"] for alarm in core.published["alarms"]] == ["raised"]
    for file in old, new:
        successor = Core(file, saved, editions=topic)
        successor.read_again(core.log[0])
        assert successor.published["events"] == events[before:]
        assert successor.pipeline.due_markers() == []


def test_a_file_that_changed_while_the_worker_was_stopped_holds_for_the_backlog(tmp_path):
    old, new = fleet_file(tmp_path, "old"), fleet_file(tmp_path, "new")
    windows, topic = windows_of(old), topic_of(old, new)
    core = Core(old, editions=topic[:1])
    core.send(windows[:10])
    saved = core.save()
    core.send(windows[10:])
    successor = Core(new, saved, editions=topic, changed=True)
    successor.read_again(core.log[0])
    first = successor.published["events"][0]
    assert (first["reason"], first["time"], successor.published["alarms"]) == ("model_changed", 1000, [])


def test_a_worker_that_started_with_a_changed_file_repeats_a_later_swap_at_its_marker(tmp_path):
    old, new = fleet_file(tmp_path, "old"), fleet_file(tmp_path, "new")
    windows, topic = windows_of(old), topic_of(old, new)
    core, survivor = Core(old, editions=topic[:1]), Core(old, editions=topic[:1], changed=True)
    core.send(windows[:10])
    changelog, before = Changelog(), len(core.published["events"])
    for _, key, value in core.save():
        changelog.add(key, value)
    core.send(windows[10:20])
    for each in core, survivor:
        each.take_editions(topic[1:])
    core.publish(core.pipeline.due_markers())
    core.send(windows[20:])
    survivor.pipeline.roster.restore(Shard(0, "2-a", Commit(0)), changelog)
    survivor.read_again(core.log[0])
    assert survivor.published["events"] == core.published["events"][before:]


def test_a_file_that_is_saved_while_the_worker_starts_is_put_in_force(tmp_path):
    core, topic = Core(file := fleet_file(tmp_path, "old")), []
    (file.parent / "model.json").write_text(json.dumps(LEARNED | {"name": "new"}))

    async def ends(*_):
        return {0: len(topic)}

    async def send(_, key, value):
        topic.append(Record(key, value, len(topic), 1000, []))
        core.pipeline.roster.editions.add(topic[-1])
        return True

    async def work():
        changed = asyncio.Queue()
        reloader = Reloader(
            file, core.pipeline, SimpleNamespace(ends=ends), SimpleNamespace(send_if_possible=send)
        )
        await reloader.begin()
        running = asyncio.create_task(reloader.run(lambda: changed.put(None)))
        await asyncio.wait_for(changed.get(), 120)
        running.cancel()

    asyncio.run(work())
    assert core.pipeline.fleet.watches[0].model.name == "new"


def test_an_earlier_marker_takes_no_asset_back_and_a_rollback_does(tmp_path):
    old, new = fleet_file(tmp_path, "old"), fleet_file(tmp_path, "new")
    windows, topic = windows_of(old), topic_of(new, old, new, old)
    core = Core(new, editions=topic[:1])
    core.send(windows[:5])
    core.take_editions(topic[1:2])
    stale = core.pipeline.due_markers()
    core.take_editions(topic[2:3])
    core.shard.marker_written_at.clear()
    core.publish([*core.pipeline.due_markers(), *stale])
    assert core.shard.assets["a"].monitor.watch.model.name == "new"
    core.take_editions(topic[3:])
    core.shard.marker_written_at.clear()
    core.publish(core.pipeline.due_markers())
    assert core.shard.assets["a"].monitor.watch.model.name == "old"


def test_an_asset_that_an_edition_drops_has_its_alarms_cleared(tmp_path):
    old, new = fleet_file(tmp_path, "old"), fleet_file(tmp_path, "new", assets="b*")
    topic = topic_of(old, new)
    core = Core(old, editions=topic[:1])
    core.send(windows_of(old)[:5])
    core.take_editions(topic[1:])
    core.publish(core.pipeline.due_markers())
    assert core.published["alarms"][-1]["summary"] == "a is no longer in the fleet file."
    assert core.shard.assets == {}


def test_a_file_found_at_the_start_is_news_unless_it_is_a_stale_copy(tmp_path):
    old, new, other = (fleet_file(tmp_path, name) for name in ("old", "new", "other"))
    editions, (old_id, new_id, other_id) = (
        Editions(),
        (pack_edition(load_fleet(f))[0] for f in (old, new, other)),
    )
    for record in [Record(b"", b"junk", 0, 1, []), *topic_of(old, new)]:
        editions.add(record)
    assert [editions.is_news(each, changed_at=1.5) for each in (old_id, new_id, other_id)] == [
        False,
        False,
        True,
    ]
    assert [editions.is_news(each, changed_at=time.time()) for each in (old_id, new_id)] == [True, False]


@pytest.mark.parametrize(
    "name", ["tests/samples/fleet-1.yaml", "services/modewatch/simulation/machines/fleet.yaml"]
)
def test_an_edition_unpacks_to_the_very_same_watches(name):
    fleet = load_fleet(ROOT / name)
    edition, packed = pack_edition(fleet)
    unpacked = unpack_edition(packed)
    assert [each.fingerprint for each in unpacked.watches] == [each.fingerprint for each in fleet.watches]
    assert pack_edition(unpacked)[0] == edition
    with pytest.raises(InputError, match="damaged"):
        unpack_edition(packed[: len(packed) // 2])


def test_a_large_edition_travels_in_pieces():
    packed, editions = bytes(range(256)) * 5000, Editions()
    pieces = list(edition_records("large", packed))
    for offset, (key, value) in enumerate(pieces):
        assert editions.newest is None
        editions.add(Record(key, value, offset, 1000, []))
    assert (len(pieces), editions.newest.edition) == (3, "large")


def test_a_slow_candidate_gets_a_bounded_share_of_the_time():
    now, spent = [0.0], 0.0
    ration = Ration(lambda: now[0])
    while now[0] < 1000:
        with ration.turn() as may_run:
            now[0] += 0.5 * may_run
            spent += 0.5 * may_run
        now[0] += 0.01
    assert 350 < spent < 405
