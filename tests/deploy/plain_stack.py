"""The services of docker-compose.yml as plain processes on loopback.

Commands, health checks, Kafka's settings and the mounted files are the compose file's. Only addresses and
paths are changed, and Prometheus is told the workers in place of asking DNS.
"""

import getpass
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import yaml

from deploy.kafka.broker import Broker
from tests.support.outside import MODEWATCH, ROOT, free_port, program, wait_until
from tests.support.postgres import Postgres

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]

_ADDRESS = re.compile(r"(?:[\w.]*:(?=\d{4,5}\b)|127\.0\.0\.1/)(\d{4,5})\b")


class PlainStack:
    def __init__(self, folder, cleanup):
        self._folder, self._cleanup = folder, cleanup
        self._ports, self._running = {}, []

    def port(self, original):
        return self._ports.setdefault(str(original), free_port())

    def start_kafka(self):
        program("java")
        program("mvn")
        variables = SERVICES["kafka"]["environment"].items()
        settings = {
            name.removeprefix("KAFKA_").lower().replace("_", "."): self._moved(str(v))
            for name, v in variables
        }
        settings["log.dirs"] = self._mounts("kafka")[settings["log.dirs"]]
        settings["group.initial.rebalance.delay.ms"] = 0
        broker = Broker(self._folder, self.port(19092), settings=settings)
        self._cleanup.callback(broker.kill)
        broker.start()
        assert subprocess.run(self._health_check("kafka")).returncode == 0

    def start_postgres(self):
        server = Postgres(self.port(5432))
        self._cleanup.callback(server.close)
        variables = dict.fromkeys(SERVICES["postgres"]["environment"], "a password")
        for script in self._mounts("postgres")["/docker-entrypoint-initdb.d"].iterdir():
            psql = [program("psql"), "-v", "ON_ERROR_STOP=1", "-f", script, server.start().url()]
            subprocess.run(psql, env=os.environ | variables, check=True, capture_output=True)
        assert subprocess.run(self._health_check("postgres")).returncode == 0

    def start_workers(self, count):
        self._workers = []
        for _ in range(count):
            self._ports.pop("6066", None)
            self._workers.append(f"127.0.0.1:{self.port(6066)}")
            self.start("worker")

    def start_mosquitto(self):
        mounts = self._mounts("mosquitto")
        config = mounts["/mosquitto/config"] / "mosquitto.conf"
        text = config.read_text().replace("/mosquitto/data", str(mounts["/mosquitto/data"]))
        text = text.replace("1883 0.0.0.0", f"{self.port(1883)} 127.0.0.1")
        config.write_text(f"user {getpass.getuser()}\n{text}")
        program("mosquitto")
        self.start("mosquitto", [])

    def start(self, name, executable=MODEWATCH):
        mounts = self._mounts(name)
        words = shlex.split(self._moved(SERVICES[name]["command"]))
        for inside, outside in mounts.items():
            words = [re.sub(rf"(^|=){inside}(?=/|$)", rf"\g<1>{outside}", word) for word in words]
        if "--port" in words:
            words[words.index("--port") + 1] = str(self.port(words[words.index("--port") + 1]))
        log = self._folder / f"{name}-{len(self._running)}.log"
        with log.open("wb") as file:
            process = subprocess.Popen([*executable, *words], stdout=file, stderr=file)
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)
        self._running.append((name, process, log, self._health_check(name)))

    def wait_for(self, condition, what, seconds=180):
        def alive_and_true():
            for _, process, log, _ in self._running:
                assert process.poll() is None, log.read_text()
            return condition()

        return wait_until(alive_and_true, f"{what} (logs are in {self._folder})", seconds)

    def wait_healthy(self):
        for name, _, _, check in self._running:
            if check:
                self.wait_for(lambda check=check: _passes(check), f"{name} to be healthy", 600)

    def _health_check(self, name):
        if "healthcheck" not in SERVICES[name]:
            return None
        _, first, *rest = SERVICES[name]["healthcheck"]["test"]
        return [sys.executable if first == "python" else program(first), *map(self._moved, rest)]

    def _mounts(self, name):
        """Where each mounted path is here. A volume is an empty folder, and a bind mount a copy."""
        mounts = {}
        for volume in SERVICES[name].get("volumes", []):
            source, inside, *_ = re.sub(r"\$\{\w+:-(.*?)\}", r"\1", volume).split(":")
            mounts[inside] = outside = self._folder / name / inside.strip("/").replace("/", "-")
            if source.startswith(".") and not outside.exists():
                shutil.copytree(ROOT / source, outside)
            outside.mkdir(parents=True, exist_ok=True)
        if name == "prometheus":
            self._move_targets(mounts["/etc/prometheus"] / "prometheus.yml")
        return mounts

    def _move_targets(self, file):
        config = yaml.safe_load(self._moved(file.read_text()))
        job = config["scrape_configs"][0]
        (search,) = job.pop("dns_sd_configs")
        assert search["names"] == ["worker"]
        assert f"--port {search['port']}" in SERVICES["worker"]["command"]
        job["static_configs"] = [{"targets": self._workers}]
        file.write_text(json.dumps(config))

    def _moved(self, text):
        def move(match):
            return f"127.0.0.1{'/' if '/' in match[0] else ':'}{self.port(match[1])}"

        return _ADDRESS.sub(move, text).replace("0.0.0.0", "127.0.0.1")


def _passes(check):
    """Each try is a process, so a failed one is followed by a pause."""
    if passed := subprocess.run(check, capture_output=True).returncode == 0:
        return passed
    time.sleep(1)
    return False


@contextmanager
def plain_stack(folder, workers):
    prometheus, alertmanager = program("prometheus"), program("prometheus-alertmanager", "alertmanager")
    with ExitStack() as cleanup:
        stack = PlainStack(folder, cleanup)
        stack.start_kafka()
        stack.start_postgres()
        stack.start("alertmanager", [alertmanager])
        stack.start_workers(workers)
        stack.start_mosquitto()
        stack.start("bridge")
        stack.start("view")
        stack.start("prometheus", [prometheus])
        stack.wait_healthy()
        stack.start("simulator")
        yield stack
