"""The two pages of a service: /metrics and /health."""

import asyncio
import socket
from collections.abc import Callable, Iterable

from aiohttp import web

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


async def serve(
    listener: socket.socket,
    metrics_page: Callable[[], Iterable[bytes]],
    find_problem: Callable[[], str | None],
) -> None:
    """Serve from the caller's own loop, so that a blocked service does not answer that it is well.

    The metrics come in pieces, and the service goes on between them.
    """

    async def metrics(_: web.Request) -> web.Response:
        pieces = []
        for piece in metrics_page():
            pieces.append(piece)
            await asyncio.sleep(0)
        return web.Response(body=b"".join(pieces), headers={"Content-Type": _METRICS_TYPE})

    async def check(_: web.Request) -> web.Response:
        problem = find_problem()
        return web.Response(text=f"{problem or 'ok'}\n", status=503 if problem else 200)

    site = web.Application()
    site.add_routes([web.get("/metrics", metrics), web.get("/health", check)])
    runner = web.AppRunner(site, access_log=None)
    await runner.setup()
    await web.SockSite(runner, listener).start()
