import itertools
import json
import logging
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from modewatch import ReadOptions
from modewatch.cli import feeding
from modewatch.cli.logs import set_up_logs
from modewatch.offline.recordings.reader import open_recording
from modewatch.online.broker.connection import Connection
from modewatch.online.broker.reader import Reader
from modewatch.online.broker.topics import ensure_topics
from modewatch.online.worker.processing.settings import Settings
from modewatch_schemas.errors import InputError
from modewatch_schemas.window import Window, decode_window
from tests.support.kafka import broker_flags, configure_topic, read_records, send_bytes, send_windows
from tests.support.outside import run_modewatch


@pytest.fixture
def recording(tmp_path):
    rows = "".join(f"{second},{second / 4},{'on' if second < 7 else 'off'}\n" for second in range(25))
    (file := tmp_path / "recording.csv").write_text(f"time,level,state\n{rows}")
    return file


def test_feed_creates_its_topic_and_sends_packed_windows_with_modes(connection, recording):
    fresh = replace(connection, prefix=f"{connection.prefix}-new")
    flags = ["--window", 10, "--encoding", "float32", "--mode-column", "state"]
    fed = run_modewatch("feed", recording, "--asset", "tank", *flags, *broker_flags(fresh))
    assert "sent 3 windows of tank" in fed.stderr
    records = read_records(fresh, fresh.topics.windows)
    windows = [decode_window(record.value) for record in records]
    assert {record.key for record in records} == {b"tank"}
    assert [window.start for window in windows] == [0, 10, 20]
    assert windows[0].modes == ["on"] * 7 + ["off"] * 3
    assert windows[2].channels["level"].tolist() == [5, 5.25, 5.5, 5.75, 6]


def test_feed_sends_each_machine_of_an_export_under_its_own_name(connection, tmp_path):
    fresh = replace(connection, prefix=f"{connection.prefix}-fleet")
    rows = "".join(f"{second},{name},{second + ord(name)}\n" for name in "ab" for second in range(15))
    (file := tmp_path / "fleet.csv").write_text(f"time,machine,level\n{rows}")
    fed = run_modewatch("feed", file, "--asset-column", "machine", "--window", 10, *broker_flags(fresh))
    assert "sent 4 windows of 2 assets" in fed.stderr
    windows = [(each.key, decode_window(each.value)) for each in read_records(fresh, fresh.topics.windows)]
    firsts = {(key, window.asset, window.start, window.channels["level"][0]) for key, window in windows}
    assert firsts == {(name.encode(), name, start, start + ord(name)) for name in "ab" for start in (0, 10)}


def test_at_a_pace_a_window_leaves_with_its_last_sample(recording, monkeypatch):
    clock, sent_at = [0.0], []
    opened = open_recording(recording)
    fake = {"monotonic": lambda: clock[0], "sleep": lambda seconds: clock.__setitem__(0, clock[0] + seconds)}
    monkeypatch.setattr(feeding, "time", type("Clock", (), fake))
    feeding.feed({"tank": opened}, 10, 4.0, lambda window: sent_at.append(clock[0]), lambda share: None)
    assert sent_at == [2.5, 5, 6.25]


def test_a_window_that_the_broker_rejects_is_an_error(connection):
    configure_topic(connection, connection.topics.windows, {"max.message.bytes": 100})
    endless = itertools.repeat(Window("a", 0, 1, {"x": np.zeros(100)}), 10**6)
    with pytest.raises(InputError, match="could not write to"):
        send_windows(connection, endless)


def test_a_window_above_the_limit_is_refused_before_it_is_sent(connection):
    with pytest.raises(InputError, match="put fewer samples in each"):
        send_windows(connection, [Window("a", 0, 1, {"x": np.full(100_000, np.pi)})])


def test_events_prints_each_id_once_and_nothing_that_steers_a_terminal(connection):
    values = [b'{"id": "1"}', b"junk", b'{"id": "1"}', '{"id": "2", "asset": "\\u001b\x9b"}'.encode()]
    send_bytes(connection, [(b"a", value) for value in values], connection.topics.events)
    flags = ["--idle", 0.2, *broker_flags(connection)]
    printed = run_modewatch("events", "--from-start", *flags)
    assert printed.stdout == '{"id":"1"}\n{"id":"2","asset":"\\u001b\\u009b"}\n'
    assert "offset 1: no JSON object" in printed.stderr
    assert run_modewatch("events", *flags).stdout == ""


def test_a_reader_can_start_at_a_time(connection):
    send_bytes(connection, [(b"a", b'{"n": 1}')], connection.topics.alarms)
    since = read_records(connection, connection.topics.alarms)[0].timestamp / 1000 + 0.002
    send_bytes(connection, [(b"a", b'{"n": 2}')], connection.topics.alarms)
    with closing(Reader(connection, connection.topics.alarms, since=since)) as reader:
        (received,) = reader.follow(idle=0)
    assert received.content == {"n": 2}
    assert since - 0.001 <= received.timestamp <= time.time()


def test_partitions_cannot_be_asked_of_a_topic_that_has_others(connection):
    with pytest.raises(InputError, match="already has 2; leave it out"):
        ensure_topics(connection, *connection.topics, partitions=5)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Connection("http://kafka"), "expected host:port"),
        (lambda: Connection("kafka:99999"), "expected host:port"),
        (lambda: Connection("me:secret@kafka:9092"), "^--broker takes no credentials; use [^@]*$"),
        (lambda: Connection("kafka", prefix="a b"), "--prefix"),
        (lambda: Connection("kafka", sasl_username="me"), "MODEWATCH_SASL_PASSWORD"),
        (
            lambda: Connection("k", sasl_username="u", sasl_password="p", sasl_mechanism="PLAIN"),
            "in the clear",
        ),
        (lambda: Connection("kafka", tls_ca=Path(__file__)), "expected a PEM certificate"),
        (lambda: Settings(checkpoint_interval=float("nan")), "--checkpoint-interval: expected 0.1 to 3600"),
        (lambda: feeding.check_feed("a", ReadOptions(), 0, None), "--window"),
        (lambda: feeding.check_feed("a", ReadOptions(), 1, 0.0), "--speed"),
        (lambda: feeding.check_feed("a\n", ReadOptions(), 1, None), "--asset"),
    ],
)
def test_a_bad_setting_is_refused_by_its_flag(make, words):
    with pytest.raises(InputError, match=words):
        make()


@pytest.mark.parametrize("form", ["text", "json"])
def test_a_log_line_cannot_be_forged_and_a_library_cannot_flood_the_log(form, capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    set_up_logs(form)
    for _ in range(50):
        logging.getLogger("aiokafka").error("cannot connect")
    logging.getLogger("modewatch.test").info("asset %s", "a\nCRITICAL \x1b[2J")
    logging.captureWarnings(False)
    library, own = capsys.readouterr().err.splitlines()
    assert "cannot connect" in library
    assert "\x1b" not in own
    assert form == "text" or json.loads(own)["message"] == "asset a\nCRITICAL \x1b[2J"
