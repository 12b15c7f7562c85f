"""A worker's core without Faust or a broker: a list stands for each topic."""

import json
import time
from collections import defaultdict
from typing import NamedTuple

from modewatch.config.fleet_file import load_fleet
from modewatch.online.broker.connection import Connection
from modewatch.online.worker.processing.checkpoint import Changelog, new_owner
from modewatch.online.worker.processing.pipeline import Pipeline, home_partition
from modewatch.online.worker.processing.settings import Settings
from modewatch.online.worker.processing.shard import Shard
from modewatch_schemas.window import encode_window

TOPICS = Connection("localhost").topics


class Record(NamedTuple):
    key: bytes | None
    value: bytes | None
    offset: int
    timestamp: float
    headers: list


class Core:
    """It owns every partition, and reads at once what it writes to the windows topic."""

    def __init__(self, fleet_file, changelog=(), partitions=1, **settings):
        """`changelog` holds the records of `save`, in the order in which they reached the broker."""
        self.notified, self.published = [], defaultdict(list)
        self.log = defaultdict(list)
        self.pipeline = Pipeline(
            load_fleet(fleet_file), TOPICS, partitions, Settings(**settings), self.notified.extend
        )
        for partition in range(partitions):
            records = Changelog()
            for place, key, value in changelog:
                if place == partition:
                    records.add(key, value)
            self.publish(self.pipeline.restore(Shard(partition, new_owner(1), 0), records))
        self.shard = self.pipeline.shards[0]

    def send(self, windows, encoding="json"):
        for window in windows:
            home = home_partition(window.asset, self.pipeline.partitions)
            self.append(window.asset.encode(), encode_window(window, encoding), home)

    def append(self, key, value, partition=0, timestamp=None, headers=None):
        log = self.log[partition]
        log.append(Record(key, value, len(log), timestamp or time.time(), headers or []))
        self.publish(self.pipeline.process(self.pipeline.shards[partition], log[-1]))

    def read_again(self, records):
        """As after a crash: these records of partition 0 are in the log already."""
        self.log[0] = list(records)
        for record in records:
            self.publish(self.pipeline.process(self.shard, record))

    def publish(self, outgoing):
        for message in list(outgoing):
            if message.topic == TOPICS.windows:
                self.append(*message[1:6])
            else:
                self.published[message.topic.removeprefix("modewatch.")].append(json.loads(message.value))

    def save(self):
        shards = self.pipeline.shards.values()
        return [
            (s.partition, key, value) for s in shards for batch in s.checkpoints() for key, value in batch
        ]
