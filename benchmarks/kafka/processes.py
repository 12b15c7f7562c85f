"""A worker or a reference agent as a process of its own, measured from outside through /proc."""

import os
import re
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

SCRAPE_SECONDS = 5.0
"""As in the Prometheus configuration under deploy/."""

_PATIENCE_SECONDS = 600.0
_POLL_SECONDS = 0.2


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


class Process:
    def __init__(self, child: "subprocess.Popen[bytes]", port: int, log: Path) -> None:
        self._child = child
        self._port = port
        self._log = log

    def cpu_seconds(self) -> float:
        """Of all its threads, in user space and in the kernel."""
        fields = Path(f"/proc/{self._child.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def resident_bytes(self, *, peak: bool = False) -> int:
        status = Path(f"/proc/{self._child.pid}/status").read_text()
        return 1024 * int(status.partition("VmHWM:" if peak else "VmRSS:")[2].split()[0])

    def scrape(self) -> str:
        """The metrics, or nothing while no server answers."""
        try:
            with urllib.request.urlopen(f"http://127.0.0.1:{self._port}/metrics", timeout=60) as response:
                return str(response.read().decode())
        except OSError:
            return ""

    def metric(self, name: str) -> float:
        """The sum over all labels."""
        values = re.findall(rf"^(?:modewatch_)?{name}(?:{{.*}})? (\S+)$", self.scrape(), re.MULTILINE)
        return sum(map(float, values))

    def wait_until(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not condition():
            if self._child.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"a process of the benchmark ended or stalled:\n{self._log.read_text()}")
            time.sleep(_POLL_SECONDS)

    def stop(self) -> None:
        self._child.terminate()
        self._child.wait(_PATIENCE_SECONDS)


def cpu_when_done(processes: Sequence[Process], windows: int) -> float:
    """Their CPU seconds once they have dealt with this many windows between them, since they started.

    To ask for the count costs a worker a scrape, so that waits until they have all but stopped using CPU.
    """
    used = -1.0

    def is_done() -> bool:
        nonlocal used
        before, used = used, sum(process.cpu_seconds() for process in processes)
        is_idle = used - before < _POLL_SECONDS / 10
        return is_idle and sum(process.metric("windows_total") for process in processes) >= windows

    processes[0].wait_until(is_done)
    return used


@contextmanager
def running(
    arguments: Sequence[object], port: int, folder: Path, ready: str = "partitions"
) -> Iterator[Process]:
    """Run Python with these arguments, and scrape it as Prometheus would. Enter once `ready` is not 0."""
    log, ended = folder / f"{port}.log", threading.Event()
    environment = {key: value for key, value in os.environ.items() if not key.startswith("MODEWATCH_")}
    with log.open("wb") as output:
        command = [sys.executable, *map(str, arguments)]
        child = subprocess.Popen(command, stdout=output, stderr=output, cwd=folder, env=environment)
    process = Process(child, port, log)

    def keep_scraping() -> None:
        while not ended.wait(SCRAPE_SECONDS):
            process.scrape()

    try:
        process.wait_until(lambda: process.metric(ready))
        threading.Thread(target=keep_scraping, daemon=True).start()
        yield process
    finally:
        ended.set()
        child.kill()
        child.wait()
