"""Ask a live page's server to act."""

import json
from base64 import b64encode
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from modewatch_schemas.errors import InputError

_PATIENCE_SECONDS = 60


def post_action(page_url: str, user: str, password: str, action: dict[str, Any]) -> str:
    """Return the action as it went on record."""
    if not page_url.startswith(("http://", "https://")) or "@" in page_url:
        raise InputError(
            "--page-url: give an address such as http://127.0.0.1:8765, with no name or password in it"
        )
    credentials = b64encode(f"{user}:{password}".encode(errors="replace")).decode()
    try:
        request = Request(
            f"{page_url.rstrip('/')}/api/v1/actions",
            json.dumps(action).encode(),
            {"Content-Type": "application/json"},
        )
        # So that no redirection takes the password elsewhere.
        request.add_unredirected_header("Authorization", f"Basic {credentials}")
        with urlopen(request, timeout=_PATIENCE_SECONDS) as response:
            if response.status == 201:
                return json.dumps(json.load(response))
    except HTTPError as error:
        raise InputError(_reason(error, page_url)) from None
    except (OSError, HTTPException, ValueError) as error:
        raise InputError(
            f"no answer from {page_url}: {getattr(error, 'reason', error)}; check --page-url"
        ) from None
    raise InputError(f"{page_url} did not record the action; check that --page-url names the live page")


def _reason(error: HTTPError, page_url: str) -> str:
    try:
        return str(json.load(error)["error"])[:1000]
    except (ValueError, KeyError, TypeError, OSError):
        return f"{page_url} answered {error.code} {error.reason}; check that --page-url names the live page"
