"""From what a monitor found to the records of the output topics."""

from collections.abc import Callable, Sequence

import msgspec

from modewatch.core.monitor.monitor import Monitor
from modewatch.core.monitor.outcome import Outcome
from modewatch.online.broker.connection import Topics
from modewatch.online.broker.partitions import WINDOW_HEADER
from modewatch.online.worker.processing.asset import Asset
from modewatch.online.worker.processing.counters import WorkerCounters
from modewatch.online.worker.processing.records import Headers, InputRecord, OutputRecord, sent_at
from modewatch.online.worker.processing.rejections import RejectionError
from modewatch.online.worker.processing.shard import Shard
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.event import Event, event_time

_encode = msgspec.json.Encoder().encode


class Publisher:
    """Gathers the records until `drain` is called."""

    def __init__(
        self, topics: Topics, counters: WorkerCounters, on_alarms: Callable[[list[Alarm]], None]
    ) -> None:
        self.records: list[OutputRecord] = []
        self.on_alarms = on_alarms
        self._topics = topics
        self._counters = counters

    def drain(self) -> list[OutputRecord]:
        records, self.records = self.records, []
        return records

    def outcome(self, shard: Shard, asset: Asset, outcome: Outcome, causes: Sequence[InputRecord]) -> None:
        """`causes` is one message, or the messages of a run: one for each sample."""
        self._counters.count(asset, outcome)
        if outcome.events or outcome.alarms:
            self._findings(shard, asset.monitor, outcome, causes)
        if causes[-1].offset >= shard.published:
            for track in outcome.tracks:
                for row in track.due_rows():
                    value = _encode(track.estimate(row))
                    self.records.append(OutputRecord(self._topics.estimates, track.asset.encode(), value))

    def _findings(
        self, shard: Shard, monitor: Monitor, outcome: Outcome, causes: Sequence[InputRecord]
    ) -> None:
        def cause_of(time: float) -> InputRecord:
            before_last = round((monitor.next_time - time) / monitor.watch.period) if len(causes) > 1 else 1
            return causes[-min(max(before_last, 1), len(causes))]

        # So that a crash repeats no more than the findings since the last checkpoint.
        shard.note_change(monitor.asset, urgent=True)
        topic, key = self._topics.events, monitor.asset.encode()
        for event in outcome.events:
            cause = cause_of(event_time(event))
            self.records.append(OutputRecord(topic, key, _encode(event), caused_at=sent_at(cause)))
        for alarm in outcome.alarms:
            self.alarms(
                [alarm], [(WINDOW_HEADER, f"{shard.partition}:{cause_of(alarm.time).offset}".encode())]
            )

    def events(self, events: list[Event]) -> None:
        """Those that no message brought about."""
        self.records += (OutputRecord(self._topics.events, e.asset.encode(), _encode(e)) for e in events)

    def alarms(self, alarms: list[Alarm], headers: Headers = ()) -> None:
        topic = self._topics.alarms
        self.records += (OutputRecord(topic, a.asset.encode(), _encode(a), headers=headers) for a in alarms)
        self.on_alarms(alarms)

    def rejection(
        self, error: RejectionError, partition: int, record: InputRecord, asset: str | None
    ) -> None:
        topic = self._topics.rejected
        self._counters.rejections[error.cause] += 1
        self._counters.warn(error.cause, f"rejected: {error.reason} (all are on {topic})")
        self.records.append(error.record(topic, partition, record, asset))
