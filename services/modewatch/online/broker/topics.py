"""Create the topics that are missing, and check those that exist."""

import logging
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource
from kafka.errors import (
    InvalidConfigurationError,
    InvalidPartitionsError,
    KafkaError,
    PolicyViolationError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    for_code,
)

from modewatch.online.broker.clients import explaining, open_client
from modewatch.online.broker.connection import Connection, Topics
from modewatch_schemas.errors import InputError

DEFAULT_PARTITIONS = 12

_log = logging.getLogger(__name__)
_MOST_REPLICAS = 3
_WAIT_MS = 60_000
_COMPACTION = {"cleanup.policy": "compact"}
# Only closed segments are compacted, so small ones keep recovery short.
_SMALL_SEGMENTS = {"segment.bytes": str(16 * 2**20), "segment.ms": "600000", "delete.retention.ms": "600000"}
_JOURNAL = {"retention.bytes": str(256 * 2**20), "segment.bytes": str(64 * 2**20)}
_HOUR_MS = 3_600_000


class TopicShape(NamedTuple):
    """`id` changes when a topic is deleted and made anew. Brokers before Kafka 2.8 give none."""

    partitions: int
    id: str


def ensure_topics(
    connection: Connection, *needed: str, partitions: int | None = None, compacted: Collection[str] = ()
) -> int:
    """Create those of the `needed` topics that are missing, and return the partitions of the first.

    New topics follow the windows topic, where that exists. The checkpoints topic grows with it.
    """
    topics, admin = connection.topics, open_client(KafkaAdminClient, connection)
    compacted = {topics.checkpoints, topics.editions, *compacted}
    with admin, explaining(connection, "create the topics"):
        shapes = describe(admin)
        count = _count_for_new_topics(topics, shapes, needed, partitions)
        for topic in sorted(set(needed) - set(shapes), key=lambda topic: topic != topics.windows):
            _check_visible(admin, topic)
            _create(admin, topics, topic, count, is_compacted=topic in compacted)
            admin.wait_for_topics([topic], _WAIT_MS)
            # Another process may have been first, with another count.
            shapes = describe(admin)
            count = shapes[topics.windows].partitions if topics.windows in shapes else count
        if topics.checkpoints in needed:
            match_changelog(admin, topics, shapes)
        for topic in compacted.intersection(needed):
            _check_retention(admin, topic)
    return shapes[needed[0]].partitions


def describe(admin: Any, names: list[str] | None = None) -> dict[str, TopicShape]:
    """Those of the topics that exist."""
    return {
        topic["name"]: TopicShape(len(topic["partitions"]), str(topic.get("topic_id") or ""))
        for topic in admin.describe_topics(names)
        if topic["partitions"]
    }


def match_changelog(admin: Any, topics: Topics, shapes: Mapping[str, TopicShape]) -> None:
    """Give the checkpoints topic a partition for each one of the windows topic."""
    windows, checkpoints = shapes[topics.windows].partitions, shapes[topics.checkpoints].partitions
    unequal = f"{topics.windows} has {windows} partitions and {topics.checkpoints} has {checkpoints}"
    if windows < checkpoints:
        raise InputError(
            f"{unequal}; raise {topics.windows} to {checkpoints}, and every asset keeps its state"
        )
    if windows > checkpoints:
        try:
            admin.create_partitions({topics.checkpoints: windows})
        except InvalidPartitionsError:
            return  # Another worker was first.
        except KafkaError as error:
            if error.retriable:
                raise
            raise InputError(
                f"{unequal}, and the broker lets this client add none ({type(error).__name__}); "
                f"raise {topics.checkpoints} to {windows}, and every asset keeps its state"
            ) from None
        _log.info("%s, so it was given the same number", unequal)


def _count_for_new_topics(
    topics: Topics, shapes: Mapping[str, TopicShape], needed: Collection[str], asked: int | None
) -> int:
    if (windows := shapes.get(topics.windows)) is None:
        changelog = shapes.get(topics.checkpoints)
        return asked or (changelog.partitions if changelog else DEFAULT_PARTITIONS)
    if asked and asked != windows.partitions:
        raise InputError(
            f"--partitions is {asked}, and {topics.windows} already has {windows.partitions}; leave it out"
        )
    if not asked and windows.partitions == 1 and topics.checkpoints in set(needed) - set(shapes):
        _log.warning(
            "%s has one partition, as when a producer made it by its first message, so only one worker can "
            "work; add partitions to it at any time",
            topics.windows,
        )
    return windows.partitions


def _check_visible(admin: Any, topic: str) -> None:
    """A broker lists no topic that a client has no rights on, so that one looks missing."""
    if admin.describe_topics([topic])[0]["error_code"] == TopicAuthorizationFailedError.errno:
        raise InputError(f"the broker gives this client no rights on {topic}; grant them in its ACLs")


def _create(admin: Any, topics: Topics, topic: str, partitions: int, *, is_compacted: bool) -> None:
    replicas = min(len(admin.describe_cluster()["brokers"]), _MOST_REPLICAS)
    retention = {topics.actions: 30 * 24 * _HOUR_MS, topics.heartbeats: _HOUR_MS}.get(topic)
    required = _COMPACTION if is_compacted else {}
    wished = {"min.insync.replicas": str(max(1, replicas - 1))} | (_SMALL_SEGMENTS if is_compacted else {})
    if retention:
        partitions, wished = 1, wished | {"retention.ms": str(retention), "segment.ms": str(retention)}
    elif topic == topics.editions:
        partitions = 1
    elif topic.startswith(topics.windows.removesuffix("windows") + "bridge."):
        partitions, required, wished = 1, {"cleanup.policy": "delete"}, wished | _JOURNAL
    # Hosted services refuse some settings: Confluent Cloud any segment under 50 MiB.
    for configs in (required | wished, required):
        layout = {"num_partitions": partitions, "replication_factor": replicas, "configs": configs}
        (result,) = admin.create_topics({topic: layout}, raise_errors=False)["topics"]
        error = for_code(result["error_code"]) if result["error_code"] else None
        if error not in (PolicyViolationError, InvalidConfigurationError):
            break
    if error is None:
        _log.debug("created %s with %d partitions", topic, partitions)
    elif error is not TopicAlreadyExistsError:
        raise error(f"{topic}: {result['error_message']}")


def _check_retention(admin: Any, topic: str) -> None:
    """A state is written only when it changes, so retention would delete that of a quiet asset."""
    try:
        described = admin.describe_configs([ConfigResource("TOPIC", topic)], config_filter="all")
        settings = {name: config["value"] for name, config in described["topic"][topic].items()}
    except KafkaError:
        settings = {}
    policy, cure = settings.get("cleanup.policy"), "set its cleanup.policy to compact"
    if policy is None:
        _log.warning(
            "the broker does not show the settings of %s; unless it is compacted, state is lost: %s",
            topic,
            cure,
        )
        return
    limits = [
        f"{key}={settings[key]}" for key in ("retention.ms", "retention.bytes") if _limits(settings, key)
    ]
    if "delete" in policy and limits:
        raise InputError(
            f"{topic} has cleanup.policy={policy} and {limits[0]}, so Kafka would delete saved state; {cure}"
        )
    if policy != "compact":
        _log.warning("%s has cleanup.policy=%s, so it may grow without end; %s", topic, policy, cure)


def _limits(settings: Mapping[str, str | None], key: str) -> bool:
    """No limit is written as -1, or as the largest number that Kafka takes."""
    return 0 <= int(settings.get(key) or -1) < 2**63 - 1
