"""A worker's life: check all that can be wrong, warm up, work, and stop on a signal."""

import asyncio
import gc
import logging
import os
import signal
import socket
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from modewatch.config.fleet_file import load_fleet
from modewatch.online.alertmanager.address import split_addresses
from modewatch.online.alertmanager.ledger import Pace
from modewatch.online.alertmanager.sender import AlertSender
from modewatch.online.broker.connection import Connection
from modewatch.online.broker.topics import ensure_topics
from modewatch.online.listening import claim_port
from modewatch.online.service_pages import serve
from modewatch.online.worker.fatal import fail
from modewatch.online.worker.health import Health
from modewatch.online.worker.metrics import metrics_page
from modewatch.online.worker.processing.pipeline import Pipeline
from modewatch.online.worker.processing.settings import Settings
from modewatch.online.worker.service import Service
from modewatch.online.worker.timeouts import close_connections_that_time_out
from modewatch_schemas.errors import InputError

_log = logging.getLogger(__name__)
_STOP_SECONDS = 25.0
_DRAIN_SECONDS = 5.0
_OBJECTS_BEFORE_COLLECTING = 100_000
"""A fetch makes thousands that soon go by themselves. Python's default would walk them again and again."""


def run_worker(fleet_file: Path, connection: Connection, settings: Settings) -> NoReturn:
    """Ends the process itself, since Faust's threads can outlive a broker that is gone."""
    fleet = load_fleet(fleet_file)
    sender = AlertSender(
        split_addresses(settings.alertmanager or ""), Pace(hold=settings.alert_hold), settings.page_url
    )
    close_connections_that_time_out()
    listener = claim_port(settings.bind, settings.port)
    partitions = _prepare_topics(connection, settings)
    pipeline = Pipeline(fleet, connection.topics, partitions, settings, sender.take)
    asyncio.run(
        _live(listener, connection, pipeline, sender, fleet_file if _has_editions(connection) else None)
    )
    raise AssertionError("a worker never returns")


def _prepare_topics(connection: Connection, settings: Settings) -> int:
    """Rights that were granted for the first release do not reach the later topics, and must do."""
    topics = connection.topics
    later = topics.actions, topics.heartbeats
    first = (topic for topic in topics if topic not in (*later, topics.editions))
    partitions = ensure_topics(connection, *first, partitions=settings.partitions)
    try:
        ensure_topics(connection, *later)
    except InputError as error:
        _log.warning("%s; without %s and %s the page can neither act nor see this worker", error, *later)
    return partitions


def _has_editions(connection: Connection) -> bool:
    try:
        ensure_topics(connection, connection.topics.editions)
    except InputError as error:
        _log.warning("%s; without %s a changed fleet file needs a restart", error, connection.topics.editions)
        return False
    return True


async def _live(
    listener: socket.socket,
    connection: Connection,
    pipeline: Pipeline,
    sender: AlertSender,
    fleet_file: Path | None,
) -> NoReturn:
    try:
        health = Health(pipeline)
        await serve(
            listener, metrics_page(pipeline, health, sender), lambda: health.problem(time.monotonic())
        )
        _log.info("serving /metrics and /health on %s, port %d", *listener.getsockname()[:2])
        _on_signal(lambda: os._exit(0))
        _log.info("loading the estimators, which the first start on a machine must compile")
        # Before joining the group, while other workers still serve the assets.
        await asyncio.to_thread(pipeline.prepare, pipeline.fleet)
        health.note_progress()
        # The collector would otherwise walk all of numba and Faust now and then, and hold up the agent.
        gc.freeze()
        gc.set_threshold(_OBJECTS_BEFORE_COLLECTING)

        service, stop = Service(connection, pipeline, health, sender.release, fleet_file), asyncio.Event()
        _on_signal(stop.set)
        working = asyncio.gather(service.run(), sender.run())
        ends: list[asyncio.Future[Any]] = [working, asyncio.create_task(stop.wait())]
        await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
        if working.done():
            working.result()
        _on_signal(lambda: fail("stopped by a second signal"))
        asyncio.get_running_loop().call_later(_STOP_SECONDS, fail, "the broker did not take the checkpoint")
        await service.save()
        await sender.drain(_DRAIN_SECONDS)
        await service.leave()
    except BaseException as error:
        fail("the worker failed", error)
    _log.info("saved, and left the group")
    os._exit(0)


def _on_signal(action: Callable[[], object]) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, action)
