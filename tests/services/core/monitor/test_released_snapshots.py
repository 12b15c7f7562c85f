"""What a release stored opens whole, and goes on."""

import gzip
from functools import cache

import msgspec
import pytest

from modewatch import Monitor
from modewatch.core.monitor.snapshot import decode_snapshot
from modewatch_estimators.base.memory_images import open_image
from modewatch_estimators.base.registry import ESTIMATOR_NAMES
from modewatch_schemas.event import ModeChange, Restart
from modewatch_schemas.window import decode_window
from tests.samples.make_snapshot import NAMES, VARIANTS, watch_of, windows_of
from tests.support.outside import ROOT

SAMPLES = ROOT / "tests" / "samples"
STORED = sorted(path.name.removesuffix(".msgpack.gz") for path in SAMPLES.glob("snapshot-*"))


@cache
def stored(name):
    return msgspec.msgpack.decode(gzip.decompress((SAMPLES / f"{name}.msgpack.gz").read_bytes()))


def events_of(monitor, windows):
    return [event for window in windows for event in monitor.process(window).events]


def test_every_kind_has_a_sample_of_format_1():
    assert {f"snapshot-1-{name}" for name in NAMES} <= set(STORED)


def test_every_estimator_and_variant_has_a_sample_of_format_2():
    assert {f"snapshot-2-{name}" for name in (*ESTIMATOR_NAMES, *VARIANTS)} <= set(STORED)


@pytest.mark.parametrize("name", STORED)
def test_a_stored_snapshot_opens_whole(name):
    sample = stored(name)
    monitor = Monitor.restore(watch_of(sample), "asset-1", sample["snapshot"])
    written, kept = decode_snapshot(sample["snapshot"]), decode_snapshot(monitor.snapshot())
    assert kept.restart is None, "see tests/samples/make_snapshot.py"
    assert (monitor.mode, monitor.is_waiting) == (sample["mode"], True)
    assert msgspec.to_builtins(monitor.active_alarms()) == sample["alarms"] != []
    for part in "timeline", "sensors", "waiting", "alarms":
        assert getattr(kept, part) == getattr(written, part)


@pytest.mark.parametrize("name", STORED)
def test_a_stored_snapshot_goes_on_as_an_unbroken_run_does(name):
    sample = stored(name)
    watch = watch_of(sample)
    windows, unbroken = windows_of(watch, sample.get("noise", "gaussian")), Monitor(watch, "asset-1")
    if name == "snapshot-1-set-membership":
        # Gaussian noise keeps it in `unknown`, where there would be nothing to compare.
        windows[42:] = windows_of(watch, "uniform")[42:]
    events_of(unbroken, windows[:40])
    whole = events_of(unbroken, windows[40:])
    expected = [event for event in whole if isinstance(event, ModeChange)]
    events = events_of(Monitor.restore(watch, "asset-1", sample["snapshot"]), windows[40:])
    changes = [event for event in events if isinstance(event, ModeChange)]
    assert not any(isinstance(event, Restart) for event in events)
    assert [event.mode for event in changes] == [event.mode for event in expected]
    assert [type(event) for event in events] == [type(event) for event in whole] != []
    times = [event.switched_at for event in expected]
    assert [event.switched_at for event in changes] == pytest.approx(times, abs=5 * watch.period, rel=0)


def test_a_stored_snapshot_gives_the_modes_that_its_release_gave():
    sample = stored("snapshot-1-bank")
    monitor = Monitor.restore(watch_of(sample), "asset-1", sample["snapshot"])
    events = events_of(monitor, map(decode_window, sample["rest"]))
    assert [event.mode for event in events if isinstance(event, ModeChange)] == sample["then"] != []


@pytest.mark.parametrize("name", [name for name in STORED if name.startswith("snapshot-1-")])
def test_a_memory_image_is_read_without_the_estimators_layout(name):
    sample = stored(name)
    estimator, image = watch_of(sample).estimator, decode_snapshot(sample["snapshot"]).observer
    estimator.layout = None
    state = open_image(image, estimator)
    assert (state.version, state.samples, state.data) == (1, 4000, image[16:])
    assert len(state.arrays()) > 4


@pytest.mark.parametrize("name", [name for name in STORED if name.endswith("bank")])
def test_retuning_restarts_nothing_and_a_change_of_structure_does(name):
    sample = stored(name)
    retuned = watch_of(sample | {"settings": {"false_events_per_day": 3}})
    monitor = Monitor.restore(retuned, "asset-1", sample["snapshot"])
    assert monitor.mode == sample["mode"]
    assert Monitor.restore(watch_of(sample), "asset-1", monitor.snapshot()).mode == sample["mode"]
    slower = watch_of(sample | {"model": sample["model"] | {"sample_period": 2 * retuned.period}})
    restarted = Monitor.restore(slower, "asset-1", sample["snapshot"])
    assert decode_snapshot(restarted.snapshot()).restart == "model_changed"
