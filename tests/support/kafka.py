"""A real Apache Kafka broker for tests, and plain ways to write and read its topics."""

import atexit
import shutil
import tempfile
import uuid
from contextlib import closing
from functools import cache
from pathlib import Path

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import ConfigResource

from deploy.kafka.broker import Broker
from modewatch.online.broker.clients import open_client
from modewatch.online.broker.connection import Connection
from modewatch.online.broker.producer import WindowProducer
from modewatch.online.broker.reader import Reader
from modewatch.online.broker.topics import ensure_topics
from tests.support.outside import free_port, program

PATIENCE = 120


def start_broker(folder, **options):
    program("java")
    program("mvn")
    broker = Broker(folder, free_port(), **options)
    broker.start()
    return broker


@cache
def shared_broker():
    """One broker for the whole process. Tests keep apart by their prefixes."""
    folder = Path(tempfile.mkdtemp(prefix="modewatch-test-kafka-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    broker = start_broker(folder, settings={"log.cleaner.backoff.ms": 1000})
    atexit.register(broker.kill)
    return broker


def new_connection(partitions=2):
    """A connection with a prefix of its own, whose topics exist. Few partitions are quick to create."""
    connection = Connection(shared_broker().address, f"t{uuid.uuid4().hex[:8]}", PATIENCE)
    ensure_topics(connection, *connection.topics, partitions=partitions)
    return connection


def broker_flags(connection):
    return ["--broker", connection.broker, "--prefix", connection.prefix, "--connect-timeout", str(PATIENCE)]


def send_windows(connection, windows, encoding="json"):
    with WindowProducer(connection, encoding) as producer:
        for window in windows:
            producer.send(window)


def send_bytes(connection, records, topic=None, **settings):
    """Each record is a key and a value, and perhaps a partition."""
    with closing(open_client(KafkaProducer, connection, **settings)) as producer:
        sent = [
            producer.send(
                topic or connection.topics.windows, value, key=key, partition=next(iter(rest), None)
            )
            for key, value, *rest in records
        ]
        for each in sent:
            each.get(timeout=PATIENCE)


def read_topic(connection, name):
    """All that a topic such as "events" holds now, as dictionaries, each id once."""
    with closing(Reader(connection, getattr(connection.topics, name), from_start=True)) as reader:
        return [received.content for received in reader.follow(idle=0)]


def read_records(connection, topic):
    """Every record that a topic holds now, as Kafka gives it: with repeats, and in order by partition."""
    with closing(open_client(KafkaConsumer, connection, auto_offset_reset="earliest")) as consumer:
        parts = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]
        consumer.assign(parts)
        ends, records = consumer.end_offsets(parts), []
        while any(consumer.position(part) < end for part, end in ends.items()):
            records += [record for batch in consumer.poll(timeout_ms=100).values() for record in batch]
    return records


def admin(connection):
    """An admin client, for a `with` block."""
    return open_client(KafkaAdminClient, connection)


def configure_topic(connection, topic, settings):
    with admin(connection) as client:
        client.alter_configs([ConfigResource("TOPIC", topic, {key: str(v) for key, v in settings.items()})])


def committed_offsets(connection):
    """How far the workers have saved, by partition of the windows topic."""
    with admin(connection) as client:
        offsets = client.list_group_offsets(connection.group)[connection.group]
    return {part.partition: committed.offset for part, committed in offsets.items()}


def end_offsets(connection):
    """Where each partition of the windows topic ends."""
    with closing(open_client(KafkaConsumer, connection)) as consumer:
        topic = connection.topics.windows
        parts = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]
        return {part.partition: end for part, end in consumer.end_offsets(parts).items()}
