"""A monitor's snapshot: a format byte, a CRC-32, then MessagePack."""

import zlib

import msgspec
import numpy as np

from modewatch.core.alarms.panel import PanelState
from modewatch.core.monitor.coverage import Coverage
from modewatch.core.monitor.samples import Samples
from modewatch.core.monitor.sensors import SensorFaults
from modewatch.core.monitor.shadow import StoredShadow
from modewatch.core.monitor.timeline import Timeline
from modewatch.core.monitor.watch import Watch
from modewatch.core.stored import Time
from modewatch_estimators.base.interface import Observer
from modewatch_estimators.base.memory_images import open_image
from modewatch_estimators.base.state import NewerSnapshotError
from modewatch_schemas.errors import InputError
from modewatch_schemas.event import CalibrationState, RestartReason

SNAPSHOT_FORMAT = 2
"""Format 1 has a bare memory image as its `observer`."""


class StoredSamples(msgspec.Struct, array_like=True):
    start: Time
    u: bytes
    y: bytes
    modes: bytes | None
    sent_at: Time | None = None
    others: tuple[str, bytes] | None = None
    """With the key of the second opinions that they were selected for."""


class Snapshot(msgspec.Struct, omit_defaults=True):
    """All that a monitor knows. `fingerprint` names the structure that its observer belongs to."""

    fingerprint: str
    timeline: Timeline
    observer: bytes | None = None
    mode: str | None = None
    sensors: SensorFaults = msgspec.field(default_factory=SensorFaults)
    waiting: list[StoredSamples] = msgspec.field(default_factory=list)
    restart: RestartReason | None = None
    alarms: PanelState = msgspec.field(default_factory=PanelState)
    coverage: Coverage = msgspec.field(default_factory=Coverage)
    calibration_state: CalibrationState | None = None
    shadow: StoredShadow | None = None
    has_image: bool = False
    """Whether `observer` comes from format 1."""


_decoder = msgspec.msgpack.Decoder(Snapshot)


def encode_snapshot(snapshot: Snapshot) -> bytes:
    body = msgspec.msgpack.encode(snapshot)
    return bytes([SNAPSHOT_FORMAT]) + _checksum(SNAPSHOT_FORMAT, body) + body


def decode_snapshot(data: bytes) -> Snapshot:
    if len(data) < 5 or data[1:5] != _checksum(data[0], data[5:]):
        raise InputError("the snapshot is damaged: its checksum does not match")
    if data[0] > SNAPSHOT_FORMAT:
        raise NewerSnapshotError(
            f"the snapshot has format {data[0]}, and this release reads up to {SNAPSHOT_FORMAT}; "
            "upgrade modewatch"
        )
    try:
        snapshot = _decoder.decode(data[5:])
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise InputError(f"the snapshot is damaged: {error}") from None
    snapshot.has_image |= data[0] == 1
    return snapshot


def load_observer(snapshot: Snapshot, watch: Watch) -> Observer | None:
    if snapshot.observer is None and snapshot.timeline.anchor is None:
        return None
    if snapshot.observer is None:
        raise InputError("the snapshot is damaged: it has a time line and no observer")
    stored = open_image(snapshot.observer, watch.estimator) if snapshot.has_image else snapshot.observer
    observer = watch.estimator.restore(stored)
    if snapshot.timeline.anchor is None or observer.count != snapshot.timeline.next:
        raise InputError("the snapshot is damaged: its observer and its time line disagree")
    return observer


def store_samples(samples: Samples, watch: Watch) -> StoredSamples:
    modes = None if samples.modes is None else samples.modes.tobytes()
    others = None
    if watch.opinions and samples.others is not None:
        others = watch.opinions.key, samples.others.tobytes()
    return StoredSamples(
        samples.start, samples.u.tobytes(), samples.y.tobytes(), modes, samples.sent_at, others
    )


def load_samples(stored: StoredSamples, watch: Watch) -> Samples:
    try:
        y = np.frombuffer(stored.y).reshape(-1, len(watch.model.outputs)).copy()
        u = np.frombuffer(stored.u).reshape(len(y), len(watch.model.inputs)).copy()
        modes = None if stored.modes is None else np.frombuffer(stored.modes, np.int64).reshape(len(y)).copy()
        others = None
        if watch.opinions and stored.others and stored.others[0] == watch.opinions.key:
            others = np.frombuffer(stored.others[1]).reshape(len(y), watch.opinions.columns).copy()
    except ValueError:
        raise InputError("the snapshot is damaged: a waiting window does not fit the model") from None
    if modes is not None and not set(modes.tolist()) <= watch.mode_names.keys():
        raise InputError("the snapshot is damaged: a waiting window has a mode that the model lacks")
    return Samples(stored.start, u, y, modes, stored.sent_at, others)


def _checksum(version: int, body: bytes) -> bytes:
    return zlib.crc32(body, version).to_bytes(4, "little")
