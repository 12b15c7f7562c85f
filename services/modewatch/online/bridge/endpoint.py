"""How to reach the MQTT broker."""

import re
import ssl
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

from modewatch.online.broker.connection import tls_context
from modewatch_schemas.errors import InputError, quote

Version = Literal["5", "3.1.1"]

_URL = re.compile(
    r"(?:(?P<scheme>mqtts?|tcp|ssl)://)?(?:(?P<host>[\w.-]{1,253})|\[(?P<ip>[0-9a-f:.]+)\])(?::(?P<port>\d{1,5}))?/?",
    re.ASCII | re.IGNORECASE,
)


@dataclass(frozen=True)
class Endpoint:
    """`url` is mqtt://HOST:PORT. The scheme mqtts, or a TLS file, turns TLS on."""

    url: str
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    client_id: str | None = None
    version: Version = "5"

    def __post_init__(self) -> None:
        if "@" in self.url:
            raise InputError("--mqtt takes no credentials; use --mqtt-username and --mqtt-password-file")
        if not _URL.fullmatch(self.url) or not 0 < self.port < 65536:
            raise InputError(f"--mqtt: expected mqtt://HOST:PORT or mqtts://HOST:PORT, got {quote(self.url)}")
        if self.password and not self.username:
            raise InputError("an MQTT password is set, and no --mqtt-username")
        if self.key and not self.cert:
            raise InputError("--mqtt-key needs --mqtt-cert")
        _ = self.ssl_context

    @property
    def host(self) -> str:
        return self._part("host") or self._part("ip")

    @property
    def port(self) -> int:
        return int(self._part("port") or (8883 if self.ssl_context else 1883))

    @cached_property
    def ssl_context(self) -> ssl.SSLContext | None:
        if self._part("scheme").lower() in ("mqtts", "ssl") or self.ca or self.cert:
            return tls_context(self.ca, self.cert, self.key, "--mqtt")
        return None

    def _part(self, name: str) -> str:
        found = _URL.fullmatch(self.url)
        return (found[name] if found else None) or ""
