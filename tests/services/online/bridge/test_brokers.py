"""`modewatch bridge` between a real Mosquitto and a real Kafka."""

import csv
import json
import os
import re
import shlex
import signal
import subprocess
import time
from contextlib import ExitStack
from itertools import product

import pytest

from modewatch.cli.main import build_app
from modewatch.online.bridge.sparkplug_payload import decode_payload
from modewatch.online.broker.connection import Connection
from modewatch.online.broker.topics import ensure_topics
from modewatch_schemas.window import decode_window
from tests.services.online.broker.test_security import make_certificate
from tests.support.bridging import CHANNELS, TOPICS, as_messages, samples_in
from tests.support.kafka import PATIENCE, broker_flags, read_records, read_topic, start_broker
from tests.support.mqtt import Bridge, Client, Mosquitto, publish
from tests.support.outside import MODEWATCH, ROOT, free_port, program, reference, run_modewatch
from tests.support.sparkplug import EdgeNode
from tests.support.workers import Worker, write_fleet

VALUES = dict(zip(CHANNELS, (1, 2, 3), strict=True))
OBJECTS = ["--topic", TOPICS["objects"]]


def in_process(*arguments):
    build_app()([*map(str, arguments)], standalone_mode=False)


def samples_on(connection, asset="c1"):
    records = read_records(connection, connection.topics.windows)
    return samples_in([decode_window(record.value) for record in records], asset)


@pytest.fixture
def fleet(tmp_path):
    return write_fleet(tmp_path, {"assets": "c*", "model": "compressor"})


def simulated(folder):
    in_process("simulate", "compressor", "-o", folder / "whole.csv", "--samples", 4000, "--seed", 2)
    return "compressor", folder / "whole.csv"


def heat_pump(folder):
    model, data = folder / "heat_pump.yaml", reference("recordings", "heat_pump")
    for name in "train.csv", "test.csv":
        (folder / name).write_text("".join((data / name).read_text().splitlines(keepends=True)[:3001]))
    in_process("fit", folder / "train.csv", "--label", "mode", "-o", model)
    return model, folder / "test.csv"


def rows_of(recording):
    with recording.open() as file:
        rows = [{k: float(v) for k, v in row.items() if k != "mode"} for row in csv.DictReader(file)]
    return [(row.pop("time"), row) for row in rows]


def fleet_and_recordings(folder):
    """The assets m0-* are simulated. m1-* are the heat pump, where the reference data is at hand."""
    machines = [simulated(folder), *([heat_pump(folder)] if os.environ.get("MODEWATCH_REFERENCE") else [])]
    groups = [{"assets": f"m{number}-*", "model": model} for number, (model, _) in enumerate(machines)]
    return write_fleet(folder, *groups), [recording for _, recording in machines]


def replayed(fleet, number, recording, asset):
    model, path = json.loads(fleet.read_text())["groups"][number]["model"], fleet.with_name("events.jsonl")
    in_process("replay", model, recording, "--fleet", fleet, "--asset", asset, "--events", path)
    events = [*map(json.loads, path.read_text().splitlines())]
    assert len(events) >= 4
    return events


def assert_a_worker_gives(expected, fleet, connection, samples):
    with Worker(fleet, connection) as worker:
        worker.wait_for(lambda: worker.metric("modewatch_samples_total") == samples, "every sample")
        assert worker.stop() == 0
    events = read_topic(connection, "events")
    assert {asset: [each for each in events if each["asset"] == asset] for asset in expected} == expected
    assert not read_topic(connection, "rejected")


def test_the_plain_commands_give_the_events_of_replay(connection, tmp_path):
    """No flag but the port, Mosquitto's defaults, and a publisher that sends every value at full speed."""
    (fleet, recordings), expected, total = fleet_and_recordings(tmp_path), {}, 0
    for form in "objects", "tags":
        with (
            Mosquitto(tmp_path, "allow_anonymous true") as mosquitto,
            Bridge(fleet, connection, mosquitto.url, "--topic", TOPICS[form]) as bridge,
        ):
            before = total
            for (number, recording), qos in product(enumerate(recordings), (0, 1)):
                asset, rows = f"m{number}-{form}-{qos}", rows_of(recording)
                expected[asset], total = replayed(fleet, number, recording, asset), total + len(rows)
                publish(mosquitto, [m for row in rows for m in as_messages(form, asset, [row])], qos=qos)
                bridge.wait_for(lambda: bridge.count("samples") == total - before, asset)  # noqa: B023
    assert_a_worker_gives(expected, fleet, connection, total)


