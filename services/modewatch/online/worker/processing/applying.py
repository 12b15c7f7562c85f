"""Apply one asset's messages and markers to its monitor, and keep its place in the windows topic."""

import logging
from collections.abc import Callable

from modewatch.core.monitor.live import LiveMonitor
from modewatch.core.monitor.monitor import Monitor
from modewatch.core.monitor.outcome import Outcome
from modewatch.online.worker.processing.asset import Asset
from modewatch.online.worker.processing.checkpoint import BEFORE_ANY_INPUT, InForce
from modewatch.online.worker.processing.counters import WorkerCounters
from modewatch.online.worker.processing.decoding import Decoder
from modewatch.online.worker.processing.holding import HeldValues
from modewatch.online.worker.processing.markers import (
    Clock,
    Expiry,
    Marker,
    Quiet,
    RelayedAction,
    apply_quiet,
)
from modewatch.online.worker.processing.publisher import Publisher
from modewatch.online.worker.processing.records import InputRecord, sent_at
from modewatch.online.worker.processing.rejections import RejectionError
from modewatch.online.worker.processing.retiring import clear_all
from modewatch.online.worker.processing.roster import Roster
from modewatch.online.worker.processing.runs import Run
from modewatch.online.worker.processing.settings import Settings
from modewatch.online.worker.processing.shard import Shard
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.telegraf import Changes, TelegrafSettings
from modewatch_schemas.window import Window

_log = logging.getLogger(__name__)


