"""The demo from start to end."""

import ipaddress
import logging
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from tempfile import TemporaryDirectory

from modewatch.core.wording import describe
from modewatch.demo.cast import CAST
from modewatch.demo.in_process import InProcess, Report
from modewatch.demo.machines import SimulatedFleet, Take
from modewatch.demo.scorecard import Scorecard
from modewatch.demo.screen import Screen
from modewatch.demo.through_kafka import ThroughKafka, delete_last_run, own_topics, through_kafka
from modewatch.demo.warm_up import warm_up
from modewatch.online.broker.connection import Connection
from modewatch.online.broker.producer import WindowProducer
from modewatch.online.history.archivist import Archivist
from modewatch.online.history.retention import Retention
from modewatch.online.history.store import Store
from modewatch.online.live.access import ANYONE, Access, User
from modewatch.online.live.board import Board
from modewatch.online.live.past import Past
from modewatch.online.live.server import serve_page

_RETENTION = Retention(days=0.25, estimate_days=0.1)

_log = logging.getLogger(__name__)


def run_demo(seconds: float, seed: int, listener: socket.socket, connection: Connection | None) -> None:
    screen, board = Screen(), Board("a simulated fleet", span=60)
    if connection is not None:
        # This comes first, so that a wrong --broker is not found out after a minute of compiling.
        delete_last_run(connection := own_topics(connection))
    screen.introduce()
    with ExitStack() as stack:
        fleet = warm_up(screen)
        watcher: InProcess | ThroughKafka
        if connection is None:
            watcher = InProcess(fleet, board)
        else:
            board.source += f", through {connection.broker}"
            with screen.waiting(
                f"Starting a worker on the topics {connection.prefix}.* at {connection.broker}"
            ):
                watcher = stack.enter_context(through_kafka(connection, board))
            screen.say(f"Its metrics are at http://127.0.0.1:{watcher.worker.port}/metrics")
        address = stack.enter_context(_page(board, listener, watcher))
        card, elapsed = _watch(watcher, SimulatedFleet(seed), seconds, screen, address)
    screen.score(card, elapsed, seed)


@contextmanager
def _page(board: Board, listener: socket.socket, watcher: InProcess | ThroughKafka) -> Iterator[str]:
    """With a history that lasts as long as the demo. Whoever sits at this computer may act."""
    is_local = ipaddress.ip_address(listener.getsockname()[0]).is_loopback
    access = Access(anyone=User("demo", "operator") if is_local else ANYONE)
    with TemporaryDirectory(prefix="modewatch-demo-", ignore_cleanup_errors=True) as folder:
        store = Store(f"sqlite:///{folder}/history.db")
        archivist = Archivist(store, watcher.topics, watcher.open_log, _RETENTION, slot=1.0)
        with (
            Past.kept_by(archivist) as past,
            serve_page(board, listener, access=access, past=past, send=watcher.send) as address,
        ):
            yield address


def feed_only(seconds: float, seed: int, connection: Connection) -> None:
    """Publish the fleet's windows, for workers that someone else runs."""
    machines = SimulatedFleet(seed)
    with WindowProducer(connection) as producer:
        _log.info("publishing %d simulated machines to %s", len(CAST), connection.topics.windows)
        for _, takes in _in_real_time(machines, time.time(), seconds):
            for take in takes:
                if take.window:
                    producer.send(take.window)


def _watch(
    watcher: InProcess | ThroughKafka, machines: SimulatedFleet, seconds: float, screen: Screen, address: str
) -> tuple[Scorecard, float]:
    card, start, elapsed = Scorecard(), round(time.time(), 1), 0.0
    held: list[Report] = []

    def show(reports: list[Report]) -> None:
        """A worker times silence by its own clock, so an alarm can be ahead of the truth or past the end."""
        held.extend(reports)
        held.sort(key=lambda report: describe(report).time)
        while held and describe(held[0]).time <= start + elapsed:
            card.note_report(held[0])
            screen.report(held.pop(0))

    with screen.running(address) as show_elapsed:
        for elapsed, takes in _in_real_time(machines, start, seconds):
            for take in takes:
                card.note_truth(take)
            show(watcher.watch([take.window for take in takes if take.window], elapsed))
            show_elapsed(elapsed)
        show(watcher.finish())
    card.close(start + elapsed)
    return card, elapsed


def _in_real_time(
    machines: SimulatedFleet, start: float, seconds: float
) -> Iterator[tuple[float, list[Take]]]:
    """Each step once its time has passed. A first Ctrl-C ends the steps, and a second one interrupts."""
    stop = threading.Event()

    def ask_to_stop(number: int, _: object) -> None:
        stop.set()
        signal.signal(number, signal.default_int_handler)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, ask_to_stop)
    for elapsed, takes in machines.steps(start, seconds):
        time.sleep(min(max(0.0, start + elapsed - time.time()), 1.0))
        yield elapsed, takes
        if stop.is_set():
            return
