"""A worker's two pages: /metrics and /health."""

import socket
import time
from collections.abc import Callable

from aiohttp import web

from modewatch.online.worker.health import Health

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


async def serve(listener: socket.socket, metrics_page: Callable[[], bytes], health: Health) -> None:
    """Serve from the worker's own loop, so that a blocked worker does not answer that it is well."""

    async def metrics(_: web.Request) -> web.Response:
        return web.Response(body=metrics_page(), headers={"Content-Type": _METRICS_TYPE})

    async def check(_: web.Request) -> web.Response:
        problem = health.problem(time.monotonic())
        return web.Response(text=f"{problem or 'ok'}\n", status=503 if problem else 200)

    site = web.Application()
    site.add_routes([web.get("/metrics", metrics), web.get("/health", check)])
    runner = web.AppRunner(site, access_log=None)
    await runner.setup()
    await web.SockSite(runner, listener).start()
