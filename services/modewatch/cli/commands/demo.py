"""`modewatch demo`."""

import math
import random
import signal
import socket
import sys
from contextlib import suppress
from typing import Annotated

import typer

from modewatch.cli.broker_options import with_optional_broker_flags
from modewatch.online.broker.connection import Connection
from modewatch.online.listening import claim_port
from modewatch.online.live import DEFAULT_PORT
from modewatch_schemas.errors import InputError

_UNATTENDED_SECONDS = 30.0


@with_optional_broker_flags
def command(
    seconds: Annotated[
        float | None,
        typer.Option(
            metavar="N", help="How long to run, or inf. [default: until Ctrl-C on a terminal, else 30]"
        ),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(metavar="P", help=f"The live page's. [default: {DEFAULT_PORT}, or a free one]"),
    ] = None,
    bind: Annotated[str, typer.Option(metavar="ADDRESS", help="Where the page listens.")] = "127.0.0.1",
    seed: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Repeat a run. [default: a new one]")
    ] = None,
    feed_only: Annotated[
        bool,
        typer.Option("--feed-only", help="Only publish the windows to --broker, for workers that you run."),
    ] = False,
    *,
    connection: Connection | None,
) -> None:
    """Watch a simulated fleet. Needs no broker."""
    if seconds is None:
        seconds = math.inf if sys.stdout.isatty() else _UNATTENDED_SECONDS
    if not seconds > 0:
        raise InputError(f"--seconds: expected more than 0, got {seconds:g}")
    if feed_only and connection is None:
        raise InputError("--feed-only needs --broker")
    seed = random.randrange(10_000) if seed is None else seed
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        from modewatch.demo import run

        if feed_only and connection is not None:
            run.feed_only(seconds, seed, connection)
            return
        with _listen(bind, port) as listener:
            run.run_demo(seconds, seed, listener, connection)


def _listen(bind: str, port: int | None) -> socket.socket:
    if port is None:
        with suppress(InputError):
            return claim_port(bind, DEFAULT_PORT)
    return claim_port(bind, port or 0)
