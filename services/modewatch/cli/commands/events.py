"""`modewatch events`."""

import json
from contextlib import closing
from typing import Annotated, Literal

import typer

from modewatch.cli.broker_options import with_broker_flags
from modewatch.online.broker.connection import Connection
from modewatch_schemas.errors import InputError


@with_broker_flags
def command(
    from_start: Annotated[
        bool, typer.Option("--from-start", help="Begin with the oldest that Kafka keeps.")
    ] = False,
    idle: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="End when this long passes with none.")
    ] = None,
    topic: Annotated[
        Literal["events", "alarms", "estimates", "rejected"], typer.Option(help="What to print.")
    ] = "events",
    *,
    connection: Connection,
) -> None:
    """Print events as JSON Lines, each id once."""
    from modewatch.online.broker.reader import Reader

    if idle is not None and not idle >= 0:
        raise InputError(f"--idle: expected 0 seconds or more, got {idle:g}")
    with closing(Reader(connection, getattr(connection.topics, topic), from_start=from_start)) as reader:
        for received in reader.follow(idle):
            # Escaped to ASCII, so that no name can steer a terminal.
            print(json.dumps(received.content, separators=(",", ":")), flush=True)