def test_every_form_gives_the_events_of_replay_whatever_is_killed_or_restarted(tmp_path):
    (fleet, recordings), expected, streams = fleet_and_recordings(tmp_path), {}, {form: [] for form in TOPICS}
    for number, recording in enumerate(recordings):
        for form in TOPICS:
            asset = f"m{number}-{form}"
            expected[asset] = replayed(fleet, number, recording, asset)
            messages = as_messages(form, asset, rows_of(recording))
            streams[form].append([(topic.replace("plant/", f"{form}/", 1), data) for topic, data in messages])

    def fifth(part):
        every = [stream for each in streams.values() for stream in each]
        return [
            m for stream in every for m in stream[len(stream) * part // 5 : len(stream) * (part + 1) // 5]
        ]

    with ExitStack() as cleanup:
        kafka = start_broker(tmp_path)
        cleanup.callback(kafka.kill)
        connection = Connection(kafka.address, "plant", PATIENCE)
        ensure_topics(connection, *connection.topics, partitions=2)
        mosquitto = cleanup.enter_context(Mosquitto(tmp_path))
        topics = [f"--topic={pattern.replace('plant', form)}" for form, pattern in TOPICS.items()]
        bridge = cleanup.enter_context(Bridge(fleet, connection, mosquitto.url, "--latency", 6, *topics))
        publish(mosquitto, fifth(0))
        bridge.kill()
        publish(mosquitto, fifth(1))
        bridge.start().wait_healthy()

        mosquitto.stop()
        bridge.wait_for(lambda: "MQTT" in bridge.get("/health")[1], "the loss of Mosquitto to show")
        publish(mosquitto.start(), fifth(2))
        bridge.wait_healthy()

        kafka.kill()
        publish(mosquitto, fifth(3))
        kafka.start()
        bridge.wait_healthy()

        # What the bridge receives without Kafka must not be acknowledged, or this kill would lose it.
        kafka.process.send_signal(signal.SIGSTOP)
        publish(mosquitto, fifth(4))
        bridge.wait_for(lambda: "Kafka" in bridge.get("/health")[1], "the stall to show")
        bridge.kill()
        kafka.process.send_signal(signal.SIGCONT)
        bridge.start()

        total = len(TOPICS) * sum(len(rows_of(recording)) for recording in recordings)
        assert_a_worker_gives(expected, fleet, connection, total)
        assert bridge.stop() == 0


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_a_broker_with_default_limits_and_what_a_plant_leaves_on_it(connection, fleet, tmp_path, version):
    """With a latency of an hour, acknowledgements that waited for windows would stop after 20 messages."""
    with Mosquitto(tmp_path, "allow_anonymous true") as mosquitto:
        publish(mosquitto, as_messages("objects", "c1", [(-5, VALUES)]), retain=True)
        flags = [*OBJECTS, "--latency", 3600, "--mqtt-version", version]
        with Bridge(fleet, connection, mosquitto.url, *flags) as bridge:
            publish(mosquitto, [("plant/c1/sample", b"{")])
            for first in range(0, 2400, 800):
                publish(
                    mosquitto,
                    as_messages("objects", "c1", [(k / 100, VALUES) for k in range(first, first + 800)]),
                )
                bridge.wait_for(lambda: bridge.count("messages") == first + 802, "the messages")  # noqa: B023
            assert bridge.count("irregular", kind="retained") == bridge.count("rejections") == 1
            assert bridge.stop() == 0
    assert samples_on(connection) == {k / 100: (1, 2, 3) for k in range(2400)}
    (rejection,) = read_topic(connection, "rejected")
    assert (rejection["asset"], rejection["head"]) == ("c1", "{")


def test_a_sparkplug_node_is_asked_for_its_birth_and_held_until_its_will(connection, fleet, tmp_path):
    node = EdgeNode()
    node.device_birth("c1", 0, VALUES)
    with (
        Mosquitto(tmp_path) as mosquitto,
        Bridge(fleet, connection, mosquitto.url, "--topic", "spBv1.0/#", "--latency", 0.2) as bridge,
    ):
        edge = Client(mosquitto.port, will=node.death(), subscribe="spBv1.0/plant/NCMD/gateway")
        edge.publish([node.data("c1", time.time(), {"drive": 9})], qos=0)
        (request,) = decode_payload(bridge.wait_for(lambda: edge.received, "a request")[0].payload).metrics
        assert (request.name, request.boolean_value) == (b"Node Control/Rebirth", True)
        edge.publish([node.birth(time.time()), node.device_birth("c1", time.time(), VALUES)], qos=0)
        bridge.wait_for(lambda: bridge.count("samples") > 100, "held samples")
        before = bridge.count("messages")
        edge.vanish()
        bridge.wait_for(lambda: bridge.count("messages") > before, "the will")
        dead_by = time.time()
        bridge.wait_for(lambda: time.time() > dead_by + 1, "time in which to go wrong")
        bridge.process.send_signal(signal.SIGINT)
        assert bridge.process.wait(PATIENCE) == 0
    samples = samples_on(connection)
    assert (set(samples.values()), max(samples) < dead_by) == ({(1, 2, 3)}, True)


def test_the_step_of_the_tutorial(connection, tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text().partition("Take live data from MQTT")[2]
    start, play = re.findall("```shell\n(.*?)```", page, re.DOTALL)
    *_, url, _, topic, _, _ = shlex.split(start)
    fleet = write_fleet(tmp_path, {"assets": "compressor-*", "model": "compressor"})
    program("mosquitto_pub")
    with Mosquitto(tmp_path, "allow_anonymous true") as mosquitto:
        url, play = (text.replace("1883", str(mosquitto.port)) for text in (url, play))
        with Bridge(fleet, connection, url, "--topic", topic) as bridge:
            script = play.partition("modewatch events")[0].replace("modewatch", shlex.join(MODEWATCH))
            subprocess.run(["bash", "-eo", "pipefail", "-c", script], cwd=tmp_path, check=True, timeout=600)
            bridge.wait_for(lambda: bridge.count("samples") == 4000, "the samples")
    rows = rows_of(tmp_path / "live.csv")
    assert samples_on(connection, "compressor-8") == {round(t, 4): tuple(row.values()) for t, row in rows}


def test_tls_and_a_password_from_a_file(connection, fleet, tmp_path):
    (ca, key), client = make_certificate(tmp_path, "broker"), make_certificate(tmp_path, "client")
    users, secret, port = tmp_path / "users", tmp_path / "secret", free_port()
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", users, "plant", "s3cret, too"], check=True)
    secret.write_text("s3cret, too\n")
    settings = f"""allow_anonymous true
listener {port} 127.0.0.1
password_file {users}
certfile {ca}
keyfile {key}
cafile {client[0]}
require_certificate true"""
    url, certificate = f"mqtts://127.0.0.1:{port}", ["--mqtt-cert", client[0], "--mqtt-key", client[1]]
    trust, user = ["--mqtt-ca", ca], ["--mqtt-username", "plant"]
    with Mosquitto(tmp_path, settings) as mosquitto:
        flags = [
            *OBJECTS,
            *trust,
            *certificate,
            *user,
            "--mqtt-password-file",
            secret,
            "--log-level",
            "debug",
        ]
        with Bridge(fleet, connection, url, *flags, "--latency", 0.2) as bridge:
            publish(mosquitto, as_messages("objects", "c1", [(k / 100, VALUES) for k in range(500)]))
            bridge.wait_for(lambda: bridge.count("samples") == 500, "the samples")
        assert "s3cret" not in bridge.log.read_text()
        for address, wrong, words in [
            (url, certificate, "not trusted"),
            (url, [*trust, *certificate, *user], "check --mqtt-username"),
            (f"mqtt://127.0.0.1:{port}", ["--connect-timeout", 5], "mqtts://"),
        ]:
            common = [fleet, *OBJECTS, *broker_flags(connection), "--port", 0, "--mqtt", address]
            assert words in run_modewatch("bridge", *common, *wrong, expect=2).stderr


@pytest.mark.parametrize(
    ("url", "words"),
    [("mqtt://plant:s3cret@localhost", "no credentials"), ("http://localhost", "mqtt://HOST:PORT")],
)
def test_a_bad_address_is_refused_and_shows_no_password(url, words):
    error = run_modewatch("bridge", "fleet.yaml", *OBJECTS, "--broker", "localhost", "--mqtt", url, expect=2)
    assert words in error.stderr
    assert "s3cret" not in error.stderr
