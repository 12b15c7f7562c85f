"""A short fault run. `make chaos` is the long one."""

from functools import partial

import pytest

from tests.chaos.faults import FAULTS, reject_sends
from tests.chaos.run import run
from tests.chaos.verdict import compare, compare_silences

SMALL = {"assets": 24, "estimators": ["bank", "hybrid"], "seed": 7, "round_seconds": 0.7}
REJECT_EVENTS = "sends rejected", partial(reject_sends, topic="events")


def test_nothing_is_lost_or_invented(tmp_path):
    names = ["SIGKILL in a checkpoint", "a worker paused past its session", "a broker killed"]
    result = run(tmp_path, [REJECT_EVENTS, *((name, FAULTS[name]) for name in names)], **SMALL)
    assert result.passed, result.topics
    assert result.exits[70] >= 1


def test_the_run_fails_when_a_failed_send_is_ignored(tmp_path):
    result = run(tmp_path, [REJECT_EVENTS], without="confirmed-sends", **SMALL)
    assert result.topics["events"].lost > 0
    assert not result.passed


A, B = ({"id": name, "asset": "x", "mode": name} for name in "ab")


@pytest.mark.parametrize(
    ("published", "fault"),
    [
        ([A], "lost"),
        ([A, B, B | {"id": "c"}], "invented"),
        ([A, B, B | {"mode": "c"}], "conflicting"),
        ([B, A], "out_of_order"),
    ],
)
def test_the_verdict_sees_each_kind_of_difference(published, fault):
    assert compare({"x": [A, B]}, [A, A, B, A]).passed
    assert getattr(comparison := compare({"x": [A, B]}, published), fault) == 1
    assert not comparison.passed


def test_the_verdict_on_silence():
    raised = {"id": "1", "alarm_id": "a", "asset": "x", "state": "raised"}
    assert compare_silences({"x"}, [raised, raised]).passed
    assert compare_silences({"x"}, [raised, raised | {"id": "2", "state": "cleared"}]).lost == 1
    assert compare_silences({"x"}, [raised, raised | {"id": "2", "alarm_id": "b"}]).invented == 1
    assert compare_silences({"y"}, [raised], {"x"}).invented == 1
    both = [raised, raised | {"id": "2", "state": "cleared"}]
    assert [compare_silences({"y"}, both, held_up).invented for held_up in ({"x"}, {"z"})] == [0, 1]
