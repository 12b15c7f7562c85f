"""`view --store` as a process, between a real broker and a real database."""

import csv
import signal
import subprocess
import time
from base64 import b64encode
from contextlib import closing, contextmanager, suppress

import msgspec
import pytest
from sqlalchemy import func, select

import modewatch
from modewatch.online.broker.producer import WindowProducer
from modewatch.online.history import tables
from modewatch.online.history.archivist import Archivist
from modewatch.online.history.log import KafkaLog, MemoryLog
from modewatch.online.history.store import Store
from modewatch.online.live.users import new_account, write_users
from modewatch.simulation.conditions import Conditions
from modewatch.simulation.machines import machine_path
from tests.support.history import TOPICS, call, compressor
from tests.support.kafka import broker_flags, forbid, read_topic, send_bytes, shared_brokers
from tests.support.messages import alarm, estimate, mode_change
from tests.support.outside import MODEWATCH, free_port, run_modewatch, wait_until
from tests.support.postgres import shared_postgres
from tests.support.workers import Worker, write_fleet


@contextmanager
def view(connection, *flags):
    """Its address. It is killed at the end."""
    port = free_port()
    with subprocess.Popen(
        [*MODEWATCH, "view", "--port", str(port), *broker_flags(connection), *map(str, flags)]
    ) as process:

        def answers():
            assert process.poll() is None
            with suppress(OSError):
                return call(f"http://127.0.0.1:{port}/health")[0] == 200

        try:
            wait_until(answers, "the page", 300)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()


def publish(connection, topic, messages):
    send_bytes(connection, [(each.asset.encode(), msgspec.json.encode(each)) for each in messages], topic)


def switches(first, end):
    return [mode_change(name, k, "ab"[k % 2]) for k in range(first, end) for name in ("x", "y")]


def count(url, table):
    with closing(Store(url)) as store, store.reading() as database:
        return database.scalar(select(func.count()).select_from(table))


def test_a_kill_and_repeats_lose_and_double_nothing(connection, url):
    events = connection.topics.events
    publish(connection, events, switches(0, 2500))
    send_bytes(connection, [(b"x", b"no JSON"), (b"x", b'{"type": "mode_change"}'), (b"x", None)], events)
    with view(connection, "--store", url):
        wait_until(lambda: count(url, tables.events), "the first rows")
    publish(connection, events, switches(2300, 2601))
    store = Store(url)
    with closing(store), Archivist(store, connection.topics, lambda: KafkaLog(connection)).running():
        wait_until(lambda: count(url, tables.events) == 5202, "every event")
    rows = list(csv.reader(run_modewatch("usage", "--store", url).stdout.splitlines()))
    assert rows[1:] == [
        [name, mode, "1300.0", entries] for name in "xy" for mode, entries in (("a", "1301"), ("b", "1300"))
    ]


def test_a_database_that_is_down_delays_only_the_history(connection):
    server, topics = shared_postgres(), connection.topics
    url = server.new_database()
    server.crash()
    try:
        with view(connection, "--store", url) as address:
            for turn in range(2):
                publish(connection, topics.events, switches(10 * turn, 10 * turn + 10))
                publish(connection, topics.alarms, [alarm("xy"[turn], 5, "critical")])
                wait_until(
                    lambda turn=turn: call(f"{address}/page/fleet?span=3600")[1]["counts"]["critical"] > turn,
                    "the alarm",
                )
                wait_until(
                    lambda: "delayed" in " ".join(call(f"{address}/page/status")[1]["notes"]), "the banner"
                )
                assert call(f"{address}/page/asset?asset=x")[1]["alarms"]
                assert call(f"{address}/api/v1/usage")[0] == 503
                assert len(call(f"{address}/page/recent")[1]["alarms"]) == turn + 1
                server.start()
                wait_until(lambda turn=turn: count(url, tables.events) == 20 * turn + 20, "the history")
                wait_until(lambda: not call(f"{address}/page/status")[1]["notes"], "no banner")
                server.crash()
    finally:
        server.crash()
        server.start()


