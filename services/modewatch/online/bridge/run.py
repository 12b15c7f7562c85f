"""A bridge's life: check all that can be wrong, recover, relay, and stop on a signal."""

import asyncio
import gc
import logging
import os
import signal
import socket
from functools import partial

from modewatch.config.fleet_file import LoadedFleet
from modewatch.online.bridge.assembler import Assembler
from modewatch.online.bridge.endpoint import Endpoint
from modewatch.online.bridge.journal import Journal
from modewatch.online.bridge.metrics import Status
from modewatch.online.bridge.relay import Relay
from modewatch.online.bridge.sender import Sender
from modewatch.online.bridge.settings import Settings
from modewatch.online.bridge.subscriber import Subscriber
from modewatch.online.broker.connection import Connection
from modewatch.online.broker.topics import ensure_topics
from modewatch.online.listening import claim_port
from modewatch.online.service_pages import serve

_log = logging.getLogger(__name__)
_STOP_SECONDS = 8.0


def run_bridge(fleet: LoadedFleet, endpoint: Endpoint, connection: Connection, settings: Settings) -> None:
    assembler = Assembler(fleet, settings)
    listener = claim_port(settings.bind, settings.port)
    asyncio.run(_live(assembler, listener, endpoint, connection, settings))


async def _live(
    assembler: Assembler,
    listener: socket.socket,
    endpoint: Endpoint,
    connection: Connection,
    settings: Settings,
) -> None:
    topics, journal = connection.topics, connection.journal(settings.identity)
    create_topics = partial(ensure_topics, connection, topics.windows, topics.rejected, journal)
    client_id = endpoint.client_id or f"{connection.prefix}-{settings.identity}"
    subscriber = Subscriber(endpoint, client_id, settings.subscriptions)
    sender = Sender(connection, create_topics)
    relay = Relay(assembler, subscriber, sender, Journal(sender, journal), topics)
    status = Status(assembler, subscriber, sender, relay)
    loop = asyncio.get_running_loop()

    def stop() -> None:
        if relay.is_stopping or not subscriber.connections:
            _abandon()
        relay.is_stopping = True
        loop.call_later(_STOP_SECONDS, _abandon)

    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop)
    await serve(listener, lambda: [status.page()], status.problem)
    _log.info("serving /metrics and /health on %s, port %d", *listener.getsockname()[:2])
    await asyncio.to_thread(create_topics)
    tasks: list[asyncio.Task[None]] = []
    try:
        await relay.start()
        # The collector would otherwise walk all that was imported now and then.
        gc.freeze()
        tasks = [
            asyncio.create_task(relay.run()),
            asyncio.create_task(subscriber.run(connection.connect_timeout)),
        ]
        for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
            task.result()
    finally:
        subscriber.close()
        for task in tasks:
            task.cancel()
        await sender.close()
    _log.info("saved, and stopped")


def _abandon() -> None:
    """Safe at any moment: what is not in the journal was not acknowledged."""
    _log.info("stopped; the next start goes on from the journal")
    os._exit(0)
