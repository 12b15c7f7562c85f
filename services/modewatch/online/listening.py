"""The port of a service, and its two pages: /metrics and /health."""

import errno
import os
import socket
from collections.abc import Callable

from aiohttp import web

from modewatch_schemas.errors import InputError, quote

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def claim_port(bind: str, port: int) -> socket.socket:
    """Call before any slow work, so that a port in use is the first thing that a user hears of."""
    try:
        return socket.create_server((bind, port), family=socket.AF_INET6 if ":" in bind else socket.AF_INET)
    except (OverflowError, TypeError, ValueError):
        why = "no such address"
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"port {port} is in use; choose another with --port") from None
        why = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
    raise InputError(f"cannot listen on {quote(bind)}, port {port}: {why}; check --bind and --port")


async def serve(
    listener: socket.socket, metrics_page: Callable[[], bytes], find_problem: Callable[[], str | None]
) -> None:
    """Serve from the caller's own loop, so that a blocked service does not answer that it is well."""

    async def metrics(_: web.Request) -> web.Response:
        return web.Response(body=metrics_page(), headers={"Content-Type": _METRICS_TYPE})

    async def check(_: web.Request) -> web.Response:
        problem = find_problem()
        return web.Response(text=f"{problem or 'ok'}\n", status=503 if problem else 200)

    site = web.Application()
    site.add_routes([web.get("/metrics", metrics), web.get("/health", check)])
    runner = web.AppRunner(site, access_log=None)
    await runner.setup()
    await web.SockSite(runner, listener).start()
