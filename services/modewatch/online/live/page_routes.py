"""The routes that only the page uses. They change with it."""

from typing import Any

from aiohttp import web

from modewatch.online.live.access import COOKIE
from modewatch.online.live.alarm_page import alarm_details
from modewatch.online.live.api import USER, Api, json_answer, read_query
from modewatch.online.live.past import LONGEST_STRIP, asset_past, strips
from modewatch.online.live.views import Question, asset_view, banners, fleet_view, similar_names


class PageRoutes:
    def __init__(self, api: Api) -> None:
        self._api, self._board, self._past = api, api.board, api.past

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/page/status", self.status),
            web.get("/page/fleet", self.fleet),
            web.get("/page/asset", self.asset),
            web.get("/page/similar", self.similar),
            web.get("/page/alarm", self.alarm_page),
        ]

    async def status(self, request: web.Request) -> web.Response:
        return json_answer(banners(self._board) | self._setting(request))

    async def fleet(self, request: web.Request) -> web.Response:
        question = read_query(request, Question)
        span = question.span = min(question.span or self._board.span, LONGEST_STRIP)
        view = fleet_view(self._board, question)
        if self._past and span > self._board.span:
            rows = view["rows"]
            view["rows"] = await self._past.ask_briefly(lambda database: strips(database, rows, span)) or rows
        return json_answer(view | self._setting(request))

    async def asset(self, request: web.Request) -> web.Response:
        question, board = read_query(request, Question), self._board
        if (view := asset_view(board, question)) is None or self._past is None:
            return json_answer(view)
        with board.lock:
            recent = board.assets[question.asset].trace.copy()
        span, slot = question.span or board.span, self._past.archivist.slot
        is_recent = span <= board.span and question.to is None
        completed = await self._past.ask_briefly(
            lambda database: asset_past(database, view, recent, span, slot, is_recent=is_recent)
        )
        return json_answer(completed or view)

    async def similar(self, request: web.Request) -> web.Response:
        return json_answer(similar_names(self._board, read_query(request, Question).asset))

    async def alarm_page(self, request: web.Request) -> web.Response:
        """An alarm that is not known is an answer, and no error: a link may be older than the history."""
        alarm_id, view = request.query.get("alarm", ""), None
        if found := await self._api.find_alarm(alarm_id, briefly=True):
            view = await self._api.alarm_view(*found)
            state = asset_view(self._board, Question(asset=found[0].asset, span=1)) or {}
            view |= {key: state.get(key, []) for key in ("shelves", "out_of_service")}
            if self._past:
                view |= await self._past.ask_briefly(lambda database: alarm_details(database, found[0])) or {}
            with self._board.lock:
                view["palette"] = self._board.palette.places()
        return json_answer(view)

    def _setting(self, request: web.Request) -> dict[str, Any]:
        user = request[USER]
        return {
            "notes": banners(self._board)["notes"] + (self._past.notes() if self._past else []),
            "user": user.name,
            "can_act": user.role == "operator" and self._api.send is not None,
            "can_log_out": COOKIE in request.cookies,
            "has_store": self._past is not None,
        }
