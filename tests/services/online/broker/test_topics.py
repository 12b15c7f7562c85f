from dataclasses import replace

import pytest
from kafka import KafkaAdminClient
from kafka.errors import PolicyViolationError

from modewatch.online.broker.topics import describe, ensure_topics
from modewatch_schemas.errors import InputError
from tests.support.kafka import admin, configure_topic, forbid, read_topic, send_bytes
from tests.support.outside import wait_until


@pytest.mark.parametrize(
    "settings",
    [
        {"cleanup.policy": "delete"},
        {"cleanup.policy": "compact,delete"},
        {"cleanup.policy": "delete", "retention.ms": -1, "retention.bytes": 10**9},
    ],
)
def test_a_changelog_that_retention_can_delete_is_refused(connection, settings):
    configure_topic(connection, connection.topics.checkpoints, settings)
    with pytest.raises(InputError, match=r"set its cleanup\.policy to compact"):
        ensure_topics(connection, *connection.topics)


def test_a_changelog_that_is_kept_for_ever_draws_a_warning(connection, caplog):
    ensure_topics(connection, *connection.topics)
    assert not caplog.text
    configure_topic(
        connection, connection.topics.checkpoints, {"cleanup.policy": "delete", "retention.ms": -1}
    )
    ensure_topics(connection, *connection.topics)
    assert "may grow without end" in caplog.text


def test_the_changelog_grows_with_the_windows_topic(connection):
    with admin(connection) as client:
        client.create_partitions({connection.topics.windows: 3})
        wait_until(lambda: describe(client)[connection.topics.windows].partitions == 3, "the partitions")
        assert ensure_topics(connection, *connection.topics) == 3
        wait_until(lambda: describe(client)[connection.topics.checkpoints].partitions == 3, "the changelog")


def test_a_windows_topic_of_one_partition_draws_a_warning(connection, caplog):
    topics = (fresh := replace(connection, prefix=f"{connection.prefix}-new")).topics
    ensure_topics(fresh, topics.windows, partitions=1)
    ensure_topics(fresh, topics.windows, topics.checkpoints)
    assert "only one worker can work" in caplog.text


def test_a_broker_that_refuses_small_segments_is_asked_for_compaction_alone(connection, monkeypatch, caplog):
    create = KafkaAdminClient.create_topics

    def with_policy(client, topics, **options):
        if any("segment.bytes" in layout["configs"] for layout in topics.values()):
            return {"topics": [{"error_code": PolicyViolationError.errno, "error_message": "too small"}]}
        return create(client, topics, **options)

    monkeypatch.setattr(KafkaAdminClient, "create_topics", with_policy)
    topics = (fresh := replace(connection, prefix=f"{connection.prefix}-new")).topics
    assert ensure_topics(fresh, topics.windows, topics.checkpoints, partitions=2) == 2
    assert not caplog.text


def test_a_topic_that_is_forbidden_is_not_taken_for_missing(connection):
    forbid(connection, "ALL", "TOPIC", connection.topics.events)
    with admin(connection) as client:
        wait_until(lambda: connection.topics.events not in describe(client), "the rule")
    with pytest.raises(InputError, match=r"no rights on \w+\.events; grant"):
        ensure_topics(connection, connection.topics.events)


def test_a_reader_takes_every_codec(connection):
    codecs = ["gzip", "snappy", "lz4", "zstd"]
    for codec in codecs:
        value = f'{{"id": "{codec}"}}'.encode().ljust(1000)
        send_bytes(connection, [(b"a", value)], connection.topics.events, compression_type=codec)
    assert [event["id"] for event in read_topic(connection, "events")] == codecs
