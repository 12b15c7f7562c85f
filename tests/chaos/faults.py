"""The faults. Each takes the cluster and a source of chance, and returns when the cause has been removed."""

import signal
import time
from contextlib import closing

from kafka import KafkaConsumer, TopicPartition

from modewatch.online.broker.clients import open_client
from tests.support.kafka import configure_topic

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
    cluster.broker.kill()
    cluster.idle(random.uniform(0, 8))
    cluster.broker.start()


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
        parts = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]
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
    "the broker killed": kill_broker,
    "sends rejected": reject_sends,
    "all killed, changelog compacted": restart_all_after_compaction,
}
