"""Run one Apache Kafka broker on loopback, from its own jars: `python -m deploy.kafka.broker`."""

import argparse
import base64
import hashlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path

POM = Path(__file__).with_name("pom.xml")

_START_SECONDS = 180
# The first compiler tier and one collector thread start fastest, and are ample for one machine.
_JAVA_FLAGS = ["-Xms64m", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]


class BrokerError(RuntimeError):
    """The broker could not be fetched or started."""


def fetch_jars() -> Path:
    """The folder of the broker's jars. Maven fills it on first use."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "modewatch"
    jars = cache / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    if not jars.is_dir():
        print(f"Fetching Apache Kafka into {jars}", file=sys.stderr)
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            pom, fetched = shutil.copy(POM, scratch), Path(scratch, "jars")
            goal = ["dependency:copy-dependencies", f"-DoutputDirectory={fetched}"]
            _run([_program("mvn", "Maven"), "--batch-mode", "--quiet", "--file", str(pom), *goal])
            try:
                fetched.rename(jars)
            except OSError:
                if not jars.is_dir():  # Otherwise another process was faster.
                    raise
    return jars


class Broker:
    """A broker and its controller in one process. It can be stopped, and started again on the same data."""

    def __init__(
        self,
        folder: Path,
        port: int,
        *,
        listeners: Mapping[str, int] | None = None,
        settings: Mapping[str, object] | None = None,
        format_arguments: Sequence[str] = (),
        cluster: uuid.UUID | None = None,
    ) -> None:
        """`listeners` gives a port for each further security protocol, such as SASL_SSL.

        Brokers with the same `cluster`, and `settings` that name each other, work together.
        """
        self.port = port
        self.address = f"127.0.0.1:{port}"
        self.log = folder / "broker.log"
        self.process: subprocess.Popen[bytes] | None = None
        self._config = folder / "server.properties"
        self._java = [_program("java", "Java 17 or newer"), *_JAVA_FLAGS, "-cp", f"{fetch_jars()}/*"]
        self._java.append("-Dorg.slf4j.simpleLogger.defaultLogLevel=warn")
        self._java.append("-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info")

        properties = _properties(folder, {"PLAINTEXT": port, **(listeners or {})}) | dict(settings or {})
        self._config.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        cluster_id = base64.urlsafe_b64encode((cluster or uuid.uuid4()).bytes).decode().rstrip("=")
        storage = ["format", f"--cluster-id={cluster_id}", f"--config={self._config}", *format_arguments]
        _run([*self._java, "kafka.tools.StorageTool", *storage])

    def start(self) -> None:
        """Return once the broker takes requests."""
        with self.log.open("wb") as log:
            self.process = subprocess.Popen(
                [*self._java, "kafka.Kafka", str(self._config)], stdout=log, stderr=subprocess.STDOUT
            )
        deadline = time.monotonic() + _START_SECONDS
        while "Kafka Server started" not in (written := self.log.read_text(errors="replace")):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise BrokerError(f"Kafka did not start:\n{written[-3000:]}")
            time.sleep(0.1)

    def kill(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.wait()


def _properties(folder: Path, ports: Mapping[str, int]) -> dict[str, object]:
    controller = f"127.0.0.1:{_bind(0)}"
    listeners = ",".join(f"{protocol}://127.0.0.1:{port}" for protocol, port in ports.items())
    return {
        "process.roles": "broker,controller",
        "node.id": 1,
        "controller.quorum.voters": f"1@{controller}",
        "controller.listener.names": "CONTROLLER",
        "listeners": f"{listeners},CONTROLLER://{controller}",
        "advertised.listeners": listeners,
        "listener.security.protocol.map": ",".join(["CONTROLLER:PLAINTEXT", *(f"{p}:{p}" for p in ports)]),
        "log.dirs": (folder / "data").as_posix(),
        "auto.create.topics.enable": "false",
        "offsets.topic.replication.factor": 1,
        "offsets.topic.num.partitions": 1,
        "transaction.state.log.replication.factor": 1,
        "transaction.state.log.min.isr": 1,
        "transaction.state.log.num.partitions": 1,
        "group.initial.rebalance.delay.ms": 0,
        "log.cleaner.dedupe.buffer.size": 16_000_000,
    }


def _bind(port: int) -> int:
    with socket.create_server(("127.0.0.1", port)) as listener:
        return int(listener.getsockname()[1])


def _program(name: str, package: str) -> str:
    if path := shutil.which(name):
        return path
    raise BrokerError(f"{name} is not installed; a local broker needs {package}")


def _run(command: list[str]) -> None:
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode:
        raise BrokerError(f"{Path(command[0]).name} failed:\n{(result.stdout + result.stderr)[-3000:]}")


def _serve(port: int) -> None:
    try:
        _bind(port)
    except (OSError, OverflowError) as error:
        raise BrokerError(f"cannot listen on port {port} ({error}); try make kafka PORT=9093") from None
    with tempfile.TemporaryDirectory(prefix="modewatch-kafka-") as folder:
        broker = Broker(Path(folder), port)
        try:
            broker.start()
            print(f"Kafka is ready on {broker.address}. Ctrl-C stops it and deletes its data.", flush=True)
            assert broker.process is not None
            broker.process.wait()
            raise BrokerError(f"Kafka stopped:\n{broker.log.read_text(errors='replace')[-3000:]}")
        finally:
            broker.kill()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    port = parser.parse_args().port
    for stop in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)
    try:
        _serve(port)
    except KeyboardInterrupt:
        pass
    except BrokerError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
