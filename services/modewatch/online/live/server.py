"""Serve the page from a thread of its own."""

import asyncio
import ipaddress
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from modewatch.online.live.board import Board
from modewatch.online.live.views import Question, asset_view, fleet_view
from modewatch.web import shared_script, shared_style

_STATIC = Path(__file__).with_name("static")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


@contextmanager
def serve_page(board: Board, listener: socket.socket) -> Iterator[str]:
    """Yield the page's address."""
    host, port = listener.getsockname()[:2]
    address = ipaddress.ip_address(host)
    loop = asyncio.new_event_loop()
    runner = web.AppRunner(_site(board, address.is_loopback), access_log=None, shutdown_timeout=1)
    thread = threading.Thread(target=loop.run_forever, name="live page", daemon=True)
    thread.start()
    try:
        asyncio.run_coroutine_threadsafe(runner.setup(), loop).result()
        asyncio.run_coroutine_threadsafe(web.SockSite(runner, listener).start(), loop).result()
        name = "localhost" if address.is_unspecified else f"[{host}]" if address.version == 6 else host
        yield f"http://{name}:{port}"
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def _site(board: Board, on_loopback: bool) -> web.Application:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        # Another site can point a name of its own at 127.0.0.1, and would then be let read the answers.
        if on_loopback and not _names_this_machine(request.host):
            raise web.HTTPForbidden(text="Open this page as localhost, or serve it with another --bind.\n")
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    def own(*names: str) -> str:
        return "".join((_STATIC / name).read_text(encoding="utf-8") for name in names)

    site = web.Application(middlewares=[guard])
    for route, handler in {
        "/": _fixed(own("index.html"), "text/html"),
        "/icon.svg": _fixed(own("icon.svg"), "image/svg+xml"),
        "/page.css": _fixed(shared_style() + own("page.css"), "text/css"),
        "/page.js": _fixed(shared_script() + own("fleet.js", "asset.js", "main.js"), "text/javascript"),
        "/page/fleet": _answering(board, fleet_view),
        "/page/asset": _answering(board, asset_view),
        "/health": _fixed("ok\n", "text/plain"),
    }.items():
        site.router.add_get(route, handler)
    return site


def _fixed(text: str, content_type: str) -> Handler:
    async def handle(_: web.Request) -> web.Response:
        return web.Response(text=text, content_type=content_type)

    return handle


def _answering(board: Board, view: Callable[[Board, Question], object]) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        try:
            question = msgspec.convert(dict(request.query), Question, strict=False)
        except (msgspec.ValidationError, UnicodeError) as error:
            raise web.HTTPBadRequest(text=f"{error}\n") from None
        return web.Response(body=msgspec.json.encode(view(board, question)), content_type="application/json")

    return handle


def _names_this_machine(header: str) -> bool:
    host = header[1:].partition("]")[0] if header.startswith("[") else header.partition(":")[0]
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return host.lower() == "localhost"
    return True
