"""A worker's core without Faust or a broker: a list stands for each topic."""

import json
import time
from collections import defaultdict
from typing import NamedTuple

from modewatch.config.fleet_file import load_fleet
from modewatch.online.broker.connection import Connection
from modewatch.online.broker.partitions import home_partition
from modewatch.online.worker.processing.checkpoint import Changelog, new_owner
from modewatch.online.worker.processing.commits import Commit
from modewatch.online.worker.processing.pipeline import Pipeline
from modewatch.online.worker.processing.settings import Settings
from modewatch.online.worker.processing.shard import Shard
from modewatch_schemas.window import encode_window

TOPICS = Connection("localhost").topics


class Record(NamedTuple):
    key: bytes | None
    value: bytes | None
    offset: int
    timestamp: int
    headers: list


class Core:
    """It owns every partition, and reads at once what it writes to the windows topic."""

    def __init__(
        self, fleet_file, changelog=(), partitions=1, commit=None, editions=(), changed=False, **settings
    ):
        """`changelog` holds the records of `save`, in the order in which they reached the broker."""
        self.notified, self.published = [], defaultdict(list)
        self.log = defaultdict(list)
        self.pipeline = Pipeline(
            load_fleet(fleet_file), TOPICS, partitions, Settings(**settings), self.notified.extend
        )
        self.take_editions(editions)
        self.pipeline.roster.swaps_on_restoring = changed
        for partition in range(partitions):
            records = Changelog()
            for place, key, value in changelog:
                if place == partition:
                    records.add(key, value)
            self.pipeline.roster.restore(Shard(partition, new_owner(1), commit or Commit(0)), records)
        self.pipeline.roster.expect()
        self.publish(self.pipeline.publisher.drain())
        self.shard = self.pipeline.shards[0]

    def take_editions(self, records):
        editions = self.pipeline.roster.editions
        for record in records:
            editions.add(record)
        if newest := editions.newest:
            self.pipeline.take_up(editions.fleet(newest.edition), newest)

    def send(self, windows, encoding="json"):
        for window in windows:
            home = home_partition(window.asset, self.pipeline.roster.partitions)
            self.append(window.asset.encode(), encode_window(window, encoding), home)

    def append(self, key, value, partition=0, timestamp=None, headers=None):
        log = self.log[partition]
        log.append(Record(key, value, len(log), round(1000 * (timestamp or time.time())), headers or []))
        self.process(log[-1:], partition)

    def read_again(self, records):
        """As after a crash: these records of partition 0 are in the log already."""
        self.log[0] = list(records)
        self.process(self.log[0])

    def process(self, records, partition=0):
        """As one slice of a fetch."""
        shard = self.pipeline.shards[partition]
        for _ in self.pipeline.process(shard, records):
            pass
        shard.advance(records[-1].offset + 1, sum(len(record.value or b"") for record in records))
        self.publish(self.pipeline.publisher.drain())

    def publish(self, records):
        for record in list(records):
            if record.topic == TOPICS.windows:
                timestamp = record.origin and record.origin[1].timestamp / 1000
                self.append(record.key, record.value, record.partition, timestamp, record.headers)
            else:
                self.published[record.topic.removeprefix("modewatch.")].append(json.loads(record.value))

    def save(self, everything=True):
        """The changelog's new records. Each shard's `committed` moves on."""
        records, count = [], self.pipeline.roster.partitions
        for shard in self.pipeline.shards.values():
            names, shard.committed = shard.begin_checkpoint(count, "", everything=everything)
            records += [(shard.partition, *record) for batch in shard.checkpoints(names) for record in batch]
        return records
