"""What Kafka, its operators and its network do to a running worker."""

import asyncio
import json
import signal
from contextlib import closing
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from aiokafka import AIOKafkaClient
from kafka import KafkaProducer, TopicPartition

from modewatch.config.fleet_file import load_fleet
from modewatch.core.monitor.monitor import Monitor
from modewatch.online.broker.clients import open_client
from modewatch.online.broker.partitions import home_partition
from modewatch.online.broker.topics import ensure_topics
from modewatch.online.worker.timeouts import close_connections_that_time_out
from modewatch.simulation.recording import simulate
from modewatch_schemas.window import encode_window
from tests.support.kafka import (
    admin,
    broker_flags,
    configure_topic,
    end_offsets,
    forbid,
    read_topic,
    send_aborted,
    send_bytes,
    send_windows,
    shared_brokers,
)
from tests.support.models import machine
from tests.support.outside import run_modewatch, wait_until
from tests.support.workers import Worker, write_fleet

RULES = [{"when": "too_long", "mode": "normal", "seconds": 0.1}]
RUN = simulate(machine("fan"), 6000, seed=3)


@pytest.fixture
def fleet(tmp_path):
    return write_fleet(tmp_path, {"assets": "*", "model": "fan", "rules": RULES})


def windows(*names, part=slice(None)):
    return [window for name in names for window in list(RUN.windows(name))[part]]


def assert_unbroken(connection, fleet, *names):
    found = {topic: read_topic(connection, topic) for topic in ("events", "alarms")}
    for name in names:
        outcomes = list(map(Monitor(load_fleet(fleet).watch_for(name), name).process, windows(name)))
        for topic, messages in found.items():
            expected = [message for outcome in outcomes for message in getattr(outcome, topic)]
            assert len(expected) >= 3
            assert [m for m in messages if m["asset"] == name] == json.loads(msgspec.json.encode(expected))


def wait_for_windows(worker, count, seconds=180):
    worker.wait_for(lambda: worker.metric("modewatch_windows_total") >= count, "the windows", seconds)


def test_aborted_and_unforwardable_windows_change_nothing(connection, fleet):
    home, topic = home_partition("a", 2), connection.topics.windows
    stream = [encode_window(window) for window in windows("a")]
    wrong = [replace(w, channels=dict.fromkeys(w.channels, np.ones(100))) for w in windows("a")[10:50]]
    send_bytes(connection, [(b"a", value, home) for value in stream[:10]])
    send_aborted(connection, [(b"a", encode_window(window), home) for window in wrong])
    send_bytes(connection, [(b"a", value, home) for value in stream[10:20]])
    with closing(open_client(KafkaProducer, connection, compression_type="gzip")) as producer:
        for number, value in enumerate(stream[20:]):
            producer.send(topic, value, b"a", partition=1 - home)
            if number == 5:
                producer.send(topic, value.ljust(500_000), b"a", partition=1 - home)
                producer.send(topic, value, b"a", partition=1 - home, timestamp_ms=10**12)
        producer.flush()
    configure_topic(
        connection, topic, {"max.message.bytes": 100_000, "message.timestamp.before.max.ms": 10**7}
    )
    with Worker(fleet, connection) as worker:
        wait_for_windows(worker, len(stream))
        worker.wait_for(lambda: worker.metric("modewatch_consumer_lag") == 0, "no lag")
        assert worker.metric("modewatch_rejections_total", cause="unforwardable") == 2
        assert worker.stop() == 0
    assert_unbroken(connection, fleet, "a")
    too_large, too_old = read_topic(connection, "rejected")
    assert (too_large["partition"], too_large["offset"], too_old["offset"]) == (1 - home, 6, 7)
    assert "max.message.bytes" in too_large["reason"]
    assert "message.timestamp" in too_old["reason"]


