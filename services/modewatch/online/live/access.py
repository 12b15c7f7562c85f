"""Who may read the page and who may act: names of the host, other sites, users and their roles."""

import ipaddress
import re
import socket
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from aiohttp import BasicAuth, web

from modewatch.online.live.logins import Logins
from modewatch.online.live.refusal import RefusalError
from modewatch.online.live.users import Role, Users
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError, quote

COOKIE = "modewatch_session"


class User(NamedTuple):
    name: str | None
    role: Role


ANYONE = User(None, "viewer")
USER = web.RequestKey("user", User)


class Access:
    """With no file of users and no header, whoever reaches the page is `anyone`."""

    def __init__(
        self,
        *,
        hosts: Sequence[str] = (),
        users: Path | None = None,
        header: str | None = None,
        proxies: Sequence[str] = (),
        anyone: User = ANYONE,
    ) -> None:
        if bool(header) != bool(proxies):
            raise InputError("--user-header and --trusted-proxy go together: the header, and who may set it")
        if header and not re.fullmatch(r"[\w-]+", header, re.ASCII):
            raise InputError(
                f"--user-header: {quote(header)} is no header's name; give one such as X-Forwarded-User"
            )
        self._hosts = {"localhost", socket.gethostname().lower(), *map(_allowed_host, _split(hosts))}
        self._proxies = [_network(each) for each in _split(proxies)]
        self._users, self._header = Users(users) if users else None, header
        self.logins = Logins(self._users) if self._users else None
        self.anyone = None if users or header else anyone

    def check_host(self, request: web.Request) -> None:
        """Another site can point a name of its own at this address, and could then read the answers."""
        host = _hostname(f"//{request.host}")
        if host not in self._hosts and "*" not in self._hosts and _address(host) is None:
            raise RefusalError(403, f"this page is not served as {quote(host)}; name it with --allow-host")

    def check_origin(self, request: web.Request) -> None:
        """Another site's form cannot send JSON, and its scripts cannot hide where they are from."""
        site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
        if site is not None:
            is_own = site in ("same-origin", "none")
        else:
            is_own = origin is None or origin.partition("://")[2].lower() == request.host.lower()
        if not is_own:
            raise RefusalError(403, "a request from another site is refused")
        if request.method == "POST" and request.content_type != "application/json":
            raise RefusalError(415, "send JSON, with Content-Type: application/json")

    async def identify(self, request: web.Request) -> User:
        if self.anyone:
            return self.anyone
        if (name := self._vouched_for(request) or await self._logged_in(request)) is None:
            raise RefusalError(401, "log in first" if self.logins else "open this page through its proxy")
        account = self._users and self._users.get(name)
        return User(name, account.role if account else "viewer")

    def address(self, request: web.Request) -> str:
        """The client's. Behind a trusted proxy it is the last that the proxy added."""
        forwarded = ",".join(request.headers.getall("X-Forwarded-For", [])).rpartition(",")[2].strip()
        return forwarded[:50] if forwarded and self._is_from_proxy(request) else request.remote or ""

    def _vouched_for(self, request: web.Request) -> str | None:
        names = request.headers.getall(self._header, []) if self._header else []
        # Two names mean that the proxy let the client's own through.
        if len(names) != 1 or not self._is_from_proxy(request):
            return None
        return names[0] if 0 < len(names[0]) <= limits.NAME_LENGTH and names[0].isprintable() else None

    async def _logged_in(self, request: web.Request) -> str | None:
        if self.logins is None:
            return None
        if name := self.logins.session_user(request.cookies.get(COOKIE, "")):
            return name
        try:
            given = BasicAuth.decode(request.headers.get("Authorization", ""), "utf-8")
        except ValueError:
            return None
        await self.logins.check(given.login, given.password, self.address(request))
        return str(given.login)

    def _is_from_proxy(self, request: web.Request) -> bool:
        address = _address(request.remote or "")
        return address is not None and any(address in network for network in self._proxies)


def default_hosts(address: str, *, is_bare: bool) -> list[str]:
    """Version 0.1 served the bare live page beyond loopback under any name, and that must keep working."""
    return ["*"] if is_bare and not ipaddress.ip_address(address).is_loopback else []


def _split(values: Sequence[str]) -> list[str]:
    return [part.strip() for value in values for part in value.split(",") if part.strip()]


def _hostname(url: str) -> str:
    try:
        return (urlsplit(url).hostname or "").removesuffix(".")
    except ValueError:
        return ""


def _allowed_host(text: str) -> str:
    if not (host := _hostname(text if "//" in text else f"//{text}")) or ("*" in host and host != "*"):
        raise InputError(
            f"--allow-host: {quote(text)} is no name of a host; give one such as plant.example.com"
        )
    return host


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def _network(text: str) -> ipaddress.IPv4Network | ipaddress.IPv6Network:
    try:
        return ipaddress.ip_network(text, strict=False)
    except ValueError:
        raise InputError(
            f"--trusted-proxy: {quote(text)} is no address; give one such as 10.0.0.5 or 10.0.0.0/24"
        ) from None
