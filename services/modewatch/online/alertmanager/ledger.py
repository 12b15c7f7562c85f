"""What one Alertmanager has yet to be told, and when. `now` is a monotonic clock throughout."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from modewatch.core.ids import stable_id
from modewatch.online.alertmanager.alerts import Alert, alert_for
from modewatch_schemas.alarm import Alarm, Severity

_URGENCY: dict[Severity, int] = {"critical": 0, "warning": 1, "info": 2}
_CLOCK_SKEW = 5.0
"""Alertmanager ignores a resolve whose end lies in its future."""


@dataclass(frozen=True)
class Pace:
    """Seconds, but for `backlog`."""

    hold: float = 75.0
    """The least that an alert fires. Keep it above Alertmanager's group_wait and group_interval."""
    renew: float = 60.0
    expiry: float = 900.0
    """How long an alert outlives its last renewal, so that a worker's restart does not resolve it."""
    retry: float = 5.0
    timeout: float = 10.0
    backlog: int = 10_000
    """The finished alarms of each severity that are kept one by one."""


class Entry(NamedTuple):
    raised: Alarm
    cleared: Alarm | None = None
    fired_at: float | None = None
    """When this run of Alertmanager first took it."""
    due: float = -math.inf
    merged: int = 0


class Ledger:
    """Holds every alarm that is up, and the finished ones until their resolve has been delivered."""

    def __init__(self, pace: Pace, page_url: str | None = None) -> None:
        self._page_url = page_url
        self._pace = pace
        self._entries: dict[str, Entry] = {}
        self._finished: Counter[Severity] = Counter()

    def take(self, alarm: Alarm) -> None:
        entry = self._entries.get(alarm.alarm_id)
        if alarm.suppressed:
            self._withdraw(alarm, entry)
        elif alarm.state == "raised":
            if entry is None or alarm.revision > entry.raised.revision:
                self._finished[alarm.severity] -= bool(entry and entry.cleared)
                self._entries[alarm.alarm_id] = Entry(alarm)
        elif entry is None:
            # Another worker fired it, so only the resolve is left to send.
            self._finish(Entry(alarm, alarm, -math.inf), may_merge=True)
        elif entry.cleared is None:
            due = -math.inf if entry.fired_at is None else entry.fired_at + self._pace.hold
            self._finish(entry._replace(cleared=alarm, due=due), may_merge=entry.fired_at is None)

    def release(self, assets: Collection[str]) -> None:
        self._entries = {
            key: entry
            for key, entry in self._entries.items()
            if entry.cleared or entry.raised.asset not in assets
        }

    def start_over(self) -> None:
        """Alertmanager keeps alerts in memory only, so after its restart each must fire anew."""
        for key, entry in self._entries.items():
            if entry.raised.state == "raised" and not (entry.cleared and entry.cleared.suppressed):
                self._entries[key] = entry._replace(fired_at=None, due=-math.inf)

    def next_due(self) -> float:
        return min((entry.due for entry in self._entries.values()), default=math.inf)

    def due(self, now: float) -> list[Entry]:
        """The most urgent come first."""
        entries = [entry for entry in self._entries.values() if entry.due <= now]
        return sorted(entries, key=lambda entry: _URGENCY[entry.raised.severity])

    def alert(self, entry: Entry, wall_time: float) -> Alert:
        # A count of merged alarms has no page.
        page_url = None if entry.merged else self._page_url
        if _is_resolve(entry):
            ended = wall_time - _CLOCK_SKEW
            return alert_for(entry.raised, entry.cleared, ended, ended, page_url)
        # A finished alarm ends by itself, should this worker not live to resolve it.
        lease = self._pace.expiry if entry.cleared is None else self._pace.hold + self._pace.timeout
        return alert_for(entry.raised, entry.cleared, wall_time, wall_time + lease, page_url)

    def confirm(self, entry: Entry, now: float) -> None:
        """Note a delivery. An entry that changed while it was on its way stays due."""
        key = entry.raised.alarm_id
        if self._entries.get(key) is not entry:
            return
        if _is_resolve(entry):
            del self._entries[key]
            self._finished[entry.raised.severity] -= 1
        else:
            wait = self._pace.renew if entry.cleared is None else self._pace.hold
            fired_at = now if entry.fired_at is None else entry.fired_at
            self._entries[key] = entry._replace(fired_at=fired_at, due=now + wait)

    def _withdraw(self, alarm: Alarm, entry: Entry | None) -> None:
        """An alert can only fire or be resolved, so one that has fired is resolved, in words that say why."""
        if entry is None or entry.cleared or alarm.revision < entry.raised.revision:
            return
        held = str(alarm.suppressed).replace("_", " ")
        why = f"Not known to have ended: it is {held}, and notifies nobody for now."
        ended = alarm if alarm.state == "cleared" else msgspec.structs.replace(alarm, summary=why)
        # It may be on its way just now, and to resolve what never fired notifies nobody.
        self._finish(entry._replace(cleared=ended, fired_at=-math.inf, due=-math.inf), may_merge=False)

    def _finish(self, entry: Entry, *, may_merge: bool) -> None:
        alarm = entry.raised
        if may_merge and self._finished[alarm.severity] >= self._pace.backlog:
            self._entries.pop(alarm.alarm_id, None)
            self._merge(alarm)
        else:
            self._entries[alarm.alarm_id] = entry
            self._finished[alarm.severity] += 1

    def _merge(self, alarm: Alarm) -> None:
        """Past the backlog's limit, one alert for each rule says how many more there were."""
        key = stable_id("merged", alarm.rule, alarm.severity, alarm.labels)
        earlier = self._entries.get(key)
        count = 1 if earlier is None else earlier.merged + 1
        summary = (
            f"Alarms of this rule that are only on the alarms topic: {count:,}. The latest: {alarm.summary}"
        )
        stand_in = msgspec.structs.replace(
            alarm, alarm_id=key, state="raised", asset="", channel=None, summary=summary
        )
        self._entries[key] = Entry(stand_in, stand_in, merged=count)
        self._finished[alarm.severity] += earlier is None


def _is_resolve(entry: Entry) -> bool:
    return entry.cleared is not None and entry.fired_at is not None
