"""The bridge between a real Mosquitto and a real Kafka. docs/bridge.md gives the method.

The Mosquitto is the first on PATH, with its default limit of 20 messages in flight.
"""

import getpass
import json
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import msgspec

from benchmarks.kafka.processes import Process, free_port, running
from benchmarks.kafka.rig import Rig, started_rig
from benchmarks.measure import Row
from modewatch.online.bridge.sparkplug_payload import Payload
from modewatch.simulation.machines import machine_path

_RATE, _ASSETS = 5_000, 500
_PERIOD, _BURST = 0.1, 10
_CONNECT, _PUBLISH = 0x10, 0x32
_CHANNELS = ("drive", "discharge_pressure", "receiver_pressure")
_TOPICS = {"objects": "plant/{asset}/sample", "tags": "plant/{asset}/{channel}", "Sparkplug": "spBv1.0/#"}


def run(quick: bool) -> Iterator[Row]:
    mosquitto = shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto")
    if sys.platform != "linux" or not (mosquitto and shutil.which("java") and shutil.which("mvn")):
        print("Skipped: this suite needs Linux, Mosquitto, Java and Maven.", file=sys.stderr)
        return
    rounds, seconds = (1, 1) if quick else (3, 2)
    with started_rig() as rig:
        for form, version in [*((form, "5") for form in _TOPICS), ("objects", "3.1.1")]:
            with _mosquitto(mosquitto, rig) as port, _bridge(rig, port, form, version) as bridge:
                plant = _Plant(port, form)
                _round(plant, bridge, 1)
                measured = [_round(plant, bridge, seconds) for _ in range(rounds)]
                plant.close()
                rates, behind = zip(*measured, strict=True)
                note = (
                    f"at most {max(behind):.2f} s behind at the end; {bridge.resident_bytes() / 1e6:.0f} MB"
                )
                what = f"Messages per CPU second: {form}, MQTT {version}"
                yield Row(what, rates, "", at_least=_RATE, note=note)


def _round(plant: "_Plant", bridge: Process, seconds: int) -> tuple[float, float]:
    """Messages per CPU second of the bridge, and how long after the last was published it had them all."""
    before, count = bridge.cpu_seconds(), plant.sent
    plant.publish(seconds)
    ended = time.monotonic()
    bridge.wait_until(lambda: bridge.metric("bridge_messages_total") >= plant.sent)
    if bridge.metric("bridge_rejections_total") or bridge.metric("bridge_connections_total") > 1:
        raise RuntimeError("the bridge rejected messages or lost its connection, so the round is void")
    return (plant.sent - count) / (bridge.cpu_seconds() - before), time.monotonic() - ended


class _Plant:
    """Assets that take turns, at QoS 1. It writes MQTT itself, since a client costs more than the bridge."""

    def __init__(self, port: int, form: str) -> None:
        self.sent, self._form = 0, form
        self._link = socket.create_connection(("127.0.0.1", port))
        self._link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._link.sendall(_packet(_CONNECT, _text("MQTT") + b"\x04\x02\0\0" + _text("plant")))
        self._link.recv(4, socket.MSG_WAITALL)

    def publish(self, seconds: int) -> None:
        packets = []
        for number in range(seconds * _RATE):
            topic, payload = self._message(*divmod(self.sent + number, _ASSETS))
            packets.append(_packet(_PUBLISH, _text(topic) + (number + 1).to_bytes(2) + payload))
        self.sent, start = self.sent + len(packets), time.monotonic()
        for first in range(0, len(packets), _BURST):
            time.sleep(max(0.0, start + first / _RATE - time.monotonic()))
            self._link.sendall(b"".join(packets[first : first + _BURST]))
        self._link.recv(4 * len(packets), socket.MSG_WAITALL)

    def close(self) -> None:
        self._link.close()

    def _message(self, turn: int, asset: int) -> tuple[str, bytes]:
        stamp, value = 1_767_225_600 + turn * _PERIOD, 7 + turn % 100 / 37
        if self._form == "objects":
            return f"plant/c{asset}/sample", msgspec.json.encode(
                {"time": stamp} | dict.fromkeys(_CHANNELS, value)
            )
        if self._form == "tags":
            return f"plant/c{asset}/{_CHANNELS[turn % 3]}", msgspec.json.encode(
                {"time": stamp, "value": value}
            )
        payload = Payload(timestamp=round(1000 * stamp), seq=turn % 256)
        for alias, name in enumerate(_CHANNELS):
            named = {} if turn else {"name": name.encode(), "datatype": 10}
            payload.metrics.add(alias=alias, timestamp=payload.timestamp, double_value=value, **named)
        return f"spBv1.0/plant/{'NDATA' if turn else 'NBIRTH'}/c{asset}", payload.SerializeToString()


def _text(text: str) -> bytes:
    return len(text).to_bytes(2) + text.encode()


def _packet(kind: int, body: bytes) -> bytes:
    high, low = divmod(len(body), 128)
    return bytes([kind, low | 128, high] if high else [kind, low]) + body


@contextmanager
def _mosquitto(program: str, rig: Rig) -> Iterator[int]:
    port, config = free_port(), rig.folder / "mosquitto.conf"
    settings = "allow_anonymous true\nmax_queued_messages 1000000\nlog_dest none"
    config.write_text(f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\n{settings}\n")
    with subprocess.Popen([program, "-c", config]) as process:
        try:
            yield port
        finally:
            process.kill()


@contextmanager
def _bridge(rig: Rig, mqtt_port: int, form: str, version: str) -> Iterator[Process]:
    model, fleet, port = rig.folder / "model.yaml", rig.folder / "fleet.yaml", free_port()
    text = machine_path("compressor").read_text()
    model.write_text(text.replace("sample_period: 0.01", f"sample_period: {_PERIOD}"))
    fleet.write_text(json.dumps({"format": 1, "groups": [{"assets": "*", "model": str(model)}]}))
    flags = ["--mqtt", f"mqtt://127.0.0.1:{mqtt_port}", "--mqtt-version", version, "--topic", _TOPICS[form]]
    flags += ["--broker", rig.address, "--prefix", f"b{port}", "--port", str(port)]
    with running(["-m", "modewatch", "bridge", fleet, *flags], port, rig.folder, "bridge_healthy") as process:
        yield process
