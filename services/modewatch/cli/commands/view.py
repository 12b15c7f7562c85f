"""`modewatch view`."""

import math
import signal
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from modewatch.cli.broker_options import with_broker_flags
from modewatch.online.broker.connection import Connection
from modewatch.online.history import KEPT_DAYS, KEPT_ESTIMATE_DAYS
from modewatch.online.listening import claim_port
from modewatch.online.live import DEFAULT_PORT
from modewatch_schemas.errors import InputError


def _option(metavar: str, variable: str, about: str) -> Any:
    return typer.Option(metavar=metavar, envvar=f"MODEWATCH_{variable}", help=about)


@with_broker_flags
def command(
    port: Annotated[int, _option("PORT", "VIEW_PORT", "The page's. 0 takes a free one.")] = DEFAULT_PORT,
    bind: Annotated[str, _option("ADDRESS", "VIEW_BIND", "Where to listen.")] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None,
        _option("NAME", "ALLOW_HOST", "A name under which the page is opened. May be repeated."),
    ] = None,
    stale_after: Annotated[
        float | None,
        _option(
            "SECONDS",
            "STALE_AFTER",
            "The age from which data is stale. [default: 3 of each asset's usual intervals]",
        ),
    ] = None,
    store: Annotated[
        str | None,
        _option("URL", "STORE", "Keep the history in sqlite:///FILE or postgresql://USER@HOST/DATABASE."),
    ] = None,
    keep_days: Annotated[
        float, _option("DAYS", "KEEP_DAYS", "How long the history is kept, or inf.")
    ] = KEPT_DAYS,
    keep_estimate_days: Annotated[
        float, _option("DAYS", "KEEP_ESTIMATE_DAYS", "How long its estimates are kept.")
    ] = KEPT_ESTIMATE_DAYS,
    users: Annotated[
        Path | None, _option("FILE", "USERS", "Who may log in. `modewatch user` writes it.")
    ] = None,
    user_header: Annotated[
        str | None, _option("NAME", "USER_HEADER", "The header in which a proxy names the user.")
    ] = None,
    trusted_proxy: Annotated[
        list[str] | None,
        _option("ADDRESS", "TRUSTED_PROXY", "The address or network of that proxy. May be repeated."),
    ] = None,
    *,
    connection: Connection,
) -> None:
    """Serve a live page of the fleet that the workers watch, and keep its history."""
    from modewatch.online.broker.actions import ActionProducer
    from modewatch.online.history.archivist import Archivist
    from modewatch.online.history.log import KafkaLog
    from modewatch.online.history.retention import Retention
    from modewatch.online.history.store import Store
    from modewatch.online.live.access import Access, default_hosts
    from modewatch.online.live.board import Board
    from modewatch.online.live.past import Past
    from modewatch.online.live.server import serve_page
    from modewatch.online.live.topics import follow, open_readers, recall

    if stale_after is not None and not 0 < stale_after < math.inf:
        raise InputError(f"--stale-after: expected more than 0 seconds, got {stale_after:g}")
    for flag, days in (("--keep-days", keep_days), ("--keep-estimate-days", keep_estimate_days)):
        if not days > 0:
            raise InputError(f"{flag}: expected more than 0 days, got {days:g}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    board = Board(f"{connection.prefix}.* on {connection.broker}", stale_after=stale_after)
    with suppress(KeyboardInterrupt), claim_port(bind, port) as listener, ExitStack() as stack:
        hosts = allow_host or default_hosts(
            listener.getsockname()[0], is_bare=not (store or users or user_header)
        )
        access = Access(hosts=hosts, users=users, header=user_header, proxies=trusted_proxy or ())
        history, past = store and Store(store), None
        readers = stack.enter_context(
            open_readers(connection, board, recall(history, board) if history else None)
        )
        if history:
            retention = Retention(keep_days, keep_estimate_days)
            archivist = Archivist(history, connection.topics, lambda: KafkaLog(connection), retention)
            past = stack.enter_context(Past.kept_by(archivist))
        send = None if access.anyone else stack.enter_context(ActionProducer(connection)).send
        address = stack.enter_context(serve_page(board, listener, access=access, past=past, send=send))
        print(f"The live page is at {address}", file=sys.stderr, flush=True)
        follow(readers, connection, board)
