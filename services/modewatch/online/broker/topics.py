"""Create the topics that are missing."""

import logging
from typing import Any

from kafka import KafkaAdminClient
from kafka.errors import TopicAlreadyExistsError, for_code

from modewatch.online.broker.clients import explaining, open_client
from modewatch.online.broker.connection import Connection
from modewatch_schemas.errors import InputError

DEFAULT_PARTITIONS = 12

_log = logging.getLogger(__name__)
_MOST_REPLICAS = 3
_WAIT_MS = 60_000
# Only closed segments are compacted, so small ones keep recovery short.
_CHANGELOG = {
    "cleanup.policy": "compact",
    "segment.bytes": str(16 * 2**20),
    "segment.ms": "600000",
    "delete.retention.ms": "600000",
}


def ensure_topics(connection: Connection, *needed: str, partitions: int | None = None) -> int:
    """Create those of the `needed` topics that are missing, and return the partitions of the first.

    New topics follow the windows topic, where that exists.
    """
    admin = open_client(KafkaAdminClient, connection)
    with admin, explaining(connection, "create the topics"):
        counts, windows = _partition_counts(admin), connection.topics.windows
        if partitions and counts.get(windows, partitions) != partitions:
            raise InputError(
                f"--partitions is {partitions}, and {windows} already has {counts[windows]}; leave it out"
            )
        for topic in sorted(set(needed) - set(counts), key=lambda topic: topic != windows):
            _create(admin, connection, topic, counts.get(windows) or partitions or DEFAULT_PARTITIONS)
            # Another process may have been first, with another count.
            admin.wait_for_topics([topic], _WAIT_MS)
            counts = _partition_counts(admin)
    changelog = connection.topics.checkpoints
    if changelog in needed and counts[changelog] != counts[windows]:
        raise InputError(
            f"{windows} has {counts[windows]} partitions and {changelog} has {counts[changelog]}, and they "
            f"must be equal; stop all workers and delete {changelog}, which starts every asset afresh"
        )
    return counts[needed[0]]


def _partition_counts(admin: Any) -> dict[str, int]:
    return {topic["name"]: len(topic["partitions"]) for topic in admin.describe_topics()}


def _create(admin: Any, connection: Connection, topic: str, partitions: int) -> None:
    replicas = min(len(admin.describe_cluster()["brokers"]), _MOST_REPLICAS)
    configs = {"min.insync.replicas": str(max(1, replicas - 1))}
    if topic == connection.topics.checkpoints:
        configs |= _CHANGELOG
    layout = {"num_partitions": partitions, "replication_factor": replicas, "configs": configs}
    (result,) = admin.create_topics({topic: layout}, raise_errors=False)["topics"]
    if not result["error_code"]:
        _log.debug("created %s with %d partitions", topic, partitions)
    elif (error := for_code(result["error_code"])) is not TopicAlreadyExistsError:
        raise error(f"{topic}: {result['error_message']}")
