"""Worker processes for tests."""

import json
import signal
import subprocess
import urllib.error
import urllib.request
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from modewatch.simulation.machines import NAMES, machine_path
from tests.support.kafka import broker_flags
from tests.support.outside import MODEWATCH, free_port, wait_until

_QUICK = ["--checkpoint-interval", "1", "--session-timeout", "6"]
_START_SECONDS = 600
"""The first worker on a machine compiles its estimators."""


def write_fleet(folder, *groups):
    """Write a fleet file. A group's model is a path, or the name of an example machine."""

    def path(model):
        return str(machine_path(model) if model in NAMES else model)

    file = folder / "fleet.yaml"
    file.write_text(json.dumps({"format": 1, "groups": [g | {"model": path(g["model"])} for g in groups]}))
    return file


class Worker:
    """`modewatch worker`, with its log beside its fleet file. It can be started again after it ends."""

    def __init__(self, fleet, connection, *flags, env=None, program=MODEWATCH):
        self.port = free_port()
        self.log = fleet.with_name(f"worker-{self.port}.log")
        self.process = None
        arguments = [fleet, *broker_flags(connection), "--port", self.port, *_QUICK, *flags]
        self._command, self._env = [*program, "worker", *map(str, arguments)], env

    def __enter__(self):
        try:
            return self.start().wait_healthy()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.kill()

    def upgrade(self):
        """Its next start is of today's release."""
        self._command = [*MODEWATCH, *self._command[self._command.index("worker") :]]

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log, env=self._env)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        """Send SIGTERM, and return the exit code."""
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(timeout=120)

    def get(self, path):
        """The status and the text of a page, or (None, "") while nothing answers."""
        try:
            with urllib.request.urlopen(f"http://127.0.0.1:{self.port}{path}", timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return None, ""

    def series(self, name, **labels):
        """The samples of a metric that have these labels."""
        families = text_string_to_metric_families(self.get("/metrics")[1])
        samples = (sample for family in families for sample in family.samples)
        return [
            sample for sample in samples if sample.name == name and labels.items() <= sample.labels.items()
        ]

    def metric(self, name, **labels):
        return sum(sample.value for sample in self.series(name, **labels))

    def peak_megabytes(self):
        if not (status := Path(f"/proc/{self.process.pid}/status")).exists():
            pytest.skip("the peak of a process's memory is read from /proc")
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1000

    def wait_for(self, condition, what, seconds=180):
        """Like `wait_until`, but fail with the log as soon as the worker is dead."""

        def alive_and_true():
            assert self.process.poll() is None, self.log.read_text()
            return condition()

        return wait_until(alive_and_true, f"{what} (see {self.log})", seconds)

    def wait_healthy(self):
        self.wait_for(lambda: self.get("/health")[0] == 200, "a healthy worker", _START_SECONDS)
        return self
