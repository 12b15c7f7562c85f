"""Watch the fleet through a broker and a worker, on topics that are the demo's alone."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace

from kafka import KafkaAdminClient

from modewatch.demo.in_process import Report
from modewatch.demo.worker_process import WorkerProcess, run_worker_process
from modewatch.online.broker.actions import ActionProducer
from modewatch.online.broker.clients import explaining, open_client
from modewatch.online.broker.connection import Connection, Topics
from modewatch.online.broker.producer import WindowProducer
from modewatch.online.broker.reader import Reader, Received
from modewatch.online.broker.topics import ensure_topics
from modewatch.online.history.log import KafkaLog, Log
from modewatch.online.live.board import Board
from modewatch.online.live.topics import IDS_KEPT, show_received
from modewatch_schemas.action import Action
from modewatch_schemas.errors import InputError
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.window import Window

_PARTITIONS = 2
_PATIENCE_SECONDS = 60.0
_POLL_SECONDS = 0.02


def own_topics(connection: Connection) -> Connection:
    """On the real topics, the demo's worker would take partitions from real ones and reject their assets."""
    return replace(connection, prefix=f"{connection.prefix}-demo")


@dataclass
class ThroughKafka:
    topics: Topics
    open_log: Callable[[], Log]
    send: Callable[[Action], None]
    producer: WindowProducer
    worker: WorkerProcess
    reader: Reader
    board: Board
    _awaited: dict[str, float] = field(default_factory=dict)
    """For each asset, the start of its newest window until an estimate shows that the worker had it."""

    def watch(self, windows: list[Window], elapsed: float) -> list[Report]:
        self.worker.check()
        for window in windows:
            self.producer.send(window)
            self._awaited[window.asset] = window.start - window.period / 2
        reports, deadline = [], time.monotonic() + 5 * _POLL_SECONDS
        while self._awaited and time.monotonic() < deadline:
            reports += self._take(self.reader.poll(_POLL_SECONDS))
        return reports

    def finish(self) -> list[Report]:
        """What is still on its way. The score would count it as missed."""
        self.producer.flush()
        reports, deadline = [], time.monotonic() + _PATIENCE_SECONDS
        while self._awaited:
            self.worker.check()
            if time.monotonic() > deadline:
                raise InputError("the worker did not get through the last windows; check the broker")
            reports += self._take(self.reader.poll())
        self.worker.stop()
        return reports + self._take(self.reader.follow(idle=0.5))

    def _take(self, batch: Iterable[Received]) -> list[Report]:
        reports: list[Report] = []
        for received in batch:
            message = show_received(received, self.topics, self.board)
            if isinstance(message, Estimate):
                if message.time >= self._awaited.get(message.asset, float("inf")):
                    del self._awaited[message.asset]
            elif message is not None and not isinstance(message, Action):
                reports.append(message)
        return reports


@contextmanager
def through_kafka(connection: Connection, board: Board) -> Iterator[ThroughKafka]:
    topics = connection.topics
    ensure_topics(connection, *topics, partitions=_PARTITIONS)
    with (
        run_worker_process(connection) as worker,
        closing(
            Reader(connection, topics.events, topics.alarms, topics.estimates, ids_kept=IDS_KEPT)
        ) as reader,
        WindowProducer(connection) as producer,
        ActionProducer(connection) as actions,
    ):
        yield ThroughKafka(
            topics, lambda: KafkaLog(connection), actions.send, producer, worker, reader, board
        )


def delete_last_run(connection: Connection) -> None:
    """Its checkpoints would carry its modes and alarms into this one."""
    admin, deadline = open_client(KafkaAdminClient, connection), time.monotonic() + _PATIENCE_SECONDS
    with admin, explaining(connection, "delete the topics of the last demo"):
        if not (old := sorted(set(admin.list_topics()) & set(connection.topics))):
            return
        if admin.describe_groups([connection.group])[connection.group]["members"]:
            raise InputError(
                f"a worker is using the topics {connection.prefix}.*; stop it, or give another --prefix"
            )
        admin.delete_topics(old)
        while set(admin.list_topics()) & set(old) and time.monotonic() < deadline:
            time.sleep(0.1)
