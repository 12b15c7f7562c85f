"""Assets that are expected, refused, expired and retired, and what operators do to them."""

import time
from dataclasses import replace

import pytest

from modewatch.online.broker.actions import ActionProducer
from modewatch.simulation.recording import simulate
from modewatch_schemas.action import Acknowledge, OutOfService, Retire, Shelve, Unshelve, encode_action
from modewatch_schemas.window import encode_window
from tests.support.alertmanager import alertmanager
from tests.support.kafka import read_records, read_topic, send_windows
from tests.support.models import machine
from tests.support.pipelines import Core, Record
from tests.support.releases import released_machine, released_modewatch
from tests.support.workers import Worker, write_fleet

RUN = simulate(machine("fan"), 500)
RULES = [{"name": "turns", "when": "limit", "state": "w", "above": -1e6}]
DAY = 86_400


@pytest.fixture
def fleet(tmp_path):
    return write_fleet(tmp_path, {"assets": "*", "model": "fan", "rules": RULES})


def action(kind, asset="a", **keys):
    return kind(format=1, id=f"{kind.__name__} {asset}", asset=asset, user="ann", time=time.time(), **keys)


def with_actions(core, *actions):
    for offset, each in enumerate(actions):
        core.pipeline.actions.add(Record(None, encode_action(each), offset, 1000 + offset, []))
    return core


def markers_after(core, seconds=0):
    """Those that are due when everything was last heard so long ago."""
    for asset in core.shard.assets.values():
        asset.heard_at, asset.marker_due_at = asset.heard_at - seconds, 0
    core.shard.listening_since -= 100
    core.shard.marker_written_at.clear()
    core.shard.read_up_to = time.monotonic()
    return core.pipeline.due_markers()


def story(core, rule="turns"):
    alarms = (alarm for alarm in core.published["alarms"] if alarm["rule"] == rule)
    return [(alarm["asset"], alarm.get("suppressed", alarm["state"])) for alarm in alarms]


def test_a_name_that_the_fleet_file_spells_out_falls_silent_without_ever_sending(tmp_path):
    fleet = write_fleet(tmp_path, {"assets": ["a", "b", "fan-*"], "model": "fan"})
    core = Core(fleet)
    core.publish(markers_after(core, 40 * DAY))
    core.send(RUN.windows("b"))
    assert sorted(story(core, "silent")) == [("a", "raised"), ("b", "cleared"), ("b", "raised")]
    assert set(Core(fleet, core.save()).shard.assets) == {"a", "b"}


@pytest.mark.parametrize("spoil", [lambda w: encode_window(replace(w, period=1.0)), lambda w: b"{nan}"])
def test_an_asset_whose_every_message_is_rejected_is_called_blind(fleet, spoil):
    core, (window, *_) = Core(fleet), RUN.windows("a")
    for second in range(0, 100, 10):
        core.append(b"a", spoil(window), timestamp=1.8e9 + second)
    (alarm,) = core.published["alarms"]
    assert alarm["kind"] == "blind"
    assert core.published["rejected"][0]["reason"][:30] in alarm["summary"]
    assert len(core.published["rejected"]) == 10


def test_names_that_sent_once_make_room_for_a_real_machine(fleet):
    core, windows = Core(fleet, max_assets=3), list(RUN.windows("old"))
    for window, timestamp in zip(windows, (1.8e9, 1.8e9 + 3600), strict=False):
        core.append(b"old", encode_window(window), timestamp=timestamp)
    core.send(window for name in ("x", "y", "real") for window in RUN.windows(name))
    assert set(core.shard.assets) == {"old", "x", "y"}
    core.publish(markers_after(core, 601))
    core.send(RUN.windows("real"))
    assert set(core.shard.assets) == {"old", "real"}
    assert story(core).count(("x", "cleared")) == 1


def test_an_asset_expires_with_its_alarms_and_a_crash_does_not_bring_it_back(fleet):
    core = Core(fleet)
    core.send(RUN.windows("a"))
    core.publish(markers_after(core, 29 * DAY))
    assert set(core.shard.assets) == {"a"}
    core.publish(markers_after(core, 2 * DAY))
    assert story(core) == story(core, "silent") == [("a", "raised"), ("a", "cleared")]
    again = Core(fleet, changelog := core.save())
    again.read_again(core.log[0])
    assert not any([core.shard.assets, again.shard.assets, again.published])
    assert core.shard.keys_to_delete() == [key for _, key, _ in changelog]
    assert not core.shard.departed


