"""The clock is a number here: each poll says when the broker was asked, and how far the agent had read."""

import pytest

from modewatch.online.worker.processing.markers import HEADERS, Quiet, quiet_markers
from modewatch.simulation.recording import simulate
from tests.support.models import machine
from tests.support.pipelines import TOPICS, Core
from tests.support.workers import write_fleet

WINDOWS = list(simulate(machine("fan"), 1000).windows("a"))


@pytest.fixture
def fleet(tmp_path):
    rules = [{"when": "silent", "seconds": 20}]
    return write_fleet(tmp_path, {"assets": "*", "model": "fan", "rules": rules, "timing": {"reorder": 3}})


@pytest.fixture
def core(fleet):
    core = Core(fleet)
    core.send(WINDOWS[:3])
    return core


def polls(core, seconds, end=lambda second: 0, reached=lambda second: 0):
    """The markers that polls at these seconds after the core began call for."""
    began, markers = getattr(core, "began", core.shard.assets["a"].heard_at), []
    core.began = began
    for second in seconds:
        core.shard.note_end(began + second + 0.5, end(second), reached(second))
        markers += quiet_markers(core.shard, TOPICS.windows)
    return markers


def states(core):
    return [(alarm["rule"], alarm["state"]) for alarm in core.published["alarms"]]


def test_silence_is_raised_once_and_cleared_by_the_next_window(core):
    assert not polls(core, range(19))
    (marker,) = polls(core, range(19, 60))
    assert not states(core)
    core.publish([marker])
    core.publish(polls(core, range(60, 70)))
    assert core.published["events"][-1]["cause"] == "no_data"
    assert not polls(core, range(70, 200))
    core.send(WINDOWS[3:4])
    assert states(core) == [("silent", "raised"), ("silent", "cleared")]


def test_a_repeated_window_is_no_sign_of_life(core):
    markers = polls(core, range(25))
    core.send(WINDOWS[2:3])
    core.publish(markers)
    assert states(core) == [("silent", "raised")]


def test_a_worker_that_is_catching_up_calls_nothing_silent(core):
    assert not polls(core, range(300), end=lambda second: 10_000, reached=lambda second: second)


def test_a_partition_that_is_always_a_little_behind_still_shows_silence(core):
    assert polls(core, range(30), end=lambda second: 100 * second + 50, reached=lambda second: 100 * second)


def test_producers_get_time_to_come_back_after_an_outage(core):
    assert not polls(core, [0, 1, *range(500, 519)])
    assert polls(core, range(519, 522))


def test_a_marker_is_void_if_samples_came_first(core):
    markers = polls(core, range(25))
    core.send(WINDOWS[3:4])
    core.publish(markers)
    assert markers
    assert not states(core)


def test_windows_that_wait_are_flushed_when_the_asset_falls_quiet(core):
    core.send(WINDOWS[4:6])
    assert not polls(core, range(2))
    assert core.pipeline.counters.counts.applied == 3
    core.publish(polls(core, range(2, 6)))
    assert core.pipeline.counters.counts.applied == 5
    assert not states(core)


def test_a_run_after_a_crash_flushes_and_alarms_at_the_same_place(core, fleet):
    core.send(WINDOWS[4:6])
    core.publish(polls(core, range(6)))
    core.publish(polls(core, range(6, 25)))
    core.send([WINDOWS[3], *WINDOWS[6:]])
    again = Core(fleet)
    again.read_again(core.log[0])
    assert again.published == core.published
    assert again.pipeline.counters.counts.late == 1
    assert len(states(again)) == 2


def test_silence_outlasts_a_restart(core, fleet):
    core.shard.assets["a"].heard_at -= 3600
    restored = Core(fleet, core.save())
    assert restored.shard.listening_since - restored.shard.assets["a"].heard_at == pytest.approx(3600, abs=60)


def test_a_producer_that_uses_the_header_is_told(core):
    core.append(b"a", b"{}", headers=[(HEADERS[Quiet], b"yes")])
    assert HEADERS[Quiet] in core.published["rejected"][0]["reason"]
