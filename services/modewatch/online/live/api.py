"""Version 1 of the HTTP API."""

import asyncio
from collections.abc import Callable
from typing import Any

import msgspec
from aiohttp import web
from sqlalchemy import Connection

from modewatch.core.usage import usage_csv
from modewatch.online.history import alarms as stored_alarms
from modewatch.online.history import levels, timeline
from modewatch.online.history.evidence import stored_evidence
from modewatch.online.history.labels import label_actions, labels_in_force
from modewatch.online.history.periods import parse_period
from modewatch.online.live.access import COOKIE, USER, Access
from modewatch.online.live.acting import ActionRequest, check_label, make_action
from modewatch.online.live.exchange import Query, csv_answer, json_answer, read_body, read_query
from modewatch.online.live.lookup import Lookup, merged_actions
from modewatch.online.live.past import model_since
from modewatch.online.live.refusal import RefusalError
from modewatch.online.live.views import assets_view
from modewatch_schemas.action import Action, Label, Unlabel
from modewatch_schemas.errors import InputError, quote

SESSION = "/api/v1/session"

_WEEK = 7 * 86_400


class _Credentials(msgspec.Struct):
    name: str
    password: str


class Api:
    """`send` returns once an action is safe, and raises an InputError if it is not."""

    def __init__(self, lookup: Lookup, access: Access, send: Callable[[Action], None] | None) -> None:
        self._lookup, self._board, self._past = lookup, lookup.board, lookup.past
        self._access, self._send = access, send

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
        if (logins := self._access.logins) is None:
            raise RefusalError(404, "this server has no passwords; start it with --users")
        given = await read_body(request, _Credentials)
        await logins.check(given.name, given.password, self._access.address(request))
        response = json_answer({"user": given.name})
        is_secure = request.secure or request.headers.get("Origin", "").startswith("https:")
        # Lax, so that a link in a notification opens logged in. No other site's request can write.
        response.set_cookie(
            COOKIE, logins.open_session(given.name), httponly=True, samesite="Lax", secure=is_secure
        )
        return response

    async def log_out(self, request: web.Request) -> web.Response:
        if self._access.logins:
            self._access.logins.close_session(request.cookies.get(COOKIE, ""))
        response = json_answer({"user": None})
        response.del_cookie(COOKIE)
        return response

    async def assets(self, request: web.Request) -> web.Response:
        models = await self._past.ask_briefly(timeline.live_models) if self._past else None
        fleet = assets_view(self._board)
        return json_answer(
            [each | {"model_since": model_since(each["asset"], each, models or {})} for each in fleet]
        )

    async def events(self, request: web.Request) -> web.Response:
        query = read_query(request, Query)
        asset, period = self._lookup.known_asset(query.asset), query.period()
        found = await self._lookup.ask(
            lambda database: timeline.newest_events(database, asset, *period, query.limit)
        )
        return json_answer([event for event, _ in found])

    async def alarms(self, request: web.Request) -> web.Response:
        query = read_query(request, Query)
        start, end = query.period()
        if self._past is None:
            return json_answer(self._lookup.raised_alarms(query))

        def listed(database: Connection) -> list[dict[str, Any]]:
            only: dict[str, Any] = {key: getattr(query, key) for key in ("asset", "rule", "state", "info")}
            found = stored_alarms.newest_alarms(database, start, end, query.limit, **only)
            taken = stored_alarms.actions_on(database, [alarm.alarm_id for alarm, *_ in found])
            return self._lookup.alarm_views([(raising, clearing) for raising, clearing, _ in found], taken)

        return json_answer(await self._lookup.ask(listed))

    async def alarm(self, request: web.Request) -> web.Response:
        found = await self._lookup.known_alarm(request.match_info["alarm_id"])
        return json_answer(await self._lookup.alarm_view(*found))

    async def recording(self, request: web.Request) -> web.Response:
        alarm, _ = await self._lookup.known_alarm(request.match_info["alarm_id"])
        evidence, _ = await self._lookup.ask(lambda database: stored_evidence(database, alarm.alarm_id))
        if evidence is None:
            raise RefusalError(404, "no signals are kept for this alarm")
        return await csv_answer(f"{alarm.asset}-{alarm.rule}-{alarm.raised_at:.0f}", evidence.signals.csv())

    async def alarm_health(self, request: web.Request) -> web.Response:
        now = self._board.clock()
        period = read_query(request, Query).period(now, _WEEK)
        return json_answer(
            await self._lookup.ask(lambda database: stored_alarms.alarm_health(database, *period, now))
        )

    async def usage(self, request: web.Request) -> web.Response:
        query, now = read_query(request, Query), self._board.clock()
        start, end = parse_period(query.start, query.end)
        found = await self._lookup.ask(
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
        asset, period = self._lookup.known_asset(query.asset), query.period(self._board.clock(), 8 * _WEEK)

        def compared(database: Connection) -> dict[str, Any]:
            offered = levels.choices(database, asset)
            mode = query.mode or next(iter(offered["modes"]), "")
            channel = query.channel or next(iter(offered["channels"]), "")
            chosen = {"asset": asset, "mode": mode, "channel": channel}
            return offered | chosen | levels.peer_levels(database, asset, mode, channel, *period)

        return json_answer(await self._lookup.ask(compared))

    async def actions(self, request: web.Request) -> web.Response:
        query = read_query(request, Query)
        start, end = query.period()
        found = self._lookup.actions_in_memory(query)
        if self._past:
            found += await self._lookup.ask(
                lambda db: stored_alarms.newest_actions(db, start, end, query.limit, query.asset)
            )
        return json_answer(merged_actions(found)[: query.limit])

    async def act(self, request: web.Request) -> web.Response:
        user = request[USER]
        if user.name is None or self._send is None:
            raise RefusalError(403, "this page is read-only; to act, start it with --users or --user-header")
        if user.role != "operator":
            raise RefusalError(403, f"{user.name} is a viewer, and only an operator can act")
        asked = await read_body(request, ActionRequest)
        alarm = (await self._lookup.known_alarm(asked.alarm_id))[0] if asked.alarm_id else None
        if asked.type == "label" and alarm and asked.stretches is None:
            asked.stretches = [
                await self._lookup.ask(lambda database: timeline.alarm_stretch(database, alarm))
            ]
        action = make_action(asked, alarm, user.name, self._board.clock())
        self._lookup.known_asset(action.asset)
        if isinstance(action, Label | Unlabel):
            await self._check_labelling(action)
        try:
            await asyncio.to_thread(self._send, action)
        except InputError as error:
            raise RefusalError(503, f"the action may not have been recorded: {error}") from None
        self._board.take(action, action.time)
        return json_answer(action, status=201)

    async def _check_labelling(self, action: Label | Unlabel) -> None:
        if self._past is None:
            raise RefusalError(404, "labels are kept in the history; start this server with --store")
        if isinstance(action, Label):
            check_label(action, self._board.assets[action.asset].time)
            return
        stored = await self._lookup.ask(lambda database: label_actions(database, action.asset))
        in_force = labels_in_force(stored + self._lookup.recent_actions())
        if (action.label_id, action.asset) not in ((label.id, label.asset) for label in in_force):
            raise RefusalError(
                404, f"{quote(action.asset)} has no label with the id {quote(action.label_id)}"
            )