def test_an_expiry_is_void_if_samples_came_first(fleet):
    core, windows = Core(fleet), list(RUN.windows("a"))
    core.send(windows[:2])
    markers = markers_after(core, 31 * DAY)
    core.send(windows[2:])
    core.publish(markers)
    assert story(core) == [("a", "raised")]


def test_each_action_is_applied_once_in_order_and_a_crash_repeats_it_exactly(fleet):
    actions = action(Shelve, rule="turns", until=time.time() + DAY), action(Unshelve, rule="turns")
    core = with_actions(Core(fleet), *actions, actions[0])
    core.send(RUN.windows("a"))
    first, second = markers_after(core)
    core.publish([second, first, first, second, first, second])
    assert story(core) == [("a", "raised"), ("a", "shelved"), ("a", "raised")]
    assert not markers_after(with_actions(Core(fleet, core.save()), *actions))
    again = Core(fleet)
    again.read_again(core.log[0])
    assert again.published == core.published


def test_a_shelf_ends_by_the_clock_though_the_asset_sends_nothing(fleet, monkeypatch):
    core = with_actions(Core(fleet), action(Shelve, rule="turns", until=(until := time.time() + DAY)))
    core.send(RUN.windows("a"))
    core.publish(markers_after(core))
    assert not markers_after(core)
    monkeypatch.setattr(time, "time", lambda: until + 1)
    core.publish(markers_after(core))
    assert story(core) == [("a", "raised"), ("a", "shelved"), ("a", "raised")]


def test_a_retired_asset_stays_away_until_it_sends_again(tmp_path):
    fleet = write_fleet(tmp_path, {"assets": "a", "model": "fan", "rules": RULES})
    actions = action(Retire), action(Acknowledge, alarm_id="x")
    core = with_actions(Core(fleet), *actions)
    core.send(RUN.windows("a"))
    core.publish(markers_after(core))
    assert core.published["alarms"][-1]["summary"] == "a was retired."
    later = with_actions(Core(fleet, core.save()), *actions)
    assert not any([later.shard.assets, markers_after(later), core.shard.keys_to_delete()])
    later.log[0] = core.log[0]
    later.send(RUN.windows("a"))
    assert set(later.shard.assets) == {"a"}
    assert not markers_after(later)


def test_an_asset_can_be_out_of_service_before_it_first_sends(fleet):
    core = with_actions(Core(fleet), action(OutOfService, start=0, until=time.time() + DAY))
    core.publish(markers_after(core))
    core.send(RUN.windows("a"))
    assert story(core) == [("a", "out_of_service")]


def test_a_shelf_outlasts_the_first_release_and_reaches_alertmanager(connection, tmp_path):
    fleet = write_fleet(tmp_path, {"assets": "*", "model": released_machine("fan"), "rules": RULES})
    send_windows(connection, RUN.windows("a"))
    with ActionProducer(connection) as actions, alertmanager(tmp_path) as manager:
        actions.send(action(Shelve, rule="turns", until=time.time() + DAY))
        flags = ["--alertmanager", manager.url, "--alert-hold", 1]
        with Worker(fleet, connection, *flags, program=released_modewatch()) as old:
            old.wait_for(manager.firing, "the alert")
            assert old.stop() == 0
        with Worker(fleet, connection, *flags, "--page-url", "http://plant:8080/") as worker:
            worker.wait_for(lambda: not manager.firing(), "the alert to be withdrawn")
            actions.send(action(Unshelve, rule="turns"))
            (alert,) = worker.wait_for(manager.firing, "the alert again")
            (heartbeat, *_) = worker.wait_for(lambda: read_topic(connection, "heartbeats"), "a heartbeat")
            assert worker.stop() == 0
    alarms = read_topic(connection, "alarms")
    assert [alarm.get("suppressed") for alarm in alarms] == [None, "shelved", None]
    assert (
        alert["generatorURL"]
        == alert["annotations"]["link"]
        == f"http://plant:8080/?alarm={alarms[0]['alarm_id']}"
    )
    assert heartbeat["of"] == 2
    record = read_records(connection, connection.topics.alarms)[-1]
    assert record.headers == [("modewatch-window", f"{record.partition}:6".encode())]