def test_partitions_are_added_and_the_topic_is_made_anew_under_two_workers(connection, fleet):
    names, topic = [f"fan-{number}" for number in range(12)], connection.topics.windows
    assert {(home_partition(n, 2), home_partition(n, 3)) for n in names} >= {(0, 1), (1, 0), (0, 2), (1, 2)}
    workers = [Worker(fleet, connection), Worker(fleet, connection)]

    def has_reached(samples):
        watched = (s.value for w in workers for s in w.series("modewatch_asset_watched_seconds_total"))
        return sum(seconds > samples / 1000 - 0.09 for seconds in watched) == len(names)

    with workers[0], workers[1], admin(connection) as client:
        send_windows(connection, windows(*names, part=slice(5)))
        wait_until(lambda: has_reached(500), "the first windows")
        # The old partitions hold a backlog when the later windows reach the new ones.
        for worker in workers:
            worker.process.send_signal(signal.SIGSTOP)
        send_windows(connection, windows(*names, part=slice(5, 20)))
        client.create_partitions({topic: 3})
        wait_until(lambda: len(end_offsets(connection)) == 3, "the partition")
        send_windows(
            connection, [w for w in windows(*names, part=slice(20, 40)) if home_partition(w.asset, 3) == 2]
        )
        for worker in workers:
            worker.process.send_signal(signal.SIGCONT)
        wait_until(lambda: all("3 partitions now" in w.log.read_text() for w in workers), "the move", 60)
        send_windows(
            connection, [w for w in windows(*names, part=slice(20, 40)) if home_partition(w.asset, 3) < 2]
        )
        wait_until(lambda: has_reached(4000), "the windows in three partitions")

        client.delete_topics([topic])
        wait_until(lambda: "does not exist" in workers[0].get("/health")[1], "a word on the topic", 60)
        ensure_topics(connection, topic)
        send_windows(connection, windows(*names, part=slice(40, None)))
        wait_until(lambda: has_reached(6000), "the windows in the new topic", 90)
        assert [worker.stop() for worker in workers] == [0, 0]
    assert_unbroken(connection, fleet, *names)


def test_a_worker_gets_over_dead_connections_and_tells_what_retention_took(connection, fleet):
    part = TopicPartition(connection.topics.windows, home_partition("a", 2))
    with shared_brokers(1).proxied(connection) as (proxied, (proxy,)), Worker(fleet, proxied) as worker:
        send_windows(connection, windows("a", part=slice(10)))
        wait_for_windows(worker, 10)
        proxy.silence_connections()
        send_windows(connection, windows("a", part=slice(10, 30)))
        with admin(connection) as client:
            client.delete_records({part: 25})
        # Below the 90 s that a request used to be given. `make chaos` measures the time.
        wait_for_windows(worker, 15, seconds=80)
        assert worker.metric("modewatch_lost_messages_total") == 15
        assert "Kafka deleted 15 unread messages" in worker.log.read_text()


def test_a_dead_connection_that_only_asks_for_metadata_is_replaced(connection):
    async def refreshes(proxied, proxy):
        client = AIOKafkaClient(**proxied.client_settings(), request_timeout_ms=3000)
        await client.bootstrap()
        assert await client.force_metadata_update()
        proxy.silence_connections()
        results = [await client.force_metadata_update() for _ in range(3)]
        await client.close()
        return results

    close_connections_that_time_out()
    with shared_brokers(1).proxied(connection) as (proxied, (proxy,)):
        first, *later = asyncio.run(refreshes(proxied, proxy))
    assert not first
    assert any(later)


def test_a_compressed_backlog_is_unpacked_a_little_at_a_time(connection, fleet):
    """400 MB that take a few hundred kB in Kafka."""
    first, second = (encode_window(window) for window in windows("a", part=slice(2)))
    with Worker(fleet, connection) as worker:
        send_bytes(connection, [(b"a", first)])
        wait_for_windows(worker, 1)
        at_ease = worker.peak_megabytes()
        worker.process.send_signal(signal.SIGSTOP)
        send_bytes(
            connection, [(b"a", first.ljust(800_000))] * 500 + [(b"a", second)], compression_type="zstd"
        )
        worker.process.send_signal(signal.SIGCONT)
        wait_for_windows(worker, 2)
        assert worker.peak_megabytes() < at_ease + 50


def test_a_costly_asset_does_not_keep_another_partition_waiting(connection, tmp_path):
    costly, cheap = (next(name for name in "abcdefgh" if home_partition(name, 2) == p) for p in (0, 1))
    groups = (
        {"assets": costly + "*", "model": "fan", "estimator": "set-membership"},
        {"assets": "*", "model": "fan"},
    )
    (window,) = simulate(machine("fan"), 1).windows(costly)
    with Worker(write_fleet(tmp_path, *groups), connection) as worker:
        worker.process.send_signal(signal.SIGSTOP)
        send_windows(connection, (replace(window, start=float(number)) for number in range(4000)))
        worker.process.send_signal(signal.SIGCONT)
        wait_for_windows(worker, 10)
        send_windows(connection, windows(cheap))
        worker.wait_for(lambda: worker.series("modewatch_asset_mode", asset=cheap), "the other asset")
        assert worker.metric("modewatch_gaps_total") < 3000


def test_a_group_that_is_forbidden_is_named_at_once(connection, fleet):
    forbid(connection, "READ", "GROUP", connection.group)
    forbid(connection, "DESCRIBE_CONFIGS", "TOPIC", connection.topics.checkpoints)
    log = run_modewatch("worker", fleet, *broker_flags(connection), "--port", 0, expect=2).stderr
    assert f"out of the group {connection.group}; grant it Read there" in log
    assert f"does not show the settings of {connection.topics.checkpoints}" in log