class Applier:
    """A message that is of no use raises a RejectionError, once the asset has moved past it."""

    def __init__(
        self,
        roster: Roster,
        publisher: Publisher,
        counters: WorkerCounters,
        settings: Settings,
        decoder: Decoder,
        telegraf: TelegrafSettings,
    ) -> None:
        self._roster, self._publisher, self._counters = roster, publisher, counters
        self._settings, self._decoder, self._telegraf = settings, decoder, telegraf

    def apply_run(self, shard: Shard, asset: Asset, run: Run) -> None:
        records, timestamp, slot, counters = run.records, run.sent_at, run.slot, self._counters
        self._move_past(shard, asset, timestamp, records[-1], len(records))
        try:
            if len(records) == 1:
                slot.load(run.values)
                outcome = asset.monitor.follow_one(slot, run.start, timestamp or None, counters.counts)
            else:
                outcome = asset.monitor.follow(run.samples(), run.last_start)
        except Exception as error:
            raise self._rejection_after(asset, error) from None
        asset.last_start = run.last_start
        asset.hear(records[-1].offset, timestamp)
        if outcome is None:
            counters.count_one(asset, slot)
            return
        outcome.counts.applied += len(records) - 1
        outcome.counts.jittered += run.jittered
        self._publisher.outcome(shard, asset, outcome, records)

    def apply(self, shard: Shard, asset: Asset, record: InputRecord, content: object) -> None:
        name, timestamp = asset.monitor.asset, sent_at(record)
        if isinstance(content, Marker):
            self._move_past(shard, asset, timestamp, record)
            self._apply_marker(shard, asset, record, content)
            return
        try:
            windows = self.checked(record, name, content)
            for window in self._hold(asset, record, windows) if isinstance(windows, Changes) else windows:
                outcome = self._guarded(asset, Monitor.process, window, sent_at=timestamp or None)
                counts = outcome.counts
                is_waiting = asset.monitor.is_waiting
                follows_on = counts.applied == 1 and not (counts.gaps or counts.overlapping or is_waiting)
                asset.last_start = window.start if follows_on else None
                if counts.samples or (is_waiting and not counts.repeated):
                    asset.hear(record.offset, timestamp)
                self._publisher.outcome(shard, asset, outcome, [record])
        except RejectionError as rejection:
            if (
                rejection.cause != "internal"
                and timestamp
                and (name in shard.assets or self._roster.has_room_to_spare())
            ):
                self._refuse(shard, asset, record, rejection)
            raise
        finally:
            if name not in shard.assets and asset.heard_offset == record.offset:
                self._roster.enter(shard, asset)
            if name in shard.assets:
                self._move_past(shard, asset, timestamp, record)

    def act_without_state(self, shard: Shard, name: str, record: InputRecord, marker: RelayedAction) -> None:
        """Only time out of service is worth a monitor. A word on an old alarm brings no asset back."""
        if marker.after != (last := shard.last_action(name) or BEFORE_ANY_INPUT).offset:
            return
        if marker.action.kind == "out_of_service" and self._roster.asset_count < self._settings.max_assets:
            self._roster.enter(shard, asset := self._roster.newcomer(shard, name, sent_at(record)))
            self.apply(shard, asset, record, marker)
        else:
            before = shard.departed[name].position if name in shard.departed else BEFORE_ANY_INPUT
            position = before.moved_to(sent_at(record), record.offset)
            self._roster.note_departure(shard, name, position, last.moved_to(*marker.position))
            self._count_action(shard, name)

    def checked(self, record: InputRecord, name: str, content: object) -> list[Window] | Changes:
        """Checked against Kafka's timestamp, not the clock, so a run after a crash decides the same."""
        windows = (
            content
            if isinstance(content, list | Changes | RejectionError)
            else self._decoder.windows_by_asset(record)[name]
        )
        if isinstance(windows, RejectionError):
            raise windows
        timestamp, limit = sent_at(record), self._settings.max_future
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

    def _hold(self, asset: Asset, record: InputRecord, changes: Changes) -> list[Window]:
        watch, settings = asset.monitor.watch, self._telegraf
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
                self._publisher.outcome(shard, asset, outcome, [record])

    def _refuse(self, shard: Shard, asset: Asset, record: InputRecord, rejection: RejectionError) -> None:
        """An asset whose every message is rejected must not look like one that is well."""
        if asset.monitor.asset not in shard.assets:
            self._roster.enter(shard, asset)
        self._publisher.outcome(
            shard, asset, self._guarded(asset, Monitor.refuse, sent_at(record), rejection.reason), [record]
        )

    def _apply_marker(self, shard: Shard, asset: Asset, record: InputRecord, marker: Marker) -> None:
        shard.note_change(asset.monitor.asset, urgent=True)
        if isinstance(marker, Quiet):
            if marker.after == asset.heard_offset and isinstance(marker, Expiry):
                self._counters.departures["expired"] += 1
                self._roster.remove(shard, asset, "has sent nothing for so long that it is no longer watched")
            elif marker.after == asset.heard_offset:
                self._finish_held(shard, asset, record, marker.seconds)
                self._publisher.outcome(
                    shard, asset, self._guarded(asset, apply_quiet, marker.seconds), [record]
                )
        elif isinstance(marker, InForce):
            swapped = self._guarded(asset, lambda _: self._roster.swap(shard, asset, marker))
            self._publisher.outcome(shard, asset, swapped, [record])
        elif isinstance(marker, Clock):
            self._publisher.outcome(
                shard, asset, self._guarded(asset, Monitor.pass_time, marker.now), [record]
            )
        elif marker.after == (last := asset.last_action or BEFORE_ANY_INPUT).offset:
            asset.last_action = last.moved_to(*marker.position)
            self._count_action(shard, asset.monitor.asset)
            if marker.action.kind == "retire":
                self._counters.departures["retired"] += 1
                self._roster.remove(shard, asset, "was retired")
            else:
                self._publisher.outcome(
                    shard, asset, self._guarded(asset, Monitor.act, marker.action), [record]
                )

    def _count_action(self, shard: Shard, name: str) -> None:
        self._counters.actions += 1
        shard.marker_written_at.pop((RelayedAction, name), None)

    def _guarded(
        self, asset: Asset, step: Callable[..., Outcome], *arguments: object, **options: object
    ) -> Outcome:
        try:
            return step(asset.monitor, *arguments, **options)
        except Exception as error:
            raise self._rejection_after(asset, error) from None

    def _rejection_after(self, asset: Asset, error: Exception) -> RejectionError:
        if isinstance(error, InputError):
            return RejectionError("unfit", error)
        # To stop would halt every other asset, and at this same message after each restart.
        monitor = asset.monitor
        _log.error("the monitor of %s failed, and starts afresh", quote(monitor.asset), exc_info=error)
        self._publisher.alarms(clear_all(monitor.snapshot(), "starts afresh after a fault in modewatch"))
        asset.monitor = LiveMonitor.restore(monitor.watch, monitor.asset, b"")
        asset.last_start, asset.checkpoint_bytes = None, 0
        return RejectionError("internal", f"a bug in modewatch: {error!r}")

    def _move_past(
        self, shard: Shard, asset: Asset, timestamp: float, last: InputRecord, count: int = 1
    ) -> None:
        asset.position, asset.marker_due_at = asset.position.moved_to(timestamp, last.offset), 0.0
        asset.unsaved_bytes += count * len(last.value or b"")
        shard.note_change(asset.monitor.asset, urgent=False)
