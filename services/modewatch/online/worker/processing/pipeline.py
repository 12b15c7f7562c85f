"""The way of a fetch through a worker: records in, records out."""

import logging
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from modewatch.config.fleet_file import LoadedFleet
from modewatch.core.monitor.monitor import Monitor
from modewatch.core.monitor.outcome import Outcome
from modewatch.online.broker.connection import Topics
from modewatch.online.worker.processing.actions import ActionLog
from modewatch.online.worker.processing.asset import Asset
from modewatch.online.worker.processing.checkpoint import BEFORE_ANY_INPUT, InForce
from modewatch.online.worker.processing.counters import WorkerCounters
from modewatch.online.worker.processing.decoding import Decoder
from modewatch.online.worker.processing.editions import Editions
from modewatch.online.worker.processing.grouping import PartOfBatch, group_by_asset
from modewatch.online.worker.processing.holding import HeldValues
from modewatch.online.worker.processing.markers import (
    Clock,
    Expiry,
    Marker,
    Quiet,
    RelayedAction,
    apply_quiet,
    clock_markers,
    edition_markers,
    quiet_markers,
    split_after_editions,
)
from modewatch.online.worker.processing.publisher import Publisher
from modewatch.online.worker.processing.rationing import Ration
from modewatch.online.worker.processing.records import InputRecord, OutputRecord, home_partition, sent_at
from modewatch.online.worker.processing.rejections import RejectionError
from modewatch.online.worker.processing.retiring import clear_all
from modewatch.online.worker.processing.roster import Roster
from modewatch.online.worker.processing.runs import Item, Run, leading_run
from modewatch.online.worker.processing.settings import Settings
from modewatch.online.worker.processing.shard import Shard
from modewatch_estimators.base.interface import Estimator
from modewatch_schemas import limits
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.telegraf import Changes
from modewatch_schemas.window import Window, encode_window

_log = logging.getLogger(__name__)
_WARM_UP_SAMPLES = 4


