"""Serve the page from a thread of its own."""

import asyncio
import ipaddress
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from modewatch.online.history.store import StoreDownError
from modewatch.online.live.access import USER, Access
from modewatch.online.live.api import SESSION, Api
from modewatch.online.live.board import Board
from modewatch.online.live.exchange import json_answer
from modewatch.online.live.lookup import Lookup
from modewatch.online.live.page_routes import PageRoutes
from modewatch.online.live.past import Past
from modewatch.online.live.refusal import RefusalError
from modewatch.online.live.teaching_api import TeachingApi
from modewatch.web import shared_script, shared_style
from modewatch_schemas.action import Action
from modewatch_schemas.errors import InputError, quote

_STATIC = Path(__file__).with_name("static")
_SCRIPTS = (
    "parts",
    "address",
    "charts",
    "reports",
    "acting",
    "naming",
    "fleet",
    "asset",
    "alarm",
    "alarms",
    "usage",
    "levels",
    "labels",
    "models",
    "main",
)
_POLICY = "default-src 'self'; base-uri 'none'; form-action 'none'"
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
}
_REQUEST_BYTES = 80_000


@contextmanager
def serve_page(
    board: Board,
    listener: socket.socket,
    *,
    access: Access | None = None,
    past: Past | None = None,
    send: Callable[[Action], None] | None = None,
) -> Iterator[str]:
    """Yield the page's address."""
    host, port = listener.getsockname()[:2]
    address = ipaddress.ip_address(host)
    loop = asyncio.new_event_loop()
    site = _site(Lookup(board, past), access or Access(), send)
    runner = web.AppRunner(site, access_log=None, shutdown_timeout=1)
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


def _site(lookup: Lookup, access: Access, send: Callable[[Action], None] | None) -> web.Application:
    def own(*names: str) -> str:
        return "".join((_STATIC / name).read_text(encoding="utf-8") for name in names)

    files = {
        "/": _fixed(own("index.html"), "text/html"),
        "/icon.svg": _fixed(own("icon.svg"), "image/svg+xml"),
        "/page.css": _fixed(shared_style() + own("page.css"), "text/css"),
        "/page.js": _fixed(shared_script() + own(*(f"{name}.js" for name in _SCRIPTS)), "text/javascript"),
        "/health": _fixed("ok\n", "text/plain"),
    }
    # Where there are buttons, no other site may lay its own page over them.
    headers = _HEADERS | {"Content-Security-Policy": _POLICY + "; frame-ancestors 'self'" * bool(send)}

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            if request.path != "/health":
                access.check_host(request)
            if request.method not in ("GET", "HEAD") and request.match_info.http_exception is None:
                access.check_origin(request)
            if request.path not in (*files, SESSION):
                request[USER] = await access.identify(request)
            response = await handler(request)
        except InputError as error:
            response = _refuse(request, error, access)
        except web.HTTPClientError as error:
            why = f"{request.method} {quote(request.path)}: {error.reason.lower()}"
            allowed = {name: value for name, value in error.headers.items() if name == "Allow"}
            response = _refuse(request, RefusalError(error.status, why, allowed), access)
        response.headers.update(headers)
        return response

    site = web.Application(middlewares=[guard], client_max_size=_REQUEST_BYTES)
    site.add_routes(
        [
            *(web.get(route, handler) for route, handler in files.items()),
            *Api(lookup, access, send).routes(),
            *TeachingApi(lookup).routes(),
            *PageRoutes(lookup, takes_actions=send is not None).routes(),
        ]
    )
    return site


def _refuse(request: web.Request, error: InputError, access: Access) -> web.Response:
    if not isinstance(error, RefusalError):
        return json_answer({"error": str(error)}, 503 if isinstance(error, StoreDownError) else 400)
    response = json_answer({"error": str(error)}, error.status)
    response.headers.update(error.headers)
    # The page has a form of its own, and the browser would lay its dialog over that.
    if error.status == 401 and access.logins and "X-Requested-With" not in request.headers:
        response.headers["WWW-Authenticate"] = 'Basic realm="modewatch", charset="UTF-8"'
    return response


def _fixed(text: str, content_type: str) -> Handler:
    async def handle(_: web.Request) -> web.Response:
        return web.Response(text=text, content_type=content_type)

    return handle