def test_the_rights_of_the_first_release_are_enough_to_see_the_fleet(connection, capfd):
    for topic in (connection.topics.actions, connection.topics.heartbeats):
        forbid(connection, "ALL", "TOPIC", topic)
    publish(connection, connection.topics.alarms, [alarm("x", 5, "critical")])
    with view(connection) as address:
        wait_until(lambda: call(f"{address}/page/fleet")[1]["counts"]["critical"], "the alarm")
    assert capfd.readouterr().err.count("the page does not show") == 2


def test_it_says_when_kafka_deleted_what_it_had_not_stored(url):
    log, store = MemoryLog(10), Store(url)
    for first in (0, 100):
        for k in range(first, first + 5 + first // 4):
            log.append(TOPICS.estimates, "a", msgspec.json.encode(estimate("a", 60.0 * k)), time.time())
        archivist = Archivist(store, TOPICS, lambda: log)
        with closing(store), archivist.running():
            wait_until(
                lambda first=first: count(url, tables.estimates) == (15 if first else 5), "the estimates"
            )
        assert ["hole" in note for note in archivist.notes()] == [True] * bool(first)


def test_from_a_worker_s_alarm_to_its_signals_and_from_a_shelf_back_to_the_worker(connection, tmp_path):
    run = modewatch.simulate(
        compressor(), 4500, seed=4, start=time.time() - 45, conditions=Conditions(dwell=(1500, 2500))
    )
    rule = {"name": "on", "when": "in_mode", "mode": run.modes[-1], "severity": "critical"}
    fleet = write_fleet(tmp_path, {"assets": "*", "model": machine_path("compressor"), "rules": [rule]})
    write_users(tmp_path / "users.yaml", {"ann": new_account("ann", "operator", "a password")})
    ann = {"Authorization": "Basic " + b64encode(b"ann:a password").decode()}
    flags = ["--store", f"sqlite:///{tmp_path}/history.db", "--users", tmp_path / "users.yaml"]
    with view(connection, *flags) as address:

        def banner():
            return " ".join(call(f"{address}/page/status", headers=ann)[1]["troubles"])

        with Worker(fleet, connection):
            with WindowProducer(connection) as producer:
                for window in run.windows("c"):
                    producer.send(window)
            (raised,) = wait_until(
                lambda: call(f"{address}/api/v1/alarms?state=raised&rule=on", headers=ann)[1], "the alarm"
            )
            about = f"{address}/page/alarm?alarm={raised['alarm_id']}"
            signals = wait_until(lambda: call(about, headers=ann)[1].get("signals"), "its signals")
            assert signals["times"][0] < raised["raised_at"] - 9
            stretch = [raised["raised_at"] - 3, raised["raised_at"] - 1]
            label = {"type": "label", "asset": "c", "mode": "purge", "stretches": [stretch]}
            assert call(f"{address}/api/v1/actions", label, ann)[0] == 201
            wait_until(lambda: call(f"{address}/api/v1/labels", headers=ann)[1][0]["kept"] == 1, "the label")
            assert call(f"{address}/api/v1/labels/recording.csv", headers=ann)[1].count(b",purge\n") == 200
            shelve = {"type": "shelve", "alarm_id": raised["alarm_id"], "seconds": 600}
            assert call(f"{address}/api/v1/actions", shelve, ann)[0] == 201
            wait_until(lambda: call(about, headers=ann)[1]["suppressed"] == "shelved", "the worker to obey")
        assert [each["user"] for each in read_topic(connection, "actions")] == ["ann", "ann"]
        shared_brokers(1).each[0].process.send_signal(signal.SIGSTOP)
        try:
            wait_until(lambda: "The broker has not answered" in banner(), "the banner on the broker")
        finally:
            shared_brokers(1).each[0].process.send_signal(signal.SIGCONT)
        wait_until(lambda: "No worker" in banner(), "the banner on the worker")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--keep-days", "0"], "--keep-days"),
        (["--user-header", "X-User"], "--trusted-proxy"),
        (["--store", "x.db"], "sqlite:///"),
    ],
)
def test_a_bad_flag_is_named_before_the_broker_is_looked_for(flags, message):
    assert (
        message
        in run_modewatch("view", "--broker", f"127.0.0.1:{free_port()}", "--port", 0, *flags, expect=2).stderr
    )
