"""Stored state outlasts a change of the code."""

from types import SimpleNamespace

import numpy as np
import pytest

from modewatch import InputError
from modewatch_estimators.base.interface import Estimator
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.base.state import NewerSnapshotError, decode_state, renamed

STATUS = np.dtype([("mode", np.int64), ("level", np.float64)])


class First(Estimator):
    name = "probe"
    layout = Layout(SimpleNamespace, status=(STATUS, (1,)), used=(np.bool_, (3,)), gain=(2, 2))

    def reset(self, memory, *, use_initial):
        pass

    def advance(self, memory, block, estimates):
        return []


def first_snapshot():
    observer = First(None, None).start()
    observer.memory.status[0], observer.memory.used[1], observer.count = (2, 0.5), True, 77
    observer.memory.gain[:] = [[1, 2], [3, 4]]
    return observer.snapshot()


def test_a_snapshot_is_read_without_its_estimator():
    stored = decode_state(first_snapshot())
    assert (stored.estimator, stored.version, stored.samples) == ("probe", 1, 77)
    assert {name: array.tolist() for name, array in stored.arrays().items()} == {
        "status.mode": [2],
        "status.level": [0.5],
        "used": [False, True, False],
        "gain": [[1, 2], [3, 4]],
    }


def test_adding_and_reordering_arrays_loses_nothing():
    class Grown(First):
        status = np.dtype([("level", np.float64), ("age", np.int64), ("mode", np.int64)])
        layout = Layout(SimpleNamespace, bias=(2,), gain=(2, 2), used=(np.bool_, (3,)), status=(status, (1,)))

        def reset(self, memory, *, use_initial):
            memory.bias[:], memory.status["age"] = 9, -1

    observer = Grown(None, None).restore(first_snapshot())
    memory = observer.memory
    assert (observer.count, memory.status.item(), memory.bias.tolist()) == (77, (0.5, -1, 2), [9, 9])
    assert memory.gain.tolist() == [[1, 2], [3, 4]]


class Second(First):
    """The same layout, but the gain is in percent."""

    state_version = 2

    def migrate(self, version, state):
        return state | {"gain": 100 * state["gain"]}


def test_a_change_of_meaning_is_migrated_once():
    second = Second(None, None)
    migrated = second.restore(first_snapshot())
    assert second.restore(migrated.snapshot()).memory.gain.tolist() == [[100, 200], [300, 400]]


def test_a_later_version_is_refused_and_not_misread():
    with pytest.raises(NewerSnapshotError, match="upgrade modewatch"):
        First(None, None).restore(Second(None, None).start().snapshot())


@pytest.mark.parametrize("change", [{"gain": (4,)}, {"gain": (np.int64, (2, 2))}, {"weight": (2, 2)}])
def test_a_change_that_lacks_its_migration_is_named(change):
    class Changed(First):
        layout = Layout(SimpleNamespace, status=(STATUS, (1,)), used=(np.bool_, (3,)), **change)

    with pytest.raises(InputError, match="array gain"):
        Changed(None, None).restore(first_snapshot())


def test_renaming_takes_arrays_records_and_their_fields():
    state = {"a": 1, "b": 2, "r.x": 3, "r.y": 4, "s.x": 5, "kept": 6}
    new_names = {"a": "b", "b": None, "r": "t", "r.y": "u.z", "s": None}
    assert renamed(state, new_names) == {"b": 1, "t.x": 3, "u.z": 4, "kept": 6}
