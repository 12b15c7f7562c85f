"""Where an Alertmanager listens. The password, if there is one, is kept out of every message."""

from base64 import b64encode
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from modewatch_schemas.errors import InputError, quote


@dataclass(frozen=True)
class Address:
    url: str
    headers: dict[str, str] = field(repr=False)


def parse_address(text: str) -> Address:
    try:
        parts = urlsplit(text.strip())
        is_address = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_address = False
    if not is_address or parts.query or parts.fragment or " " in parts.netloc or "@" in parts.path:
        shown = quote(text.rpartition("@")[2].partition("?")[0])
        raise InputError(
            f"{shown} is not the address of an Alertmanager; write it like http://localhost:9093"
        )
    credentials, _, host = parts.netloc.rpartition("@")
    headers = {}
    if credentials:
        pair = f"{unquote(parts.username or '')}:{unquote(parts.password or '')}"
        headers["Authorization"] = f"Basic {b64encode(pair.encode(errors='surrogateescape')).decode()}"
    prefix = parts.path.rstrip("/").removesuffix("/api/v2/alerts")
    return Address(f"{parts.scheme}://{host}{prefix}", headers)
