"""The way of a message through a worker: bytes in, messages out."""

import logging
import time
from collections.abc import Callable

import msgspec
from kafka.partitioner import murmur2

from modewatch.config.fleet_file import LoadedFleet
from modewatch.core.monitor.monitor import Monitor
from modewatch.core.monitor.outcome import Outcome
from modewatch.online.broker.connection import Topics
from modewatch.online.worker.processing.asset import Asset
from modewatch.online.worker.processing.checkpoint import Changelog
from modewatch.online.worker.processing.counters import WorkerCounters
from modewatch.online.worker.processing.decoding import Decoder
from modewatch.online.worker.processing.markers import Marker, apply_marker, read_marker
from modewatch.online.worker.processing.records import InputRecord, OutputRecord
from modewatch.online.worker.processing.rejections import RejectionError
from modewatch.online.worker.processing.retiring import clear_all
from modewatch.online.worker.processing.settings import Settings
from modewatch.online.worker.processing.shard import Shard
from modewatch_schemas import limits
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.telegraf import is_telegraf
from modewatch_schemas.window import Window, encode_window

_log = logging.getLogger(__name__)
_encode = msgspec.json.Encoder().encode


def home_partition(asset: str, partitions: int) -> int:
    """The one partition that holds an asset's monitor: where Java's client and kafka-python send its key."""
    return int(murmur2(asset.encode()) & 0x7FFFFFFF) % partitions


