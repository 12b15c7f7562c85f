"""Where an Alertmanager listens. The password, if there is one, is kept out of every message."""

import re
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from modewatch_schemas.errors import InputError, quote

_BETWEEN_ADDRESSES = re.compile(r",(?=\s*https?://|[^@]*$)")
_NO_ADDRESS = "is not the address of an Alertmanager; write it like http://localhost:9093"


@dataclass(frozen=True)
class Address:
    url: str
    headers: dict[str, str] = field(repr=False)


def split_addresses(text: str) -> list[str]:
    """Addresses stand between commas, but a comma that has an @ after it may be part of a password."""
    return [piece.strip() for piece in _BETWEEN_ADDRESSES.split(text)] if text else []


def parse_addresses(texts: Sequence[str]) -> list[Address]:
    """If one is bad, nothing is shown that comes before an @ in any of them."""
    addresses = []
    for number, text in enumerate(texts):
        try:
            addresses.append(parse_address(text))
        except InputError:
            if any("@" in later for later in texts[number + 1 :]):
                raise InputError(f"address {number + 1} {_NO_ADDRESS}") from None
            raise
    return addresses


def parse_address(text: str) -> Address:
    try:
        parts = urlsplit(text.strip())
        is_address = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_address = False
    if not is_address or parts.query or parts.fragment or " " in parts.netloc or "@" in parts.path:
        shown = quote(text.rpartition("@")[2].partition("?")[0])
        raise InputError(f"{shown} {_NO_ADDRESS}")
    credentials, _, host = parts.netloc.rpartition("@")
    headers = {}
    if credentials:
        pair = f"{unquote(parts.username or '')}:{unquote(parts.password or '')}"
        headers["Authorization"] = f"Basic {b64encode(pair.encode(errors='surrogateescape')).decode()}"
    prefix = parts.path.rstrip("/").removesuffix("/api/v2/alerts")
    return Address(f"{parts.scheme}://{host}{prefix}", headers)
