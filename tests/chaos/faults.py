"""The faults. Each takes the cluster and a source of chance, and returns when the cause has been removed.

One that the workers must recover from while it lasts returns the seconds that this took.
"""

import signal
import time
from contextlib import closing, suppress

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaError

from modewatch.online.broker.clients import open_client
from modewatch.online.broker.topics import describe
from tests.support.kafka import admin, configure_topic, send_aborted
from tests.support.outside import MODEWATCH

FIRST_PARTITIONS = 6

_REJECTING_SECONDS = 10
_KAFKA_MESSAGE_BYTES = 1_048_588


def _end(worker, stop):
    worker.process.send_signal(stop)
    worker.process.wait(timeout=120)
    worker.start()


def _at_any_time(stop):
    def fault(cluster, random):
        _end(random.choice(cluster.workers), stop)

    return fault


def _in_checkpoint(stop):
    def fault(cluster, random):
        cluster.wait_for_line(worker := random.choice(cluster.workers), "saving")
        time.sleep(random.uniform(0, 0.01))
        _end(worker, stop)

    return fault


def _in_recovery(stop):
    def fault(cluster, random):
        _end(worker := random.choice(cluster.workers), signal.SIGTERM)
        cluster.wait_for_line(worker, "restoring")
        time.sleep(random.uniform(0, 0.05))
        _end(worker, stop)

    return fault


def join_or_leave(cluster, random):
    if len(cluster.workers) < 3:
        cluster.add_worker()
    else:
        cluster.workers.pop(random.randrange(3)).stop()


def pause(cluster, random):
    """It wakes with old states in hand, after another has taken over and saved newer ones, and saves them."""
    sleeper, other = random.sample(cluster.workers, 2)
    cluster.wait_for_line(sleeper, "saving")
    time.sleep(random.choice([0, 1.5]))
    sleeper.process.send_signal(signal.SIGSTOP)
    cluster.wait_for_line(other, "watching partitions")
    cluster.idle(random.uniform(3, 6))
    sleeper.process.send_signal(signal.SIGCONT)
    cluster.wait_for_line(sleeper, "watching partitions")


def kill_broker(cluster, random):
    (broker := random.choice(cluster.brokers)).kill()
    cluster.idle(random.uniform(0, 8))
    broker.start()


def change_leaders(cluster, random):
    """A broker that is shut down gives its partitions to the others. An election gives them back."""
    (broker := random.choice(cluster.brokers)).process.terminate()
    broker.process.wait(timeout=120)
    broker.start()
    cluster.wait(lambda: _has_preferred_leaders(cluster.connection), "the leaders to go back", 1)


def _has_preferred_leaders(connection):
    with admin(connection) as client, suppress(KafkaError):
        client.elect_leaders(0)
        topics = client.describe_topics(list(connection.topics))
        return all(p["leader_id"] == p["replica_nodes"][0] for topic in topics for p in topic["partitions"])
    return False


def hang_broker(cluster, random):
    """It stays so until the workers have recovered without it, and that is the time that counts."""
    (process := random.choice(cluster.brokers).process).send_signal(signal.SIGSTOP)
    began = time.monotonic()
    try:
        cluster.recover()
        return time.monotonic() - began
    finally:
        process.send_signal(signal.SIGCONT)


def silence_connections(cluster, random):
    for proxy in cluster.proxies:
        proxy.silence_connections()


def cut_network(cluster, random):
    for proxy in cluster.proxies:
        proxy.is_cut = True
    silence_connections(cluster, random)
    cluster.idle(random.uniform(5, 20))
    for proxy in cluster.proxies:
        proxy.is_cut = False


def abort_transaction(cluster, random):
    send_aborted(cluster.connection, cluster.traffic.forgeries())


def upload_backfill(cluster, random):
    sources = [source for source in cluster.traffic.sources if source.can_backfill]
    for source in (chosen := random.sample(sources, max(1, len(sources) // 4))):
        source.loses_link = True
    cluster.wait(lambda: not any(source.loses_link or source.buffered for source in chosen), "the backfill")


def add_partitions(cluster, random):
    logs = {worker: worker.log.stat().st_size for worker in cluster.workers}
    with admin(cluster.connection) as client:
        topic = cluster.connection.topics.windows
        client.create_partitions({topic: describe(client)[topic].partitions + random.choice([1, 2, 3])})
    cluster.wait(lambda: any(b"assets move" in w.log.read_bytes()[at:] for w, at in logs.items()), "the move")


def upgrade(cluster, random):
    """From the first release to today's, a worker at a time."""
    cluster.program = MODEWATCH
    for worker in cluster.workers:
        cluster.recover()
        worker.upgrade()
        _end(worker, signal.SIGTERM)
        cluster.wait_for_line(worker, "watching partitions")


def reject_sends(cluster, random, topic=None):
    """The broker takes nothing for one topic, until a worker has stopped for it."""
    topic = getattr(cluster.connection.topics, topic or random.choice(["events", "alarms", "checkpoints"]))
    exits, end = cluster.exits.total(), time.monotonic() + _REJECTING_SECONDS
    configure_topic(cluster.connection, topic, {"max.message.bytes": 20})
    cluster.wait(lambda: cluster.exits.total() > exits or time.monotonic() > end, "a rejected send")
    configure_topic(cluster.connection, topic, {"max.message.bytes": _KAFKA_MESSAGE_BYTES})


def restart_all_after_compaction(cluster, random):
    cluster.wait(lambda: _is_compacted(cluster.connection), "the changelog to be compacted", 1)
    for worker in cluster.workers:
        worker.kill()
    for worker in cluster.workers:
        worker.start()


def _is_compacted(connection):
    """Whether the first record of each partition has gone."""
    topic = connection.topics.checkpoints
    with closing(open_client(KafkaConsumer, connection, auto_offset_reset="earliest")) as consumer:
        parts = [TopicPartition(topic, number) for number in range(FIRST_PARTITIONS)]
        consumer.assign(parts)
        while len(consumer.paused()) < len(parts):
            for part, records in consumer.poll(timeout_ms=500, max_records=1).items():
                if records[0].offset == 0:
                    return False
                consumer.pause(part)
    return True


FAULTS = {
    "SIGKILL": _at_any_time(signal.SIGKILL),
    "SIGTERM": _at_any_time(signal.SIGTERM),
    "SIGKILL in a checkpoint": _in_checkpoint(signal.SIGKILL),
    "SIGTERM in a checkpoint": _in_checkpoint(signal.SIGTERM),
    "SIGKILL in recovery": _in_recovery(signal.SIGKILL),
    "SIGTERM in recovery": _in_recovery(signal.SIGTERM),
    "a worker joins or leaves": join_or_leave,
    "a worker paused past its session": pause,
    "a broker killed": kill_broker,
    "a broker hung": hang_broker,
    "leaders change": change_leaders,
    "connections die silently": silence_connections,
    "the network cut": cut_network,
    "a transaction aborted": abort_transaction,
    "backfill": upload_backfill,
    "partitions added": add_partitions,
    "sends rejected": reject_sends,
    "all killed, changelog compacted": restart_all_after_compaction,
}
NEED_REPLICAS = {"a broker hung", "leaders change"}
UPGRADE = "a rolling upgrade", upgrade
