"""The routes that only the page uses. They change with it."""

from functools import partial
from typing import Any

from aiohttp import web
from sqlalchemy import Connection

from modewatch.online.history import excerpts
from modewatch.online.history.disagreements import disagreement_kinds
from modewatch.online.history.labels import label_actions, label_timeline, labels_in_force
from modewatch.online.history.levels import standing_out
from modewatch.online.live.access import COOKIE, USER
from modewatch.online.live.alarm_page import alarm_details, drawn_signals
from modewatch.online.live.exchange import Query, json_answer, read_query
from modewatch.online.live.lookup import Lookup
from modewatch.online.live.past import LONGEST_STRIP, asset_past, strips
from modewatch.online.live.stays import timeline
from modewatch.online.live.views import Question, asset_view, banners, fleet_view, similar_names
from modewatch_schemas.alarm import Alarm

_GROUPS_SHOWN = 8


class PageRoutes:
    def __init__(self, lookup: Lookup, *, takes_actions: bool) -> None:
        self._lookup, self._board, self._past = lookup, lookup.board, lookup.past
        self._takes_actions = takes_actions

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/page/status", self.status),
            web.get("/page/fleet", self.fleet),
            web.get("/page/asset", self.asset),
            web.get("/page/similar", self.similar),
            web.get("/page/alarm", self.alarm_page),
            web.get("/page/unknowns", self.unknowns),
            web.get("/page/disagreements", self.disagreements),
            web.get("/page/standing-out", self.standing_out),
            web.get("/page/recent", self.recent),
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
            lambda database: (
                asset_past(database, view, recent, span, slot, is_recent=is_recent)
                | self._labels(database, question.asset, view["to"] - span, view["to"])
            )
        )
        return json_answer(completed or view)

    async def similar(self, request: web.Request) -> web.Response:
        return json_answer(similar_names(self._board, read_query(request, Question).asset))

    async def alarm_page(self, request: web.Request) -> web.Response:
        """An alarm that is not known is an answer, and no error: a link may be older than the history."""
        alarm_id, view = request.query.get("alarm", ""), None
        if found := await self._lookup.find_alarm(alarm_id, briefly=True):
            view = await self._lookup.alarm_view(*found)
            state = asset_view(self._board, Question(asset=found[0].asset, span=1)) or {}
            view |= {key: state.get(key, []) for key in ("shelves", "out_of_service")}
            if self._past:
                view |= await self._past.ask_briefly(partial(self._alarm_details, found[0])) or {}
            with self._board.lock:
                view["palette"] = self._board.palette.places()
        return json_answer(view)

    async def unknowns(self, request: web.Request) -> web.Response:
        query = read_query(request, Query)

        def drawn(database: Connection) -> dict[str, Any]:
            groups = self._lookup.unknown_groups(query, database)
            for group in groups[:_GROUPS_SHOWN]:
                group["examples"] = [each | _example(database, **each) for each in group["examples"]]
            return {"groups": groups[:_GROUPS_SHOWN], "more": len(groups[_GROUPS_SHOWN:])}

        view = await self._lookup.ask(drawn)
        with self._board.lock:
            return json_answer(view | {"palette": self._board.palette.places()})

    async def disagreements(self, request: web.Request) -> web.Response:
        query = read_query(request, Query)
        period = query.period()
        return json_answer(
            await self._lookup.ask(
                lambda database: disagreement_kinds(database, *period, query.asset, query.source)
            )
        )

    async def standing_out(self, request: web.Request) -> web.Response:
        period = read_query(request, Query).period()
        return json_answer(await self._lookup.ask(lambda database: standing_out(database, *period)))

    async def recent(self, request: web.Request) -> web.Response:
        """What memory has, for while the history is down."""
        query = read_query(request, Query)
        return json_answer(
            {"alarms": self._lookup.raised_alarms(query), "actions": self._lookup.actions_in_memory(query)}
        )

    def _alarm_details(self, alarm: Alarm, database: Connection) -> dict[str, Any]:
        details = alarm_details(database, alarm)
        times = [
            alarm.raised_at,
            *(details["stretch"] or ()),
            *(details["signals"]["times"] if details["signals"] else ()),
        ]
        return details | self._labels(database, alarm.asset, min(times), max(times))

    def _labels(self, database: Connection, asset: str, start: float, end: float) -> dict[str, Any]:
        """The names that hold in a period, and those that the dialog offers."""
        recent = [action for action in self._lookup.recent_actions() if action.asset == asset]
        labels = labels_in_force(label_actions(database, asset) + recent)
        with self._board.lock:
            names = self._board.palette.modes_beside(asset) | {label.mode for label in labels}
        return {"named": timeline(label_timeline(labels, start, end), []), "mode_names": sorted(names)}

    def _setting(self, request: web.Request) -> dict[str, Any]:
        user = request[USER]
        return {
            "notes": banners(self._board)["notes"] + (self._past.notes() if self._past else []),
            "user": user.name,
            "can_act": user.role == "operator" and self._takes_actions,
            "can_log_out": COOKIE in request.cookies,
            "has_store": self._past is not None,
        }


def _example(database: Connection, asset: str, start: float, end: float) -> dict[str, Any]:
    """The stretch with twice its length on each side, as far as that is kept."""
    room = 2 * (end - start)
    met = [each for each in excerpts.coverage(database, asset) if each[0] < end and each[1] > start]
    period = max(start - room, met[0][0]), min(end + room, met[-1][1])
    signals = excerpts.joined(excerpts.kept_signals(database, asset, *period), *period)
    return {"signals": signals and drawn_signals(database, asset, signals)}
