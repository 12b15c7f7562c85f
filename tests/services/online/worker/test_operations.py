import json
import os
import socket
from dataclasses import replace

import numpy as np
import pytest

from modewatch.online.broker.partitions import home_partition
from modewatch.simulation.recording import simulate
from modewatch_schemas import limits
from modewatch_schemas.window import encode_window
from tests.support.kafka import (
    admin,
    broker_flags,
    committed_offsets,
    configure_topic,
    end_offsets,
    read_records,
    read_topic,
    send_bytes,
    send_windows,
)
from tests.support.models import machine
from tests.support.outside import free_port, run_modewatch, wait_until
from tests.support.workers import Worker, write_fleet


@pytest.fixture
def fleet(tmp_path):
    return write_fleet(tmp_path, {"assets": "*", "model": "fan"})


def refusal(*arguments):
    (line,) = run_modewatch(*arguments, expect=2).stderr.splitlines()
    return line


def test_an_absent_broker_is_one_message(fleet):
    address = f"127.0.0.1:{free_port()}"
    line = refusal("worker", fleet, "--broker", address, "--port", 0, "--connect-timeout", 2)
    assert f"no broker answered at {address}" in line


def test_a_port_in_use_is_one_message(fleet, connection):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        line = refusal("worker", fleet, *broker_flags(connection), "--port", taken.getsockname()[1])
    assert "is in use; choose another with --port" in line


def test_too_few_partitions_of_windows_are_one_message(fleet, connection):
    with admin(connection) as client:
        client.create_partitions({connection.topics.checkpoints: 3})
    line = refusal("worker", fleet, *broker_flags(connection), "--port", 0)
    assert f"raise {connection.topics.windows} to 3, and every asset keeps its state" in line


def test_a_changelog_that_retention_can_delete_is_one_message(fleet, connection):
    configure_topic(connection, connection.topics.checkpoints, {"cleanup.policy": "delete"})
    line = refusal("worker", fleet, *broker_flags(connection), "--port", 0)
    assert "would delete saved state; set its cleanup.policy to compact" in line


@pytest.mark.parametrize("urls", ["http://me:se,cret@", "ftp://me:se,cret@x", "http://me:se,http://cret@x"])
def test_no_part_of_a_password_is_printed(fleet, urls):
    line = refusal("worker", fleet, "--broker", f"127.0.0.1:{free_port()}", "--alertmanager", urls)
    assert "is not the address of an Alertmanager" in line
    assert "me:se" not in line
    assert "cret" not in line


def test_sigterm_saves_and_leaves_the_group(fleet, connection):
    env = os.environ | {"MODEWATCH_LOG_FORMAT": "json", "MODEWATCH_METRIC_ASSETS": "0"}
    flags = ["--checkpoint-interval", 3600, "--session-timeout", 120]
    with Worker(fleet, connection, *flags, env=env) as worker:
        send_windows(connection, simulate(machine("fan"), 1000).windows("a"))
        worker.wait_for(lambda: worker.metric("modewatch_windows_total") == 10, "the windows")
        assert worker.metric("modewatch_assets_without_series") == 1
        assert [worker.get(page)[0] for page in ("/", "/table/", "/router/")] == [404] * 3
        assert not committed_offsets(connection)
        assert worker.stop() == 0
    assert committed_offsets(connection) == {home_partition("a", 2): 10}
    assert len(read_records(connection, connection.topics.checkpoints)) == 1
    with admin(connection) as client:
        assert not client.describe_groups([connection.group])[connection.group]["members"]
    assert {json.loads(line)["level"] for line in worker.log.read_text().splitlines()} <= {"info", "warning"}


def test_whatever_a_broker_takes_stops_no_worker(fleet, connection):
    values = [encode_window(window) for window in simulate(machine("fan"), 500).windows("a")]
    home = home_partition("a", 2)
    with Worker(fleet, connection) as worker:
        for value, codec in zip(values[:2], ["gzip", "zstd"], strict=True):
            send_bytes(connection, [(b"a", value)], compression_type=codec)
        bad = [(b"a", None), (b"\xff", b"\xff"), (b"a", b"[" * 10**6), (b"a", values[2].ljust(1_040_000))]
        send_bytes(connection, bad, max_request_size=2_000_000)
        send_bytes(connection, [(b"a", values[2].ljust(limits.MESSAGE_BYTES), 1 - home)])
        worker.wait_for(lambda: worker.metric("modewatch_windows_total") == 3, "the good windows")
        worker.wait_for(lambda: len(read_topic(connection, "rejected")) == len(bad), "the rejections")
        assert worker.metric("modewatch_rejections_total", cause="malformed") == len(bad)
        assert worker.metric("modewatch_forwarded_total") == 1


def test_under_overload_the_lag_grows_and_memory_does_not(connection, tmp_path):
    """180 MB of windows, of which the worker must publish every sample."""
    fleet = write_fleet(tmp_path, {"assets": "*", "model": "fan", "estimate_interval": 0})
    padding = {f"unused{number}": np.zeros(56_000) for number in range(2)}
    windows = [
        replace(w, channels=w.channels | padding) for w in simulate(machine("fan"), 40_000).windows("a", 200)
    ]
    send_windows(connection, windows[:2], "float64")
    with Worker(fleet, connection) as worker:
        worker.wait_for(lambda: worker.metric("modewatch_windows_total") == 2, "the first windows")
        at_ease = worker.peak_megabytes()
        worker.stop()
        send_windows(connection, windows[2:], "float64")
        worker.start()
        worker.wait_for(lambda: worker.metric("modewatch_consumer_lag") > 0, "a lag")
        worker.wait_for(lambda: worker.metric("modewatch_windows_total") == len(windows) - 2, "the backlog")
        assert worker.peak_megabytes() < at_ease + 50


def test_adding_partitions_and_reprocessing_as_the_docs_say(fleet, connection):
    run, topics = simulate(machine("fan"), 6000, seed=3), connection.topics
    stays, moves = (
        next(a for a in "abcdefgh" if (home_partition(a, 4) >= 2) == far) for far in (False, True)
    )
    first, second = (
        [w for a in (stays, moves) for w in list(run.windows(a))[half]] for half in np.s_[:30, 30:]
    )

    def work_through(count):
        with Worker(fleet, connection) as worker:
            worker.wait_for(lambda: worker.metric("modewatch_windows_total") == count, "the windows")
            assert worker.stop() == 0
        return read_topic(connection, "events")

    send_windows(connection, first)
    work_through(60)
    with admin(connection) as client:
        client.create_partitions({topics.windows: 4})
    wait_until(lambda: len(end_offsets(connection)) == 4, "the partitions")
    send_windows(connection, second)
    events = work_through(60)
    assert sorted(event["asset"] for event in events if not event["previous"]) == sorted([stays, moves])

    with admin(connection) as client:
        client.delete_groups([connection.group])
        client.delete_topics([topics.checkpoints])
        wait_until(lambda: topics.checkpoints not in client.list_topics(), "the topic to go")
    with Worker(fleet, connection) as worker:
        worker.wait_for(lambda: worker.metric("modewatch_messages_total") == 150, "all, and the forwarded")
        assert worker.stop() == 0
    ids = [
        json.loads(r.value)["id"] for r in read_records(connection, topics.events) if r.key == stays.encode()
    ]
    assert ids == 2 * [event["id"] for event in events if event["asset"] == stays]
