"""`modewatch view`."""

import signal
import sys
from contextlib import suppress
from typing import Annotated

import typer

from modewatch.cli.broker_options import with_broker_flags
from modewatch.online.broker.connection import Connection
from modewatch.online.listening import claim_port
from modewatch.online.live import DEFAULT_PORT
from modewatch_schemas.errors import InputError


@with_broker_flags
def command(
    port: Annotated[
        int,
        typer.Option(metavar="PORT", envvar="MODEWATCH_VIEW_PORT", help="The page's. 0 takes a free one."),
    ] = DEFAULT_PORT,
    bind: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS", envvar="MODEWATCH_VIEW_BIND", help="Where to listen. The page has no login."
        ),
    ] = "127.0.0.1",
    stale_after: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            envvar="MODEWATCH_STALE_AFTER",
            help="The age from which data is stale. [default: 3 of each asset's usual intervals]",
        ),
    ] = None,
    *,
    connection: Connection,
) -> None:
    """Serve a live page of the fleet that the workers watch."""
    from modewatch.online.live.board import Board
    from modewatch.online.live.server import serve_page
    from modewatch.online.live.topics import follow, open_readers

    if stale_after is not None and not 0 < stale_after < float("inf"):
        raise InputError(f"--stale-after: expected more than 0 seconds, got {stale_after:g}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    board = Board(f"{connection.prefix}.* on {connection.broker}", stale_after=stale_after)
    with (
        suppress(KeyboardInterrupt),
        claim_port(bind, port) as listener,
        open_readers(connection, board) as readers,
        serve_page(board, listener) as address,
    ):
        print(f"The live page is at {address}", file=sys.stderr, flush=True)
        follow(readers, connection.topics, board)
