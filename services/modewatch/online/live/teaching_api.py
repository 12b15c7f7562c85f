"""The routes of the API that serve a better model: labels, kinds of `unknown`, and disagreements."""

from functools import partial

from aiohttp import web
from sqlalchemy import Connection

from modewatch.online.history import labels
from modewatch.online.history.disagreements import newest_disagreements
from modewatch.online.live.exchange import Query, csv_answer, json_answer, read_query
from modewatch.online.live.lookup import Lookup


class TeachingApi:
    def __init__(self, lookup: Lookup) -> None:
        self._lookup = lookup

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/v1/labels", self.listing),
            web.get("/api/v1/labels.csv", self.ranges),
            web.get("/api/v1/labels/recording.csv", self.recording),
            web.get("/api/v1/unknowns", self.unknowns),
            web.get("/api/v1/disagreements", self.disagreements),
        ]

    async def listing(self, request: web.Request) -> web.Response:
        found = partial(self._examples, read_query(request, Query))
        return json_answer(
            await self._lookup.ask(lambda database: labels.label_rows(database, found(database)))
        )

    async def ranges(self, request: web.Request) -> web.Response:
        found = await self._lookup.ask(partial(self._examples, read_query(request, Query)))
        return await csv_answer("label-ranges", labels.ranges_csv(found.labels))

    async def recording(self, request: web.Request) -> web.Response:
        found = partial(self._examples, read_query(request, Query))
        lines = await self._lookup.ask(lambda database: list(labels.recording_csv(database, found(database))))
        return await csv_answer("labels", lines)

    async def unknowns(self, request: web.Request) -> web.Response:
        return json_answer(
            await self._lookup.ask(partial(self._lookup.unknown_groups, read_query(request, Query)))
        )

    async def disagreements(self, request: web.Request) -> web.Response:
        query = read_query(request, Query)
        period = query.period()
        return json_answer(
            await self._lookup.ask(
                lambda database: newest_disagreements(
                    database, *period, query.limit, query.asset, query.source
                )
            )
        )

    def _examples(self, query: Query, database: Connection) -> labels.Examples:
        return labels.examples(database, self._lookup.recent_actions(), query.asset, query.model)