class Pipeline:
    """The same records in the same order give each asset the same findings, however they are batched."""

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
        self.settings = settings
        self.counters = WorkerCounters()
        self.publisher = Publisher(topics, self.counters, on_alarms)
        self.roster = Roster(fleet, Editions(self.prepare), topics, partitions, settings, self.publisher)
        self.shards = self.roster.shards
        self.actions = ActionLog()
        self.ration = Ration()
        self._decoder = Decoder(fleet.file.telegraf, self.roster.watch_for, self.counters)

    def prepare(self, fleet: LoadedFleet) -> None:
        """Compile a fleet's estimators, and ration its candidates. It may be called from any thread."""
        for watch in fleet.watches:
            _warm_up(watch.estimator)
            if candidate := watch.opinions and watch.opinions.candidate:
                candidate.turn = self.ration.turn
                with suppress(Exception):  # Its monitors meet the same fault, and report it.
                    _warm_up(candidate.estimator)

    def take_up(self, fleet: LoadedFleet, in_force: InForce) -> None:
        """Newcomers get it at once, and each other asset at its marker."""
        self.fleet = fleet
        self.roster.take_up(fleet, in_force)
        self._decoder = Decoder(fleet.file.telegraf, self.roster.watch_for, self.counters)

    def process(self, shard: Shard, records: Sequence[InputRecord]) -> Iterator[None]:
        """Deal with a partition's next records, asset by asset. No record, however bad, raises.

        It yields after each step. Then the caller may save, or turn to another partition.
        """
        for part in split_after_editions(records):
            groups = group_by_asset(
                part, shard, self.roster.partitions, self.fleet, self._decoder, self._reject
            )
            for name, items in groups.items():
                done = 0
                while done < len(items):
                    done += self._step(shard, name, items, done)
                    self.counters.steps += 1
                    yield
        self.counters.messages += len(records)

    def due_markers(self) -> list[OutputRecord]:
        if self.roster.is_moving:
            return []
        topic = self.topics.windows
        markers = list(self.actions.due_markers(self.shards, self.roster.partitions, self.fleet, topic))
        for shard in self.shards.values():
            markers += [
                *clock_markers(shard, topic, time.time()),
                *quiet_markers(shard, topic),
                *self.roster.expiry_markers(shard),
                *(edition_markers(shard, topic, self.roster.in_force) if self.roster.in_force else ()),
            ]
        return markers

    def reject_forwarded(self, record: OutputRecord, why: str) -> None:
        assert record.origin is not None
        assert record.key is not None
        self.counters.forwarded -= 1
        reason = f"the broker refuses to take it into its asset's partition, {record.partition}: {why}"
        self.publisher.rejection(RejectionError("unforwardable", reason), *record.origin, record.key.decode())

    def _step(self, shard: Shard, name: str, items: list[Item], first: int) -> int:
        """Deal with one or more of an asset's items, and return how many."""
        record, asset = items[first][0], shard.assets.get(name)
        known = asset or shard.departed.get(name)
        if known and known.position.covers(sent_at(record), record.offset):
            # A checkpoint holds it already. But that record is not this owner's, and may be swept away.
            shard.note_change(name, urgent=True)
            return 1
        try:
            if asset is None:
                return self._step_without_state(shard, name, items, first)
            if record.offset < shard.published:
                # What these gave is published already, so none is joined with a later one.
                items = items[: bisect_left(items, shard.published, key=lambda item: item[0].offset)]
            if run := leading_run(asset, items, first, self.settings.max_future):
                self._apply_run(shard, asset, run)
                return len(run.records)
            self._apply(shard, asset, *items[first])
        except RejectionError as rejection:
            self._reject(shard, record, name, rejection)
        return 1

    def _step_without_state(self, shard: Shard, name: str, items: list[Item], first: int) -> int:
        record, content = items[first]
        if record.offset < shard.published:
            return 1
        if self.fleet.watch_for(name) is None:
            if isinstance(content, Marker):
                return 1
            self._checked(record, name, content)
            raise RejectionError("unknown_asset", f"no group of the fleet file matches {quote(name)}")
        if (home := home_partition(name, self.roster.partitions)) != shard.partition:
            self._forward(shard, name, items[first:], home)
            return len(items) - first
        if self.roster.is_moving:
            earlier = shard.deferred_from
            shard.deferred_from = record.offset if earlier is None else min(earlier, record.offset)
            return len(items) - first
        if isinstance(content, RelayedAction):
            self._act_without_state(shard, name, record, content)
        elif isinstance(content, RejectionError) and not self.roster.has_room_to_spare():
            raise content
        elif not isinstance(content, Marker):
            self._apply(shard, self.roster.newcomer(shard, name, sent_at(record)), record, content)
        return 1

    def _forward(self, shard: Shard, name: str, items: list[Item], home: int) -> None:
        """A message travels as it is, unless it holds other assets too. Its new partition checks it."""
        topic, key, source, out = self.topics.windows, name.encode(), shard.partition, []
        for record, content in items:
            if content is None or type(content) in (tuple, list, RejectionError):
                out.append(OutputRecord(topic, key, record.value, home, (source, record)))
            elif isinstance(content, PartOfBatch | Changes):
                values = (
                    [content.encoded()] if isinstance(content, Changes) else [*map(encode_window, content)]
                )
                if max(map(len, values)) <= limits.MESSAGE_BYTES:
                    out += (OutputRecord(topic, key, value, home, (source, record)) for value in values)
                else:
                    too_large = "as a window the batch is too large; send smaller batches"
                    self._reject(shard, record, name, RejectionError("malformed", too_large))
        self.publisher.records += out
        self.counters.forwarded += len(out)

    def _apply_run(self, shard: Shard, asset: Asset, run: Run) -> None:
        last = run.records[-1]
        try:
            outcome = self._guarded(
                asset,
                Monitor.process,
                run.window,
                sent_at=run.latest_timestamp or None,
                messages=len(run.records),
            )
            outcome.counts.applied += len(run.records) - 1
            outcome.counts.jittered += run.jittered
            asset.last_start = run.last_start
            asset.hear(last.offset, run.latest_timestamp)
            self._publish(shard, asset, outcome, run.records)
        finally:
            self._move_past(shard, asset, run.latest_timestamp, last, len(run.records))

    def _apply(self, shard: Shard, asset: Asset, record: InputRecord, content: object) -> None:
        name, timestamp = asset.monitor.asset, sent_at(record)
        if isinstance(content, Marker):
            self._move_past(shard, asset, timestamp, record)
            self._apply_marker(shard, asset, record, content)
            return
        try:
            windows = self._checked(record, name, content)
            for window in self._hold(asset, record, windows) if isinstance(windows, Changes) else windows:
                outcome = self._guarded(asset, Monitor.process, window, sent_at=timestamp or None)
                counts = outcome.counts
                is_waiting = asset.monitor.is_waiting
                follows_on = counts.applied == 1 and not (counts.gaps or counts.overlapping or is_waiting)
                asset.last_start = window.start if follows_on else None
                if counts.samples or (is_waiting and not counts.repeated):
                    asset.hear(record.offset, timestamp)
                self._publish(shard, asset, outcome, [record])
        except RejectionError as rejection:
            if (
                rejection.cause != "internal"
                and timestamp
                and (name in shard.assets or self.roster.has_room_to_spare())
            ):
                self._refuse(shard, asset, record, rejection)
            raise
        finally:
            if name not in shard.assets and asset.heard_offset == record.offset:
                self.roster.enter(shard, asset)
            if name in shard.assets:
                self._move_past(shard, asset, timestamp, record)

    def _hold(self, asset: Asset, record: InputRecord, changes: Changes) -> list[Window]:
        watch, settings = asset.monitor.watch, self.fleet.file.telegraf
        asset.held = held = HeldValues.fitting(asset.held, watch, settings)
        before, windows = held.newest, held.take(changes, watch, settings.mode_field, sent_at(record))
        if held.newest > before:
            asset.hear(record.offset, sent_at(record))
        return windows

    def _finish_held(self, shard: Shard, asset: Asset, record: InputRecord, quiet_seconds: float) -> None:
        monitor, held = asset.monitor, asset.held
        if held is not None and quiet_seconds >= held.quiet_limit(monitor.watch):
            for window in held.finish(monitor.asset, monitor.watch, sent_at(record)):
                outcome = self._guarded(asset, Monitor.process, window, sent_at=sent_at(record) or None)
                self._publish(shard, asset, outcome, [record])

    def _refuse(self, shard: Shard, asset: Asset, record: InputRecord, rejection: RejectionError) -> None:
        """An asset whose every message is rejected must not look like one that is well."""
        if asset.monitor.asset not in shard.assets:
            self.roster.enter(shard, asset)
        self._publish(
            shard, asset, self._guarded(asset, Monitor.refuse, sent_at(record), rejection.reason), [record]
        )

    def _apply_marker(self, shard: Shard, asset: Asset, record: InputRecord, marker: Marker) -> None:
        shard.note_change(asset.monitor.asset, urgent=True)
        if isinstance(marker, Quiet):
            if marker.after == asset.heard_offset and isinstance(marker, Expiry):
                self.counters.departures["expired"] += 1
                self.roster.remove(shard, asset, "has sent nothing for so long that it is no longer watched")
            elif marker.after == asset.heard_offset:
                self._finish_held(shard, asset, record, marker.seconds)
                self._publish(shard, asset, self._guarded(asset, apply_quiet, marker.seconds), [record])
        elif isinstance(marker, InForce):
            swapped = self._guarded(asset, lambda _: self.roster.swap(shard, asset, marker))
            self._publish(shard, asset, swapped, [record])
        elif isinstance(marker, Clock):
            self._publish(shard, asset, self._guarded(asset, Monitor.pass_time, marker.now), [record])
        elif marker.after == (last := asset.last_action or BEFORE_ANY_INPUT).offset:
            asset.last_action = last.moved_to(*marker.position)
            self._count_action(shard, asset.monitor.asset)
            if marker.action.kind == "retire":
                self.counters.departures["retired"] += 1
                self.roster.remove(shard, asset, "was retired")
            else:
                self._publish(shard, asset, self._guarded(asset, Monitor.act, marker.action), [record])

    def _act_without_state(self, shard: Shard, name: str, record: InputRecord, marker: RelayedAction) -> None:
        """Only time out of service is worth a monitor. A word on an old alarm brings no asset back."""
        if marker.after != (last := shard.last_action(name) or BEFORE_ANY_INPUT).offset:
            return
        if marker.action.kind == "out_of_service" and self.roster.asset_count < self.settings.max_assets:
            self.roster.enter(shard, asset := self.roster.newcomer(shard, name, sent_at(record)))
            self._apply(shard, asset, record, marker)
        else:
            before = shard.departed[name].position if name in shard.departed else BEFORE_ANY_INPUT
            position = before.moved_to(sent_at(record), record.offset)
            self.roster.note_departure(shard, name, position, last.moved_to(*marker.position))
            self._count_action(shard, name)

    def _count_action(self, shard: Shard, name: str) -> None:
        self.counters.actions += 1
        shard.marker_written_at.pop((RelayedAction, name), None)

    def _checked(self, record: InputRecord, name: str, content: object) -> list[Window] | Changes:
        """Checked against Kafka's timestamp, not the clock, so a run after a crash decides the same."""
        windows = (
            content
            if isinstance(content, list | Changes | RejectionError)
            else self._decoder.windows_by_asset(record)[name]
        )
        if isinstance(windows, RejectionError):
            raise windows
        timestamp, limit = sent_at(record), self.settings.max_future
        starts = (
            [v[0] for v in windows.values] if isinstance(windows, Changes) else [w.start for w in windows]
        )
        for start in starts:
            if timestamp and (ahead := start - timestamp) > limit:
                raise RejectionError(
                    "future",
                    f"the window starts {ahead:,.0f} s after it was sent, above the limit of "
                    f"{limit:,.0f} s; check the source's clock, or raise --max-future",
                )
        return windows

    def _guarded(
        self, asset: Asset, step: Callable[..., Outcome], *arguments: object, **options: object
    ) -> Outcome:
        monitor = asset.monitor
        try:
            return step(monitor, *arguments, **options)
        except InputError as error:
            raise RejectionError("unfit", error) from None
        except Exception as error:
            # To stop would halt every other asset, and at this same message after each restart.
            _log.exception("the monitor of %s failed, and starts afresh", quote(monitor.asset))
            self.publisher.alarms(clear_all(monitor.snapshot(), "starts afresh after a fault in modewatch"))
            asset.monitor = Monitor.restore(monitor.watch, monitor.asset, b"")
            asset.last_start, asset.checkpoint_bytes = None, 0
            raise RejectionError("internal", f"a bug in modewatch: {error!r}") from None

    def _publish(self, shard: Shard, asset: Asset, outcome: Outcome, causes: Sequence[InputRecord]) -> None:
        if outcome.events or outcome.alarms:
            # So that a crash repeats no more than the findings since the last checkpoint.
            shard.note_change(asset.monitor.asset, urgent=True)
        self.publisher.outcome(shard, asset, outcome, causes)

    def _move_past(
        self, shard: Shard, asset: Asset, timestamp: float, last: InputRecord, count: int = 1
    ) -> None:
        asset.position, asset.marker_due_at = asset.position.moved_to(timestamp, last.offset), 0.0
        asset.unsaved_bytes += count * len(last.value or b"")
        shard.note_change(asset.monitor.asset, urgent=False)

    def _reject(self, shard: Shard, record: InputRecord, name: str | None, rejection: RejectionError) -> None:
        if record.offset >= shard.published:
            self.publisher.rejection(rejection, shard.partition, record, name)


def _warm_up(estimator: Estimator[Any]) -> None:
    model = estimator.model
    u, y = (np.zeros((_WARM_UP_SAMPLES, len(names))) for names in (model.inputs, model.outputs))
    estimator.start().process(u, y, np.zeros(_WARM_UP_SAMPLES, np.int64))
