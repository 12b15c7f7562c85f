"""The way of a fetch through a worker: records in, records out."""

import time
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from modewatch.config.fleet_file import LoadedFleet
from modewatch.core.monitor.kernels import load_kernels
from modewatch.online.broker.connection import Topics
from modewatch.online.broker.partitions import home_partition
from modewatch.online.worker.processing.actions import ActionLog
from modewatch.online.worker.processing.applying import Applier
from modewatch.online.worker.processing.checkpoint import InForce
from modewatch.online.worker.processing.counters import WorkerCounters
from modewatch.online.worker.processing.decoding import Decoder
from modewatch.online.worker.processing.editions import Editions
from modewatch.online.worker.processing.grouping import PartOfBatch, group_by_asset
from modewatch.online.worker.processing.markers import (
    Marker,
    RelayedAction,
    clock_markers,
    edition_markers,
    quiet_markers,
    split_after_editions,
)
from modewatch.online.worker.processing.publisher import Publisher
from modewatch.online.worker.processing.rationing import Ration
from modewatch.online.worker.processing.records import InputRecord, OutputRecord, sent_at
from modewatch.online.worker.processing.rejections import RejectionError
from modewatch.online.worker.processing.roster import Roster
from modewatch.online.worker.processing.runs import Item, leading_run
from modewatch.online.worker.processing.settings import Settings
from modewatch.online.worker.processing.shard import Shard
from modewatch_schemas import limits
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.errors import quote
from modewatch_schemas.telegraf import Changes, TelegrafSettings
from modewatch_schemas.window import encode_window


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
        self._read_by(fleet.file.telegraf)

    def prepare(self, fleet: LoadedFleet) -> None:
        """Compile a fleet's estimators, and ration its candidates. It may be called from any thread."""
        for watch in fleet.watches:
            load_kernels(watch.estimator)
            if candidate := watch.opinions and watch.opinions.candidate:
                candidate.turn = self.ration.turn
                with suppress(Exception):  # Its monitors meet the same fault, and report it.
                    load_kernels(candidate.estimator)

    def take_up(self, fleet: LoadedFleet, in_force: InForce) -> None:
        """Newcomers get it at once, and each other asset at its marker."""
        self.fleet = fleet
        self.roster.take_up(fleet, in_force)
        self._read_by(fleet.file.telegraf)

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

    def _read_by(self, telegraf: TelegrafSettings) -> None:
        self._decoder = Decoder(telegraf, self.roster.watch_for, self.counters)
        self._applier = Applier(
            self.roster, self.publisher, self.counters, self.settings, self._decoder, telegraf
        )

    def _step(self, shard: Shard, name: str, items: list[Item], first: int) -> int:
        """Deal with one or more of an asset's items, and return how many."""
        record, asset = items[first][0], shard.assets.get(name)
        known = asset or shard.departed.get(name)
        if (
            known
            and record.offset <= known.position.offset
            and known.position.covers(sent_at(record), record.offset)
        ):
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
                self._applier.apply_run(shard, asset, run)
                return len(run.records)
            self._applier.apply(shard, asset, *items[first])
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
            self._applier.checked(record, name, content)
            raise RejectionError("unknown_asset", f"no group of the fleet file matches {quote(name)}")
        if (home := home_partition(name, self.roster.partitions)) != shard.partition:
            self._forward(shard, name, items[first:], home)
            return len(items) - first
        if self.roster.is_moving:
            earlier = shard.deferred_from
            shard.deferred_from = record.offset if earlier is None else min(earlier, record.offset)
            return len(items) - first
        if isinstance(content, RelayedAction):
            self._applier.act_without_state(shard, name, record, content)
        elif isinstance(content, RejectionError) and not self.roster.has_room_to_spare():
            raise content
        elif not isinstance(content, Marker):
            self._applier.apply(shard, self.roster.newcomer(shard, name, sent_at(record)), record, content)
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

    def _reject(self, shard: Shard, record: InputRecord, name: str | None, rejection: RejectionError) -> None:
        if record.offset >= shard.published:
            self.publisher.rejection(rejection, shard.partition, record, name)
