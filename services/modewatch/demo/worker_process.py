"""The demo's own `modewatch worker`. Run as a module, it is that command, ending when its parent does."""

import os
import runpy
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, fields
from http.client import HTTPConnection, HTTPException
from typing import IO

from modewatch.online.broker.connection import Connection
from modewatch.online.listening import claim_port
from modewatch.simulation.machines import FLEET
from modewatch_schemas.errors import InputError

_START_SECONDS = 600.0
_STOP_SECONDS = 30.0


@dataclass
class WorkerProcess:
    process: subprocess.Popen[bytes]
    log: IO[bytes]
    port: int

    def check(self) -> None:
        if self.process.poll() is not None:
            raise self._failure(f"ended with status {self.process.returncode}")

    def wait_healthy(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not self._is_healthy():
            self.check()
            if time.monotonic() > deadline:
                raise self._failure("did not start")
            time.sleep(0.1)

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()

    def _is_healthy(self) -> bool:
        try:
            with closing(HTTPConnection("127.0.0.1", self.port, timeout=5)) as client:
                client.request("GET", "/health")
                return client.getresponse().status == 200
        except (OSError, HTTPException):
            return False

    def _failure(self, what: str) -> InputError:
        self.log.seek(0)
        last_lines = self.log.read().decode(errors="replace").strip().splitlines()[-1:]
        return InputError(": ".join([f"the demo's worker {what}", *last_lines]))


@contextmanager
def run_worker_process(connection: Connection) -> Iterator[WorkerProcess]:
    with claim_port("127.0.0.1", 0) as listener:
        port = listener.getsockname()[1]
    command = [sys.executable, "-P", "-m", __name__, "worker", str(FLEET), "--port", str(port)]
    with (
        tempfile.TemporaryFile() as log,
        # In a session of its own it outlives Ctrl-C, and can finish the last windows.
        subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            env=_variables(connection),
            start_new_session=True,
        ) as process,
    ):
        worker = WorkerProcess(process, log, port)
        try:
            worker.wait_healthy()
            yield worker
        finally:
            worker.stop()


def _variables(connection: Connection) -> dict[str, str]:
    """The connection, and no other setting: a real Alertmanager must not hear of the demo's alarms."""
    others = {name: value for name, value in os.environ.items() if not name.startswith("MODEWATCH_")}
    settings = {each.name: getattr(connection, each.name) for each in fields(connection)}
    return others | {f"MODEWATCH_{name.upper()}": str(value) for name, value in settings.items() if value}


def _stop_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    runpy.run_module("modewatch", run_name="__main__")
