"""What the page remembers of one asset."""

import math
from collections import deque
from collections.abc import Set as AbstractSet
from typing import Any, NamedTuple

from modewatch.core.wording import Line, describe
from modewatch.online.live.freshness import Freshness
from modewatch.online.live.trace import Trace
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.event import Event, ModeChange, Restart, SensorChange, event_time
from modewatch_schemas.fields import UNKNOWN_MODE

SEVERITIES = ("critical", "warning", "info")

_TEXT_LETTERS = 300
_FINDINGS_KEPT = 32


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
        self.interval = "none"
        self.modes: deque[tuple[float, str]] = deque()
        self.lines: deque[Line] = deque()
        self._alarms: dict[int, Line] = {}
        self._sensors: dict[int, Line] = {}
        self._silences: AbstractSet[int] = frozenset()
        """Which of the alarms are for silence."""
        self._last_death = math.inf
        """The first sample that the sensor which died last did not give."""
        self._named: tuple[float, str | None] = (-math.inf, None)
        self._estimated: tuple[float, str | None] = (-math.inf, None)

    def take_estimate(self, estimate: Estimate, heard_at: float) -> None:
        self.freshness.beat(heard_at)
        self.trace.add(estimate)
        self.time, self.interval = estimate.time, estimate.interval
        self._estimated = estimate.time, estimate.mode
        if not self.modes and estimate.mode is not None:
            # The event that named this mode is older than what Kafka keeps, or is yet to be read.
            self.modes.append((estimate.time, estimate.mode))

    def take_event(self, event: Event, heard_at: float) -> None:
        self.freshness.hear(heard_at)
        self.time = max(self.time, event_time(event))
        line = self._note(event)
        if isinstance(event, ModeChange):
            while self.modes and self.modes[-1][0] >= event.switched_at:
                self.modes.pop()
            self.modes.append((event.switched_at, event.mode))
            self._named = event.identified_at, event.mode
        elif isinstance(event, SensorChange):
            _keep(self._sensors, event.channel, None if event.state == "ok" else line)
            self._last_death = event.since if event.state == "dead" else math.inf
        elif isinstance(event, Restart) and event.reason == "damaged_checkpoint":
            # The worker has lost these, so it will never report their end.
            self._alarms = {key: each for key, each in self._alarms.items() if each.time >= event.time}
            self._sensors.clear()

    def take_alarm(self, alarm: Alarm) -> None:
        """An alarm is no sign of life: one of them says that there is none."""
        line = self._note(alarm)
        _keep(self._alarms, alarm.alarm_id, line if alarm.state == "raised" else None)
        if alarm.kind == "silent":
            self._silences = {*self._silences, hash(alarm.alarm_id)} & self._alarms.keys()

    def trim(self, allowance: Allowance) -> None:
        self.trace.trim(allowance.trace_bytes)
        for history, most in ((self.modes, allowance.stretches), (self.lines, allowance.lines)):
            while len(history) > most:
                history.popleft()

    @property
    def mode(self) -> str | None:
        return (self._named if self._named[0] >= self._estimated[0] else self._estimated)[1]

    @property
    def alarms(self) -> list[Line]:
        """Those that are raised: the worst first, and of those the newest."""
        return sorted(self._alarms.values(), key=lambda line: (SEVERITIES.index(line.kind), -line.time))

    @property
    def doubts(self) -> list[str]:
        """What is amiss, whether or not a rule makes an alarm of it."""
        unknown = ["fits none of its modes"] if self.mode == UNKNOWN_MODE else []
        return unknown + [line.text for line in self._sensors.values()]

    def time_without_readings(self) -> float:
        """How long before the newest sample the readings ended, while a silence alarm is up.

        Samples that are all null keep estimates coming, and those must not pass for fresh data.
        """
        raised = [self._alarms[key].time for key in self._silences if key in self._alarms]
        if not raised or self.time < min(raised):
            return 0.0
        return self.time - min(self._last_death, *raised)

    def time_in_mode(self) -> float | None:
        if self.modes and self.modes[-1][1] == self.mode:
            return max(0.0, self.time - self.modes[-1][0])
        return None

    def timeline(self, since: float) -> dict[str, list[Any]]:
        """The modes from `since` up to the newest sample, with nothing where no data came."""
        pieces, end = [], self.time
        holes = [hole for hole in self.trace.holes if hole[1] > since]
        for start, mode in reversed(self.modes):
            for hole_start, hole_end in reversed(holes):
                if hole_start < end and hole_end > start:
                    pieces.append((hole_end, end, mode))
                    end = hole_start
            pieces.append((start, end, mode))
            end = min(start, end)
            if end <= since:
                break
        shown = [piece for piece in reversed(pieces) if piece[1] > piece[0]]
        return {key: [piece[i] for piece in shown] for i, key in enumerate(("starts", "ends", "modes"))}

    def _note(self, message: Event | Alarm) -> Line:
        line = describe(message)
        self.lines.append(line := line._replace(text=line.text[:_TEXT_LETTERS]))
        return line


def _keep(findings: dict[int, Line], name: str, line: Line | None) -> None:
    """Hold a finding under its name, or end it. Past the cap the mildest and oldest goes."""
    findings.pop(key := hash(name), None)
    if line is not None:
        findings[key] = line
    if len(findings) > _FINDINGS_KEPT:
        del findings[
            max(findings, key=lambda each: (findings[each].kind == "info", findings[each].kind != "critical"))
        ]
