"""What is fuzzed. A target takes any bytes, and may raise an InputError and nothing else."""

import json
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from modewatch.config.fleet_file import load_fleet
from modewatch.config.model_file import load_model
from modewatch.core.monitor.monitor import Monitor
from modewatch.core.monitor.snapshot import decode_snapshot, encode_snapshot
from modewatch.core.monitor.watch import Watch
from modewatch.online.worker.processing.checkpoint import decode_checkpoint
from modewatch_schemas.errors import InputError
from modewatch_schemas.fleet import Timing
from modewatch_schemas.telegraf import TelegrafReader, TelegrafSettings, is_telegraf
from modewatch_schemas.window import decode_window, encode_window
from tests.fuzz import seeds

FINDINGS = Path(__file__).with_name("findings")


class Target(NamedTuple):
    take: Callable[[bytes], object]
    seeds: list[bytes]
    """Inputs that `take` accepts."""

    def survive(self, data):
        # A warning from numpy is noise on a user's terminal, and often the trace of a wrong number.
        with suppress(InputError), warnings.catch_warnings(action="error", category=RuntimeWarning):
            self.take(data)


def _watch():
    return Watch(load_model(seeds.MODEL), "hybrid", timing=Timing(reorder=1.0), estimate_interval=0)


def _monitor_through(monitor, windows):
    for outcome in [*map(monitor.process, windows), monitor.tick(1e6), monitor.flush()]:
        msgspec.json.encode([outcome.events, outcome.alarms, list(outcome.estimates())])
    decode_snapshot(monitor.snapshot())


def _windows_in(*encodings):
    watch = _watch()

    def take(data):
        window = decode_window(data)
        assert decode_window(encode_window(window)).asset == window.asset
        _monitor_through(Monitor(watch, window.asset), [seeds.window(0), window, seeds.window(2)])

    return Target(take, [encode_window(seeds.window(1), encoding) for encoding in encodings])


def _telegraf(_):
    watch = _watch()

    def take(data):
        is_telegraf(data)
        reading = TelegrafReader(TelegrafSettings(), lambda _: watch.model).read(data, b"press")
        _monitor_through(Monitor(watch, "press"), reading.windows)

    return Target(take, seeds.telegraf())


def _bridge_through(desk, messages):
    """The bridge rejects what it cannot use, so here even an InputError is a finding."""
    try:
        for message in messages:
            desk.publish(*message)
            desk.wait(0.5)
        desk.samples(after=2)
        desk.assembler.restore(desk.assembler.snapshot())
        for window in desk.windows:
            decode_window(encode_window(window))
    except InputError as error:
        raise AssertionError(error) from error
    msgspec.json.encode(desk.rejections)


def _mqtt_json(_):
    from tests.support.bridging import NOW, Desk

    def take(data):
        desk = Desk("objects", "tags", status_topic=["plant/{asset}/status"])
        first = [("plant/told-1/sample", {"time": NOW, "drive": 1}), ("plant/told-2/drive", "1")]
        levels = "told-1/sample", "told-2/drive", "told-2/mode", "told-2/other", "told-2/status"
        _bridge_through(desk, [*first, *((f"plant/{level}", data) for level in levels), *first])

    return Target(take, seeds.mqtt_json(NOW))


def _sparkplug(_):
    from tests.support.bridging import NOW, Desk
    from tests.support.sparkplug import EdgeNode

    node, values = EdgeNode(), {"drive": 1, "Inputs/Discharge Pressure": 2}
    births = [node.birth(NOW), node.device_birth("told-1", NOW, values)]
    history = node.data("told-1", NOW - 5, values, sent=NOW, historical=True)
    later = [history, node.data("told-1", NOW + 1, values, quality=192), node.death()]

    def take(data):
        kinds = "DDATA/gateway/told-1", "DBIRTH/gateway/told-1", "NDATA/gateway", "DDEATH/gateway/told-1"
        topics = [f"spBv1.0/plant/{kind}" for kind in (*kinds, "NBIRTH/gateway", "NDEATH/gateway")]
        _bridge_through(Desk("sparkplug"), [*births, *((topic, data) for topic in topics), *births, *later])

    return Target(take, [payload for _, payload in (*births, *later)])


def _saved(folder, data):
    (path := folder / "input").write_bytes(data)
    return path


def _model(folder):
    return Target(lambda data: Watch(load_model(_saved(folder, data))), seeds.models())


def _check(folder):
    # Instrumenting is slow, so the large packages are imported by the targets that need them.
    from modewatch.offline.checking.check import check_model
    from modewatch.offline.checking.text import render

    def take(data):
        report = check_model(load_model(_saved(folder, data)))
        render(report)
        json.loads(msgspec.json.encode(report))

    return Target(take, seeds.models())


def _fleet(folder):
    (folder / "press.yaml").write_bytes(seeds.MODEL.read_bytes())

    def take(data):
        # A fleet names other files, and none outside the scratch folder is to be opened.
        if b"/" in data or b"\\" in data:
            return
        if watch := load_fleet(_saved(folder, data)).watch_for("press-1"):
            Monitor(watch, "press-1").tick(1e6)

    return Target(take, [seeds.FLEET])


def _snapshot(_):
    watch = _watch()
    monitor = Monitor(watch, "press")
    for position in (0, 1, 3):
        monitor.process(seeds.window(position))
    monitor.tick(1e6)
    intact = monitor.snapshot()

    def take(body):
        decode_checkpoint(body)
        _monitor_through(Monitor.restore(watch, "press", body), [seeds.window(2)])
        # With a true checksum, to reach the decoder behind it.
        sealed = intact[:1] + zlib.crc32(body, intact[0]).to_bytes(4, "little") + body
        with suppress(InputError):
            snapshot, arrays = decode_snapshot(sealed), decode_snapshot(intact).observer
            # The checksum is all that guards an observer's arrays, which kernels index without checks.
            if snapshot.observer is not None and len(snapshot.observer) == len(arrays):
                snapshot.observer = arrays
            sealed = encode_snapshot(snapshot)
        _monitor_through(Monitor.restore(watch, "press", sealed), [seeds.window(2)])

    return Target(take, [intact[5:]])


def _recording(folder):
    from modewatch.offline.recordings.reader import open_recording

    def take(data):
        recording = open_recording(_saved(folder, data))
        for _, window in zip(range(50), recording.windows("press", 100), strict=False):
            decode_window(encode_window(window))

    return Target(take, seeds.recordings())


TARGETS = {
    "json-window": lambda _: _windows_in("json"),
    "packed-window": lambda _: _windows_in("float32", "float64"),
    "telegraf": _telegraf,
    "mqtt-json": _mqtt_json,
    "sparkplug": _sparkplug,
    "model": _model,
    "check": _check,
    "fleet": _fleet,
    "snapshot": _snapshot,
    "recording": _recording,
}
"""By name, a function that prepares the target in a scratch folder."""
