"""A real Apache Kafka broker for tests, and plain ways to write and read its topics."""

import atexit
import shutil
import tempfile
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ConfigResource, ResourcePattern, ResourceType

from deploy.kafka.broker import Broker
from modewatch.online.broker.clients import open_client
from modewatch.online.broker.connection import Connection
from modewatch.online.broker.producer import WindowProducer
from modewatch.online.broker.reader import Reader
from modewatch.online.broker.topics import ensure_topics
from tests.support.network import Proxy
from tests.support.outside import free_port, program

PATIENCE = 120
QUICK_RETRY = {"request_timeout_ms": 3000}
"""For a client of the tests' own that must not wait for a broker that hangs."""

# All is allowed until a test forbids something.
_AUTHORIZER = {
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "allow.everyone.if.no.acl.found": "true",
}


def start_broker(folder, **options):
    program("java")
    program("mvn")
    broker = Broker(folder, free_port(), **options)
    broker.start()
    return broker


class Brokers:
    """Brokers that replicate each other. Each has a second port, for clients that come through a proxy."""

    def __init__(self, count):
        program("java")
        program("mvn")
        folder, cluster = Path(tempfile.mkdtemp(prefix="modewatch-test-kafka-")), uuid.uuid4()
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        ports = [_Ports(*(free_port() for _ in _Ports._fields)) for _ in range(count)]
        self.each, self._ports = [], ports
        for node, own in enumerate(ports):
            (home := folder / str(node)).mkdir()
            self.each.append(Broker(home, own.direct, settings=_settings(node, ports), cluster=cluster))
            atexit.register(self.each[-1].kill)
        # None is ready until most of them are up.
        with ThreadPoolExecutor(count) as threads:
            list(threads.map(Broker.start, self.each))
        self.address = ",".join(broker.address for broker in self.each)

    @contextmanager
    def proxied(self, connection):
        """Gives the same connection by way of proxies, and those."""
        with ExitStack() as stack:
            proxies = [stack.enter_context(Proxy(own.proxy, own.behind_proxy)) for own in self._ports]
            yield replace(connection, broker=",".join(proxy.address for proxy in proxies)), proxies


class _Ports(NamedTuple):
    direct: int
    controller: int
    proxy: int
    behind_proxy: int


def _settings(node, ports):
    own, host = ports[node], "127.0.0.1"
    direct = f"PLAINTEXT://{host}:{own.direct}"
    return {
        "node.id": node,
        "controller.quorum.voters": ",".join(f"{n}@{host}:{p.controller}" for n, p in enumerate(ports)),
        "listeners": f"{direct},CONTROLLER://{host}:{own.controller},PROXIED://{host}:{own.behind_proxy}",
        "advertised.listeners": f"{direct},PROXIED://{host}:{own.proxy}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,PROXIED:PLAINTEXT",
        "offsets.topic.replication.factor": len(ports),
        "transaction.state.log.replication.factor": len(ports),
        "log.cleaner.backoff.ms": 1000,
    } | (_AUTHORIZER if len(ports) == 1 else {})


@cache
def shared_brokers(count=1):
    """For the whole process. Tests keep apart by their prefixes."""
    return Brokers(count)


def new_connection(partitions=2, brokers=1):
    """A connection with a prefix of its own, whose topics exist. Few partitions are quick to create."""
    connection = Connection(shared_brokers(brokers).address, f"t{uuid.uuid4().hex[:8]}", PATIENCE)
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


def send_aborted(connection, records):
    """They reach the log, and are then aborted. Each record has a key, a value and a partition."""
    with closing(open_client(KafkaProducer, connection, transactional_id=uuid.uuid4().hex)) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        for key, value, partition in records:
            producer.send(connection.topics.windows, value, key=key, partition=partition)
        producer.flush()
        producer.abort_transaction()


def forbid(connection, operation, kind, name):
    """Such as "READ", "GROUP" and its name. All else stays allowed there."""
    resource = ResourcePattern(ResourceType[kind], name)
    rules = [(ACLOperation.ALL, ACLPermissionType.ALLOW), (ACLOperation[operation], ACLPermissionType.DENY)]
    with admin(connection) as client:
        assert not client.create_acls([ACL("User:*", "*", *rule, resource) for rule in rules])["failed"]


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


def admin(connection, **settings):
    """An admin client, for a `with` block."""
    return open_client(KafkaAdminClient, connection, **settings)


def configure_topic(connection, topic, settings):
    with admin(connection) as client:
        client.alter_configs([ConfigResource("TOPIC", topic, {key: str(v) for key, v in settings.items()})])


def committed_offsets(connection, **settings):
    """How far the workers have saved, by partition of the windows topic."""
    with admin(connection, **settings) as client:
        offsets = client.list_group_offsets(connection.group)[connection.group]
    return {part.partition: committed.offset for part, committed in offsets.items()}


def end_offsets(connection):
    """Where each partition of the windows topic ends."""
    with closing(open_client(KafkaConsumer, connection)) as consumer:
        topic = connection.topics.windows
        parts = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]
        return {part.partition: end for part, end in consumer.end_offsets(parts).items()}
