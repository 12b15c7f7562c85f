"""What the routes look up: in memory, and in the history where there is one."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from sqlalchemy import Connection

from modewatch.online.history import alarms as stored_alarms
from modewatch.online.history.labels import label_actions, labels_in_force
from modewatch.online.history.unknowns import unknown_groups
from modewatch.online.live.board import Board
from modewatch.online.live.exchange import Query
from modewatch.online.live.past import Past
from modewatch.online.live.refusal import RefusalError
from modewatch.online.live.views import similar_names
from modewatch_schemas.action import Action
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.errors import InputError, quote

_T = TypeVar("_T")


@dataclass
class Lookup:
    board: Board
    past: Past | None

    async def ask(self, question: Callable[[Connection], _T]) -> _T:
        if self.past is None:
            raise RefusalError(404, "this server keeps no history; start it with --store")
        return await self.past.ask(question)

    def recent_actions(self) -> list[Action]:
        """The store may not have the latest yet."""
        with self.board.lock:
            return list(self.board.actions.values())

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
        return self.alarm_views(chosen[: query.limit], [])

    def actions_in_memory(self, query: Query) -> list[Action]:
        start, end = query.period()
        found = (each for each in self.recent_actions() if start <= each.time < end)
        return merged_actions(each for each in found if query.asset in ("", each.asset))[: query.limit]

    def unknown_groups(self, query: Query, database: Connection) -> list[dict[str, Any]]:
        named = labels_in_force(label_actions(database) + self.recent_actions())
        found = unknown_groups(database, named, *query.period())
        return [
            each
            for each in found
            if query.asset in ("", *each["assets"]) and query.model in ("", each["model"])
        ]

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

    async def known_alarm(self, alarm_id: str) -> tuple[Alarm, Alarm | None]:
        if (found := await self.find_alarm(alarm_id, briefly=False)) is None:
            raise RefusalError(404, f"no alarm has the id {quote(alarm_id)}")
        return found

    async def alarm_view(self, raising: Alarm, clearing: Alarm | None) -> dict[str, Any]:
        ids, stored = [raising.alarm_id], None
        if self.past:
            stored = await self.past.ask_briefly(lambda database: stored_alarms.actions_on(database, ids))
        taken = merged_actions([*(stored or ()), *self.board.actions_on.get(raising.alarm_id, ())])
        return stored_alarms.alarm_view(raising, clearing, taken) | {"actions": taken}

    def alarm_views(
        self, pairs: list[tuple[Alarm, Alarm | None]], stored: list[Action]
    ) -> list[dict[str, Any]]:
        taken = {alarm.alarm_id: list(self.board.actions_on.get(alarm.alarm_id, ())) for alarm, _ in pairs}
        for action in stored:
            taken[getattr(action, "alarm_id", "")].append(action)
        return [
            stored_alarms.alarm_view(raising, clearing, taken[raising.alarm_id])
            for raising, clearing in pairs
        ]


def merged_actions(actions: Iterable[Action]) -> list[Action]:
    """The latest first. Memory and the history may both have an action."""
    return sorted({action.id: action for action in actions}.values(), key=lambda action: -action.time)
