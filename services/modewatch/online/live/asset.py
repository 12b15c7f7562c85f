"""What the page remembers of one asset."""

import math
from collections import deque
from typing import NamedTuple

import msgspec

from modewatch.core.alarms.suppression import Suppressions
from modewatch.core.usage import Outage
from modewatch.core.wording import is_unix_time
from modewatch.online.lapses import RETIRED, ended_by
from modewatch.online.live.freshness import Freshness
from modewatch.online.live.lines import Entry, entry
from modewatch.online.live.stays import Stays
from modewatch.online.live.trace import Trace
from modewatch_schemas.action import Action, Retire
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.event import (
    CALIBRATION_TROUBLE,
    CalibrationChange,
    Disagreement,
    Drift,
    Event,
    ModeChange,
    Restart,
    SensorChange,
    Unwatched,
    event_time,
)
from modewatch_schemas.fields import UNKNOWN_MODE

SEVERITIES = ("critical", "warning", "info")

_TEXT_LETTERS = 1000
_FINDINGS_KEPT = 32
_NO_DATA = ("unwatched", "no_data")
_RETIRING_SECONDS = 30.0
"""Data that was on its way when the asset was retired does not bring it back."""


class Allowance(NamedTuple):
    """How much history one asset may keep."""

    trace_bytes: int
    stretches: int
    lines: int


