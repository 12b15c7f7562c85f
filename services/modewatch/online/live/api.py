"""Version 1 of the HTTP API."""

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec
from aiohttp import web
from sqlalchemy import Connection

from modewatch.core.usage import usage_csv
from modewatch.online.history import alarms as stored_alarms
from modewatch.online.history import levels, timeline
from modewatch.online.history.evidence import stored_evidence
from modewatch.online.history.labels import label_actions, labels_in_force
from modewatch.online.history.periods import parse_period
from modewatch.online.live.access import COOKIE, Access, User
from modewatch.online.live.acting import ActionRequest, check_label, make_action
from modewatch.online.live.board import Board
from modewatch.online.live.exchange import Query, csv_answer, json_answer, read_body, read_query
from modewatch.online.live.past import Past, model_since
from modewatch.online.live.refusal import RefusalError
from modewatch.online.live.views import assets_view, similar_names
from modewatch_schemas.action import Action, Label, Unlabel
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.errors import InputError, quote

USER = web.RequestKey("user", User)
SESSION = "/api/v1/session"

_T = TypeVar("_T")
_WEEK = 7 * 86_400


class _Credentials(msgspec.Struct):
    name: str
    password: str


@dataclass
class Api:
    """`send` returns once an action is safe, and raises an InputError if it is not."""

    board: Board
    access: Access
    past: Past | None = None
    send: Callable[[Action], None] | None = None

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post(SESSION, self.log_in),
            web.delete(SESSION, self.log_out),
            web.get("/api/v1/assets", self.assets),
            web.get("/api/v1/events", self.events),
            web.get("/api/v1/alarms", self.alarms),
            web.get("/api/v1/alarms/{alarm_id}", self.alarm),
            web.get("/api/v1/alarms/{alarm_id}/recording.csv", self.recording),
            web.get("/api/v1/alarm-health", self.alarm_health),
            web.get("/api/v1/usage", self.usage),
            web.get("/api/v1/usage.csv", self.usage),
            web.get("/api/v1/levels", self.levels),
            web.get("/api/v1/actions", self.actions),
            web.post("/api/v1/actions", self.act),
        ]

    async def log_in(self, request: web.Request) -> web.Response:
        if (logins := self.access.logins) is None:
            raise RefusalError(404, "this server has no passwords; start it with --users")
        given = await read_body(request, _Credentials)
        await logins.check(given.name, given.password, self.access.address(request))
        response = json_answer({"user": given.name})
        is_secure = request.secure or request.headers.get("Origin", "").startswith("https:")
        # Lax, so that a link in a notification opens logged in. No other site's request can write.
        response.set_cookie(
            COOKIE, logins.open_session(given.name), httponly=True, samesite="Lax", secure=is_secure
        )
        return response

    async def log_out(self, request: web.Request) -> web.Response:
        if self.access.logins:
            self.access.logins.close_session(request.cookies.get(COOKIE, ""))
        response = json_answer({"user": None})
        response.del_cookie(COOKIE)
        return response

    async def assets(self, request: web.Request) -> web.Response:
        models = await self.past.ask_briefly(timeline.live_models) if self.past else None
        fleet = assets_view(self.board)
        return json_answer(
            [each | {"model_since": model_since(each["asset"], each, models or {})} for each in fleet]
        )

    async def events(self, request: web.Request) -> web.Response:
        query = read_query(request, Query)
        asset, period = self.known_asset(query.asset), query.period()
        found = await self.ask(lambda database: timeline.newest_events(database, asset, *period, query.limit))
        return json_answer([event for event, _ in found])

    async def alarms(self, request: web.Request) -> web.Response:
        query = read_query(request, Query)
        start, end = query.period()
        if self.past is None:
            return json_answer(self.raised_alarms(query))

        def listed(database: Connection) -> list[dict[str, Any]]:
            only: dict[str, Any] = {key: getattr(query, key) for key in ("asset", "rule", "state", "info")}
            found = stored_alarms.newest_alarms(database, start, end, query.limit, **only)
            taken = stored_alarms.actions_on(database, [alarm.alarm_id for alarm, *_ in found])
            return self._alarm_views([(raising, clearing) for raising, clearing, _ in found], taken)

        return json_answer(await self.ask(listed))

    async def alarm(self, request: web.Request) -> web.Response:
        return json_answer(await self.alarm_view(*await self._known_alarm(request.match_info["alarm_id"])))

    async def recording(self, request: web.Request) -> web.Response:
        alarm, _ = await self._known_alarm(request.match_info["alarm_id"])
        evidence, _ = await self.ask(lambda database: stored_evidence(database, alarm.alarm_id))
        if evidence is None:
            raise RefusalError(404, "no signals are kept for this alarm")
        return await csv_answer(f"{alarm.asset}-{alarm.rule}-{alarm.raised_at:.0f}", evidence.signals.csv())

    async def alarm_health(self, request: web.Request) -> web.Response:
        now = self.board.clock()
        period = read_query(request, Query).period(now, _WEEK)
        return json_answer(
            await self.ask(lambda database: stored_alarms.alarm_health(database, *period, now))
        )

    async def usage(self, request: web.Request) -> web.Response:
        query, now = read_query(request, Query), self.board.clock()
        start, end = parse_period(query.start, query.end)
        found = await self.ask(
            lambda database: timeline.usage(database, start, end, now, query.asset or None)
        )
        if request.path.endswith(".csv"):
            return await csv_answer("usage", usage_csv(found))
        rows = [
            (asset, mode, each) for asset, modes in found for mode, each in sorted(modes.items()) if any(each)
        ]
        return json_answer([{"asset": asset, "mode": mode, **each._asdict()} for asset, mode, each in rows])

    async def levels(self, request: web.Request) -> web.Response:
        query = read_query(request, Query)
        asset, period = self.known_asset(query.asset), query.period(self.board.clock(), 8 * _WEEK)

        def compared(database: Connection) -> dict[str, Any]:
            offered = levels.choices(database, asset)
            mode = query.mode or next(iter(offered["modes"]), "")
            channel = query.channel or next(iter(offered["channels"]), "")
            chosen = {"asset": asset, "mode": mode, "channel": channel}
            return offered | chosen | levels.peer_levels(database, asset, mode, channel, *period)

        return json_answer(await self.ask(compared))

    async def actions(self, request: web.Request) -> web.Response:
        query = read_query(request, Query)
        start, end = query.period()
        found = self.actions_in_memory(query)
        if self.past:
            found += await self.ask(
                lambda db: stored_alarms.newest_actions(db, start, end, query.limit, query.asset)
            )
        return json_answer(_latest_first(found)[: query.limit])

    async def act(self, request: web.Request) -> web.Response:
        user = request[USER]
        if user.name is None or self.send is None:
            raise RefusalError(403, "this page is read-only; to act, start it with --users or --user-header")
        if user.role != "operator":
            raise RefusalError(403, f"{user.name} is a viewer, and only an operator can act")
        asked = await read_body(request, ActionRequest)
        alarm = (await self._known_alarm(asked.alarm_id, briefly=True))[0] if asked.alarm_id else None
        if asked.type == "label" and alarm and asked.stretches is None:
            asked.stretches = [await self.ask(lambda database: timeline.alarm_stretch(database, alarm))]
        action = make_action(asked, alarm, user.name, self.board.clock())
        self.known_asset(action.asset)
        if isinstance(action, Label | Unlabel):
            await self._check_labelling(action)
        try:
            await asyncio.to_thread(self.send, action)
        except InputError as error:
            raise RefusalError(503, f"the action may not have been recorded: {error}") from None
        self.board.take(action, action.time)
        return json_answer(action, status=201)

    def recent_actions(self) -> list[Action]:
        """The store may not have the latest yet."""
        with self.board.lock:
            return list(self.board.actions.values())

    async def _check_labelling(self, action: Label | Unlabel) -> None:
        if self.past is None:
            raise RefusalError(404, "labels are kept in the history; start this server with --store")
        if isinstance(action, Label):
            check_label(action, self.board.assets[action.asset].time)
            return
        taken = await self.ask(lambda database: label_actions(database, action.asset)) + self.recent_actions()
        if not any(
            (label.id, label.asset) == (action.label_id, action.asset) for label in labels_in_force(taken)
        ):
            raise RefusalError(
                404, f"{quote(action.asset)} has no label with the id {quote(action.label_id)}"
            )

    async def ask(self, question: Callable[[Connection], _T]) -> _T:
        if self.past is None:
            raise RefusalError(404, "this server keeps no history; start it with --store")
        return await self.past.ask(question)

    def raised_alarms(self, query: Query) -> list[dict[str, Any]]:
        """Without a history, only the alarms that are up are known."""
        start, end = query.period()
        with self.board.lock:
            raised = [alarm for asset in self.board.assets.values() for alarm in asset.alarms]
        chosen: list[tuple[Alarm, Alarm | None]] = [
            (alarm, None)
            for alarm in sorted(raised, key=lambda alarm: -alarm.raised_at)
            if start <= alarm.raised_at < end and query.state != "cleared"
            if query.asset in ("", alarm.asset) and query.rule in ("", alarm.rule)
            if query.info or alarm.severity != "info"
        ]
        return self._alarm_views(chosen[: query.limit], [])

    def actions_in_memory(self, query: Query) -> list[Action]:
        start, end = query.period()
        found = (each for each in self.recent_actions() if start <= each.time < end)
        return _latest_first(each for each in found if query.asset in ("", each.asset))[: query.limit]

    def known_asset(self, name: str) -> str:
        if not name:
            raise InputError("name an asset")
        if name not in self.board.assets:
            close = similar_names(self.board, name)
            raise RefusalError(
                404,
                f"no asset is named {quote(name)}"
                + "".join(f"; did you mean {quote(each)}?" for each in close[:1]),
            )
        return name

    async def find_alarm(self, alarm_id: str, *, briefly: bool) -> tuple[Alarm, Alarm | None] | None:
        """One that is up can be seen, and acted on, while the history is down or behind."""
        with self.board.lock:
            raised = next(filter(None, (asset.alarm(alarm_id) for asset in self.board.assets.values())), None)
        stored = None
        if self.past:
            ask = self.past.ask_briefly if briefly or raised else self.past.ask
            stored = await ask(lambda database: stored_alarms.find_alarm(database, alarm_id))
        return stored or (None if raised is None else (raised, None))

    async def _known_alarm(self, alarm_id: str, *, briefly: bool = False) -> tuple[Alarm, Alarm | None]:
        if (found := await self.find_alarm(alarm_id, briefly=briefly)) is None:
            raise RefusalError(404, f"no alarm has the id {quote(alarm_id)}")
        return found

    async def alarm_view(self, raising: Alarm, clearing: Alarm | None) -> dict[str, Any]:
        ids, stored = [raising.alarm_id], None
        if self.past:
            stored = await self.past.ask_briefly(lambda database: stored_alarms.actions_on(database, ids))
        taken = _latest_first([*(stored or ()), *self.board.actions_on.get(raising.alarm_id, ())])
        return stored_alarms.alarm_view(raising, clearing, taken) | {"actions": taken}

    def _alarm_views(
        self, pairs: list[tuple[Alarm, Alarm | None]], stored: list[Action]
    ) -> list[dict[str, Any]]:
        taken = {alarm.alarm_id: list(self.board.actions_on.get(alarm.alarm_id, ())) for alarm, _ in pairs}
        for action in stored:
            taken[getattr(action, "alarm_id", "")].append(action)
        return [
            stored_alarms.alarm_view(raising, clearing, taken[raising.alarm_id])
            for raising, clearing in pairs
        ]


def _latest_first(actions: Iterable[Action]) -> list[Action]:
    return sorted({action.id: action for action in actions}.values(), key=lambda action: -action.time)
