"""Read the workers' checkpoints from outside, without disturbing them."""

from collections.abc import Collection, Iterator
from contextlib import closing

from kafka import KafkaConsumer, TopicPartition

from modewatch.online.broker.clients import explaining, open_client
from modewatch.online.broker.connection import Connection
from modewatch.online.broker.partitions import home_partition
from modewatch.online.worker.processing.checkpoint import Changelog
from modewatch_schemas.errors import InputError

_POLL_MS = 200


def saved_snapshots(connection: Connection, assets: Collection[str]) -> Iterator[tuple[str, bytes]]:
    """The latest of these assets, or of all if none is named. They are a few seconds old."""
    topic = connection.topics.checkpoints
    options = {"auto_offset_reset": "earliest", "allow_auto_create_topics": False}
    with closing(open_client(KafkaConsumer, connection, **options)) as consumer:
        with explaining(connection, f"read {topic}"):
            count = len(consumer.partitions_for_topic(topic) or ())
        if not count:
            raise InputError(f"there is no topic {topic}; start a worker, or check --prefix")
        for number in sorted({home_partition(name, count) for name in assets} or range(count)):
            changelog, partition = Changelog(), TopicPartition(topic, number)
            with explaining(connection, f"read {topic}"):
                consumer.assign([partition])
                end = consumer.end_offsets([partition])[partition]
                while consumer.position(partition) < end:
                    for record in consumer.poll(timeout_ms=_POLL_MS).get(partition, ()):
                        changelog.add(record.key, record.value)
            for name, checkpoint, _ in changelog.drain():
                if checkpoint.snapshot and (not assets or name in assets):
                    yield name, checkpoint.snapshot