class Asset:
    """Events, alarms and estimates come by different topics, so they are kept apart and joined when shown."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.time = -math.inf
        """The newest sample that is known of."""
        self.freshness = Freshness()
        self.trace = Trace()
        self.stays = Stays()
        self.lines: deque[Entry] = deque()
        self.suppressions = Suppressions()
        self.interval = "none"
        self.model: str | None = None
        self.model_since: float | None = None
        self.calibration: str | None = None
        self.has_estimates = False
        self._alarms: dict[str, Alarm] = {}
        self._findings: dict[tuple[str, ...], Entry] = {}
        """What is amiss by the events, such as a dead sensor, under its kind and subject."""
        self._last_death = math.inf
        """The first sample that the sensor which died last did not give."""
        self._named: tuple[float, str | None] = (-math.inf, None)
        self._estimated: tuple[float, str | None] = (-math.inf, None)
        self._estimated_at = self._retired_at = -math.inf

    def take_estimate(self, estimate: Estimate, heard_at: float) -> None:
        self.freshness.beat(heard_at, estimate.time, estimate.every)
        self.trace.add(estimate)
        if estimate.mode is not None:
            self.stays.see(estimate.time, estimate.mode)
        # After a start from the history, older ones are read again for the charts alone.
        if heard_at < self._estimated_at and estimate.time < self.time:
            return
        self.time, self.interval, self.has_estimates = estimate.time, estimate.interval, True
        if self.model not in (None, estimate.model):
            self.model_since = estimate.time
        self.model, self.calibration = estimate.model, estimate.calibration
        self._estimated, self._estimated_at = (estimate.time, estimate.mode), heard_at

    def take_event(self, event: Event, heard_at: float) -> None:
        self.lines.append(line := entry(event, heard_at))
        sampled, (causes, ended_at) = event_time(event), ended_by(event)
        self.stays.end_lapses(causes, ended_at)
        for cause in causes:
            self._findings.pop(("unwatched", cause), None)
        match event:
            case ModeChange():
                self.stays.switch(event)
                self._named = event.identified_at, event.mode
            case SensorChange():
                self._find(("sensor", event.channel), line, event.state != "ok")
                self._last_death = event.since if event.state == "dead" else math.inf
            case Drift():
                self._find(("drift", event.mode, event.channel), line, not event.ended)
            case CalibrationChange():
                self._find(("calibration",), line, event.state in CALIBRATION_TROUBLE)
            case Disagreement():
                self._find(("disagreement", event.source), line, event.until is None)
            case Restart():
                self._restart(event, heard_at)
            case Unwatched():
                self.stays.lapse(event.cause, event.since, event.until)
                self._find(("unwatched", event.cause), line, event.until is None)
                if event.until is None and event.cause in ("no_data", "unusable"):
                    # It says when the readings ended, and is itself no sign of life.
                    sampled, heard_at = event.since, heard_at - (event.time - event.since)
        # An estimate that was published later knows better, as the clock may have gone back since.
        if heard_at >= self._estimated_at:
            self.time = max(self.time, sampled)
        self.freshness.hear(heard_at)

    def take_alarm(self, alarm: Alarm, heard_at: float) -> None:
        """An alarm is no sign of life: one of them says that there is none."""
        known = self._alarms.pop(alarm.alarm_id, None)
        if alarm.state == "cleared" or not alarm.revision:
            self.lines.append(entry(alarm, heard_at))
        if alarm.state == "raised":
            self._alarms[alarm.alarm_id] = known if known and known.revision > alarm.revision else _cut(alarm)
        elif alarm.kind == "silent":
            self.stays.lapse("silent", alarm.raised_at, alarm.time)
        if len(self._alarms) > _FINDINGS_KEPT:
            mildest = max(self._alarms.values(), key=lambda each: SEVERITIES.index(each.severity))
            del self._alarms[mildest.alarm_id]

    def take_action(self, action: Action) -> None:
        self.suppressions.take(action)
        if isinstance(action, Retire):
            self._retired_at = max(self._retired_at, action.time)
            self.stays.end_lapses([key[1] for key in self._findings if key[0] == "unwatched"], action.time)
            if action.time >= self.time - _RETIRING_SECONDS:
                self.stays.lapse(RETIRED, action.time, None)
                self._findings.clear()
            self.suppressions = Suppressions()

    def trim(self, allowance: Allowance) -> None:
        self.trace.trim(allowance.trace_bytes)
        self.stays.trim(allowance.stretches)
        while len(self.lines) > allowance.lines:
            self.lines.popleft()

    @property
    def mode(self) -> str | None:
        return (self._named if self._named[0] >= self._estimated[0] else self._estimated)[1]

    @property
    def is_retired(self) -> bool:
        """Until it sends again."""
        heard_at = self.time if is_unix_time(self.time) else math.inf
        heard_at = min(heard_at, self.freshness.heard_at or 0)
        return heard_at <= self._retired_at + _RETIRING_SECONDS

    @property
    def alarms(self) -> list[Alarm]:
        """Those that are raised: the worst first, and of those the newest. The suppressed come last."""
        return sorted(
            self._alarms.values(),
            key=lambda alarm: (bool(alarm.suppressed), SEVERITIES.index(alarm.severity), -alarm.time),
        )

    def alarm(self, alarm_id: str) -> Alarm | None:
        return self._alarms.get(alarm_id)

    def findings(self, kind: str) -> list[str]:
        return [line.text for key, line in self._findings.items() if key[0] == kind]

    @property
    def doubts(self) -> list[str]:
        """What is amiss, whether or not a rule makes an alarm of it. Having no data is told by its age."""
        unknown = ["fits none of its modes"] if self.mode == UNKNOWN_MODE else []
        found = self._findings.items()
        return unknown + [line.text for key, line in found if key[0] != "disagreement" and key != _NO_DATA]

    @property
    def has_no_data(self) -> bool:
        """By the worker's word."""
        return _NO_DATA in self._findings

    def outages(self) -> list[Outage]:
        return self.stays.outages(self.trace.holes)

    def time_without_readings(self) -> float:
        """How long before the newest sample the readings ended, while a silence alarm is up.

        Samples that are all null keep estimates coming, and those must not pass for fresh data.
        """
        raised = [alarm.time for alarm in self._alarms.values() if alarm.kind == "silent"]
        if not raised or self.time < min(raised):
            return 0.0
        return self.time - min(self._last_death, *raised)

    def _restart(self, event: Restart, heard_at: float) -> None:
        if event.reason == "damaged_checkpoint":
            # The worker has lost these, so it will never report their end.
            self._alarms = {key: alarm for key, alarm in self._alarms.items() if alarm.time >= event.time}
            self._findings.clear()
        elif event.reason == "clock_went_back":
            self.stays.go_back(event.time)
            self._named = event.time, self._named[1]
            if heard_at >= self._estimated_at:
                self.time, self._estimated = event.time, (event.time, self._estimated[1])

    def _find(self, key: tuple[str, ...], line: Entry, holds: bool) -> None:
        self._findings.pop(key, None)
        if holds:
            self._findings[key] = line
        if len(self._findings) > _FINDINGS_KEPT:
            del self._findings[next(iter(self._findings))]


def _cut(alarm: Alarm) -> Alarm:
    """So that no message can take much memory."""
    return msgspec.structs.replace(
        alarm,
        summary=alarm.summary[:_TEXT_LETTERS],
        advice=alarm.advice and alarm.advice[:_TEXT_LETTERS],
        labels={},
        channels=None,
    )
