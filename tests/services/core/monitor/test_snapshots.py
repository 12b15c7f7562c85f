import json
import zlib
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest
from jsonschema import Draft202012Validator

from modewatch import Monitor, Watch
from modewatch.core.monitor.snapshot import SNAPSHOT_FORMAT
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.base.state import NewerSnapshotError
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.json_schema import schema_files
from tests.support.outside import ROOT
from tests.support.scripted import FROZEN, Run, Scripted, scripted_model, scripted_watch, window

SAMPLES = ROOT / "tests" / "samples"
RULES = [
    {"when": "in_mode", "mode": "leaking", "off_delay": 2},
    {"when": "sensor_fault"},
    {"when": "too_many_switches", "more_than": 1, "within": 99},
    {"when": "silent"},
]


def busy_run():
    watch = scripted_watch(*RULES, timing={"reorder": 9})
    return Run(watch, window(-5000, "orrr", [FROZEN] * 4), window(0, "ol", [FROZEN] * 2), window(4, "ll"))


def resume(watch, snapshot):
    run = Run(watch)
    run.monitor = Monitor.restore(watch, "pump", snapshot)
    return run.restart().tick(1e3).send(window(2, "ll"), window(6, "lrrrr")).restart()


def sealed(body, version=SNAPSHOT_FORMAT):
    return bytes([version]) + zlib.crc32(body, version).to_bytes(4, "little") + body


def test_every_cut_and_every_flipped_byte_restarts_with_an_event():
    monitor = busy_run().monitor
    good = monitor.snapshot()
    assert resume(monitor.watch, good).restarts == []
    for k in range(0, len(good), 7):
        for damaged in good[:k], good[:k] + bytes([good[k] ^ 0x10]) + good[k + 1 :]:
            run = resume(monitor.watch, damaged)
            assert run.restarts == ["damaged_checkpoint"]
            assert run.total.events[1].previous is None


def test_an_observer_that_does_not_fit_restarts_and_keeps_the_alarms():
    monitor = busy_run().monitor
    content = msgspec.msgpack.decode(monitor.snapshot()[5:])
    snapshot = sealed(msgspec.msgpack.encode(content | {"observer": content["observer"][:-8]}))
    assert Monitor.restore(monitor.watch, "pump", snapshot).active_alarms() == monitor.active_alarms() != []
    assert resume(monitor.watch, snapshot).restarts == ["damaged_checkpoint"]


def places(value, place=()):
    yield place
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, item in items:
        yield from places(item, (*place, key))


@pytest.mark.parametrize("nonsense", [None, 0, -1, 2**63, 1e-320, 1e308, np.nan, "x", b"", [], {}], ids=repr)
def test_nonsense_behind_a_good_checksum_never_breaks_the_monitor(nonsense):
    monitor = busy_run().monitor
    body = monitor.snapshot()[5:]
    for *path, last in list(places(msgspec.msgpack.decode(body)))[1:]:
        content = part = msgspec.msgpack.decode(body)
        for key in path:
            part = part[key]
        part[last] = nonsense
        run = resume(monitor.watch, sealed(msgspec.msgpack.encode(content)))
        assert run.send(window(10**6, "o")).monitor.mode == "off", (path, last)


def test_a_snapshot_of_a_later_release_is_refused_and_not_thrown_away():
    with pytest.raises(NewerSnapshotError, match="upgrade modewatch"):
        Monitor.restore(scripted_watch(), "pump", sealed(b"anything", SNAPSHOT_FORMAT + 1))


def test_a_changed_model_restarts_with_an_event_and_new_ids():
    other = scripted_watch(model=scripted_model("other"))
    run = Run(scripted_watch(), window(0, "rr")).restart(other).restart().send(window(0, "rr"))
    first, restart, again = run.total.events
    assert (restart.reason, again.previous, again.identified_at) == (
        "model_changed",
        None,
        first.identified_at,
    )
    assert first.id != again.id


def test_changed_timing_restarts_nothing_and_strands_no_waiting_window():
    run = Run(scripted_watch(timing={"reorder": 9}), window(0, "rr"), window(4, "rr"))
    run.restart(scripted_watch(timing={"max_gap": 5})).send(window(2, "rr"), window(6, "l"))
    assert (run.restarts, run.times) == ([], list(range(7)))


class Averaging(Scripted):
    """Its calibration is the number of samples that it has ever seen."""

    layout = Layout(SimpleNamespace, status=(np.int64, (3,)), seen=(1,))
    calibration = ("seen",)

    def advance(self, memory, block, estimates):
        findings = super().advance(memory, block, estimates)
        memory.seen[0] += len(block.y)
        estimates.state[-1] = memory.seen[0]
        return findings


def test_a_long_gap_erases_the_tracking_state_and_keeps_the_calibration():
    run = Run(Watch(scripted_model(), Averaging), window(0, "rrr")).restart().send(window(5000, ".."))
    last = run.total.tracks[-1].estimate(1)
    assert (run.restarts, last.mode, last.state["level"]) == (["gap"], None, 5)


def test_a_sensor_fault_is_reported_once_across_a_fresh_start_and_ends_when_it_does():
    run = Run(scripted_watch(), window(0, "rrr", [FROZEN] * 3), window(5000, "rrrr", [FROZEN] * 4))
    run.send(window(10_000, "r", [FROZEN])).restart().send(window(10_001, "rr", [5, 6]))
    sensors = [(event.state, event.time) for event in run.total.events if hasattr(event, "channel")]
    assert sensors == [("frozen", 2), ("ok", 10_001)]


def test_a_snapshot_does_not_grow_with_time_or_with_gaps():
    run, sizes = Run(scripted_watch(*RULES)), []
    for k in range(400):
        sizes.append(len(run.send(window(1e9 + k * 7 + k // 10 * 5000, "orl")).monitor.snapshot()))
    assert max(sizes[200:]) <= max(sizes[:200]) < 4000


def test_stored_alarms_open_whole_and_fit_their_schema():
    schema = Draft202012Validator(json.loads(schema_files()["alarm.schema.json"]))
    for line in (SAMPLES / "alarm-1.jsonl").read_bytes().splitlines():
        assert json.loads(msgspec.json.encode(msgspec.json.decode(line, type=Alarm))) == json.loads(line)
        schema.validate(json.loads(line))


class AsReleased(Scripted):
    """The name and the settings under which the sample was written."""

    name = "bank"
    __module__ = "modewatch_estimators.released"  # Only a built-in estimator may bear that name.

    def __init__(self, model, settings):
        super().__init__(model, None)


def test_the_same_samples_still_give_the_stored_ids():
    rule = {"when": "sensor_fault", "advice": "Check its cable.", "labels": {"site": "north"}}
    alarms = Run(
        scripted_watch(rule, estimator=AsReleased), window(1767225600, "rrrr", [FROZEN] * 3 + [0])
    ).total.alarms
    assert msgspec.json.Encoder().encode_lines(alarms) == (SAMPLES / "alarm-1.jsonl").read_bytes()