class Pipeline:
    """Holds the shards of one worker. The same records in the same order give the same messages."""

    def __init__(
        self,
        fleet: LoadedFleet,
        topics: Topics,
        partitions: int,
        settings: Settings,
        on_alarms: Callable[[list[Alarm]], None],
    ) -> None:
        self.fleet = fleet
        self.topics = topics
        self.partitions = partitions
        self.settings = settings
        self.shards: dict[int, Shard] = {}
        self.counters = WorkerCounters()
        self._decoder = Decoder(fleet, self.counters)
        self._on_alarms = on_alarms

    @property
    def asset_count(self) -> int:
        return sum(len(shard.assets) for shard in self.shards.values())

    def restore(self, shard: Shard, changelog: Changelog) -> list[OutputRecord]:
        """Take over a partition. An asset that no longer belongs there is given up, with its alarms."""
        out: list[OutputRecord] = []
        for name, checkpoint, keys in changelog.drain():
            watch = self.fleet.watch_for(name)
            if watch and home_partition(name, self.partitions) == shard.partition:
                shard.assets[name] = asset = Asset.restore(watch, name, checkpoint)
                shard.inherited[name] = keys
                self._on_alarms(asset.monitor.active_alarms())
            else:
                why = "starts afresh in another partition" if watch else "is no longer in the fleet file"
                self._publish_alarms(clear_all(checkpoint.snapshot, why), out)
                shard.superseded += keys
        self.shards[shard.partition] = shard
        return out

    def process(self, shard: Shard, message: InputRecord) -> list[OutputRecord]:
        """Deal with the next record of a partition. No record, however bad, raises."""
        self.counters.messages += 1
        shard.position = message.offset + 1
        out: list[OutputRecord] = []
        try:
            marker = read_marker(message) if message.headers else None
            windows_of = self._decoder.windows_by_asset(message)
        except RejectionError as rejection:
            return [self._reject(rejection, shard, message, None)]
        for name, windows in windows_of.items():
            try:
                if isinstance(windows, RejectionError):
                    raise windows
                self._route(shard, message, name, marker or windows, out)
            except RejectionError as rejection:
                out.append(self._reject(rejection, shard, message, name))
        return out

    def _route(
        self,
        shard: Shard,
        message: InputRecord,
        name: str,
        content: Marker | list[Window],
        out: list[OutputRecord],
    ) -> None:
        asset = shard.assets.get(name)
        if isinstance(content, list):
            self._check_time(message, content)
            asset = asset or self._admit_or_forward(shard, message, content, out)
        if asset is None:
            return
        if asset.has_applied(message):
            # A checkpoint holds it already. But that record is not this owner's, and may be swept away.
            shard.unsaved.add(name)
            return
        try:
            self._apply(asset, message, content, out)
        finally:
            # A stranger whose only window is refused takes no room.
            if name in shard.assets or asset.heard_offset == message.offset:
                asset.move_past(message)
                shard.assets[name] = asset
                shard.unsaved.add(name)

    def _check_time(self, message: InputRecord, windows: list[Window]) -> None:
        """Against Kafka's timestamp and not the clock, so that a run after a crash decides the same."""
        for window in windows:
            if (
                message.timestamp > 0
                and (ahead := window.start - message.timestamp) > self.settings.max_future
            ):
                raise RejectionError(
                    "future",
                    f"the window starts {ahead:,.0f} s after it was sent, above the limit of "
                    f"{self.settings.max_future:,.0f} s; check the source's clock, or raise --max-future",
                )

    def _admit_or_forward(
        self, shard: Shard, message: InputRecord, windows: list[Window], out: list[OutputRecord]
    ) -> Asset | None:
        name = windows[0].asset
        if (watch := self.fleet.watch_for(name)) is None:
            raise RejectionError("unknown_asset", f"no group of the fleet file matches {quote(name)}")
        if (home := home_partition(name, self.partitions)) != shard.partition:
            value, timestamp = message.value or b"", max(message.timestamp, 0.0) or None
            values = [encode_window(window) for window in windows] if is_telegraf(value) else [value]
            if max(map(len, values)) > limits.MESSAGE_BYTES:
                raise RejectionError("malformed", "as a window the batch is too large; send smaller batches")
            out += (
                OutputRecord(self.topics.windows, name.encode(), each, home, timestamp) for each in values
            )
            self.counters.forwarded += len(values)
            return None
        if self.asset_count >= self.settings.max_assets:
            raise RejectionError(
                "asset_limit",
                f"this worker has its limit of {self.settings.max_assets:,} assets, so {quote(name)} is not "
                "watched; add a worker, or raise --max-assets",
            )
        return Asset(Monitor(watch, name))

    def _apply(
        self, asset: Asset, message: InputRecord, content: Marker | list[Window], out: list[OutputRecord]
    ) -> None:
        monitor = asset.monitor
        try:
            if isinstance(content, Marker):
                self._publish(asset, apply_marker(content, asset), None, out)
                return
            for window in content:
                outcome = monitor.process(window)
                if outcome.counts.samples or (monitor.is_waiting and not outcome.counts.repeated):
                    asset.heard_offset, asset.heard_at = message.offset, time.monotonic()
                self._publish(asset, outcome, message.timestamp, out)
        except InputError as error:
            raise RejectionError("unfit", error) from None
        except Exception as error:
            # To stop would halt every other asset, and at this same message after each restart.
            _log.exception("the monitor of %s failed, and starts afresh", quote(monitor.asset))
            self._publish_alarms(
                clear_all(monitor.snapshot(), "starts afresh after a fault in modewatch"), out
            )
            asset.monitor = Monitor.restore(monitor.watch, monitor.asset, b"")
            raise RejectionError("internal", f"a bug in modewatch: {error!r}") from None

    def _publish(
        self, asset: Asset, outcome: Outcome, timestamp: float | None, out: list[OutputRecord]
    ) -> None:
        self.counters.count(asset, outcome)
        key = asset.monitor.asset.encode()
        for event in outcome.events:
            out.append(OutputRecord(self.topics.events, key, _encode(event), caused_at=timestamp))
        self._publish_alarms(outcome.alarms, out)
        for estimate in outcome.estimates():
            out.append(OutputRecord(self.topics.estimates, key, _encode(estimate)))

    def _publish_alarms(self, alarms: list[Alarm], out: list[OutputRecord]) -> None:
        if alarms:
            out += (
                OutputRecord(self.topics.alarms, alarm.asset.encode(), _encode(alarm)) for alarm in alarms
            )
            self._on_alarms(alarms)

    def _reject(
        self, rejection: RejectionError, shard: Shard, message: InputRecord, asset: str | None
    ) -> OutputRecord:
        self.counters.rejections[rejection.cause] += 1
        self.counters.warn(
            rejection.cause, f"rejected: {rejection.reason} (all are on {self.topics.rejected})"
        )
        return rejection.record(self.topics.rejected, shard.partition, message, asset)
