"""Read a request's query and body, and write an answer."""

import asyncio
import re
from collections.abc import Iterable
from typing import Annotated, Literal, TypeVar

import msgspec
from aiohttp import web

from modewatch.online.history import timeline
from modewatch.online.history.alarms import AlarmState
from modewatch.online.history.periods import parse_period
from modewatch_schemas.errors import InputError

_T = TypeVar("_T")


class Query(msgspec.Struct, forbid_unknown_fields=True):
    start: str = msgspec.field(default="", name="from")
    end: str = msgspec.field(default="", name="to")
    asset: str = ""
    rule: str = ""
    state: AlarmState = ""
    info: bool = False
    mode: str = ""
    channel: str = ""
    model: str = ""
    source: Literal["", "candidate", "status"] = ""
    limit: Annotated[int, msgspec.Meta(ge=1, le=10_000)] = 100

    def period(self, now: float = 0.0, default: float | None = None) -> tuple[float, float]:
        """With a `default`, it reaches that far back from its end. Without, it is all of time."""
        start, end = parse_period(self.start, self.end)
        if default is None:
            return timeline.EARLIEST if start is None else start, timeline.LATEST if end is None else end
        end = now if end is None else end
        return end - default if start is None else start, end


def json_answer(content: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(content), content_type="application/json", status=status)


async def csv_answer(name: str, lines: Iterable[bytes]) -> web.Response:
    plain = re.sub(r"[^\w.-]+", "_", name, flags=re.ASCII)
    headers = {"Content-Disposition": f'attachment; filename="{plain}.csv"'}
    body = await asyncio.to_thread(b"".join, lines)
    return web.Response(body=body, content_type="text/csv", charset="utf-8", headers=headers)


def read_query(request: web.Request, kind: type[_T]) -> _T:
    try:
        return msgspec.convert(dict(request.query), kind, strict=False)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(f"the query: {error}") from None


async def read_body(request: web.Request, kind: type[_T]) -> _T:
    try:
        return msgspec.json.decode(await request.read(), type=kind)
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise InputError(f"the request: {error}") from None
