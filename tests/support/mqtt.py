"""A real Mosquitto, a publisher, and bridge processes for tests."""

import getpass
import signal
import socket
import subprocess

from paho.mqtt import client as mqtt

from tests.support.kafka import broker_flags
from tests.support.outside import MODEWATCH, ROOT, free_port, program, wait_until
from tests.support.workers import Worker

CONFIG = ROOT / "deploy/mosquitto/mosquitto.conf"


class Mosquitto:
    """The shipped configuration, or else `settings` alone. It can be stopped and started again."""

    def __init__(self, folder, settings=None):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config, self._log = (
            folder / f"mosquitto-{self.port}.conf",
            folder / f"mosquitto-{self.port}.log",
        )
        text = CONFIG.read_text() if settings is None else f"listener 1883 0.0.0.0\n{settings}"
        text = text.replace("1883 0.0.0.0", f"{self.port} 127.0.0.1").replace("/mosquitto/data", str(folder))
        self._config.write_text(f"user {getpass.getuser()}\n{text}\n")
        self._command = [program("mosquitto", "/usr/sbin/mosquitto"), "-c", self._config]

    def __enter__(self):
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(self._command, stdout=log, stderr=log)
        wait_until(self._listens, "Mosquitto")
        return self

    start = __enter__

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()

    def stop(self):
        """It saves its sessions."""
        self._process.send_signal(signal.SIGTERM)
        self._process.wait(timeout=120)

    def _listens(self):
        assert self._process.poll() is None, self._log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Client:
    """A source. `received` gathers what comes on the topics that it subscribes to."""

    def __init__(self, port, *, will=None, subscribe=None):
        self.received, self._client = [], mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self._client.on_message = lambda _, __, message: self.received.append(message)
        if will:
            self._client.will_set(*will, qos=1)
        self._client.connect("127.0.0.1", port)
        if subscribe:
            self._client.subscribe(subscribe)
        self._client.loop_start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, messages, qos=1, retain=False):
        """Return once the broker has all of these pairs of topic and payload."""
        for first in range(0, len(messages), 2000):
            for sent in [self._client.publish(*each, qos, retain) for each in messages[first : first + 2000]]:
                sent.wait_for_publish(120)
                assert sent.is_published()

    def vanish(self):
        """Without a goodbye, so that the broker publishes the will."""
        self._client.loop_stop()
        self._client.socket().close()


def publish(mosquitto, messages, **options):
    with Client(mosquitto.port) as client:
        client.publish(messages, **options)


class Bridge(Worker):
    """`modewatch bridge`, which is started, watched and stopped as a worker is."""

    def __init__(self, fleet, connection, url, *flags, env=None):
        super().__init__(fleet, connection, env=env)
        self.log = fleet.with_name(f"bridge-{self.port}.log")
        arguments = [fleet, "--mqtt", url, *broker_flags(connection), "--port", self.port, *flags]
        self._command = [*MODEWATCH, "bridge", *map(str, arguments)]

    def count(self, name, **labels):
        return self.metric(f"modewatch_bridge_{name}_total", **labels)
