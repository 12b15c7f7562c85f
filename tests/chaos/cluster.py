"""The workers of a fault run, under a supervisor that starts again each one that ends."""

import time
from collections import Counter

from kafka.errors import KafkaError

from modewatch_schemas.errors import InputError
from tests.support.kafka import QUICK_RETRY, committed_offsets
from tests.support.workers import Worker

_PATIENCE_SECONDS = 600


class Cluster:
    def __init__(self, brokers, connection, traffic, program):
        """`program` is the command that runs a worker's `modewatch`. The workers come through proxies."""
        self.brokers, self.connection, self.traffic = brokers.each, connection, traffic
        self.feeder = None
        self._network = brokers.proxied(connection)
        self.workers = []
        self.exits = Counter()
        """The exit codes of the workers that ended by themselves."""
        self.logs = []
        self._fleet_file = traffic.fleet_file
        self.program = program

    def __enter__(self):
        self._proxied, self.proxies = self._network.__enter__()
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.kill()
        self._network.__exit__(None, None, None)

    def add_worker(self):
        flags = ["--checkpoint-interval", 2, "--log-level", "debug"]
        self.workers.append(Worker(self._fleet_file, self._proxied, *flags, program=self.program).start())
        self.logs.append(self.workers[-1].log)

    def wait(self, condition, what, pause=0.25):
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(f"gave up waiting for {what}; the logs are in {self._fleet_file.parent}")
            for worker in self.workers:
                if (code := worker.process.poll()) is not None:
                    self.exits[code] += 1
                    worker.start()
            time.sleep(pause)

    def idle(self, seconds):
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > end, "a pause", 0.05)

    def wait_for_line(self, worker, words):
        """Return the moment that a worker next logs these words."""
        with worker.log.open("rb") as log:
            log.seek(0, 2)
            self.wait(lambda: words.encode() in log.read(), f"a worker to log {words!r}", 0.001)

    def recover(self):
        """Wait until every worker is at work, and all that has been sent by now is saved."""
        stale = self.feeder.ends
        self.wait(lambda: self.feeder.ends is not stale, "the feeder", 0.05)
        ends = self.feeder.ends
        self.wait(lambda: self.is_working() and self.has_saved(ends), "recovery", 0.5)

    def has_saved(self, ends):
        try:
            committed = committed_offsets(self.connection, **QUICK_RETRY)
        except (KafkaError, InputError):
            return False
        return all(committed.get(partition, 0) >= end for partition, end in ends.items())

    def is_working(self):
        """Whether each worker's latest word on the matter is that it watches its partitions."""
        logs = [worker.log.read_text() for worker in self.workers]
        return all(
            log.rfind("watching part") > max(log.rfind("restoring"), log.rfind("serving")) for log in logs
        )
