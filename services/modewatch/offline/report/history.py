"""What the report keeps of a replay."""

from collections import Counter
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from modewatch.offline.backtest.backtest import Backtest
from modewatch.offline.backtest.bridging import LONGEST_BRIDGE
from modewatch.offline.backtest.run import Step
from modewatch.offline.recordings.recording import label_codes
from modewatch.offline.report.envelope import Envelope
from modewatch.offline.report.stretches import Stretches
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.event import Event, ModeChange, event_time
from modewatch_schemas.fields import UNKNOWN_MODE


class Budget(NamedTuple):
    """How much a page may hold of one asset."""

    cells: int = 750_000
    listed: int = 10_000
    """Of each type of event, and of each rule's alarms."""
    routine_close_ups: bool = True
    """Whether a switch between two known modes keeps every sample round it."""

    @classmethod
    def in_a_fleet_of(cls, assets: int) -> "Budget":
        share = min(assets, MOST_PAGES)
        return cls(cls().cells // share, max(cls().listed // (2 * share), 100), routine_close_ups=False)


MOST_PAGES = 60
"""In a larger fleet's report, only the oddest assets have a page of their own."""
_FEWEST_POINTS, _MOST_POINTS = 1_000, 60_000


class History:
    """The envelope's rows are the channels, the states, the states' lower ends, and their upper ends."""

    def __init__(self, backtest: Backtest, budget: Budget) -> None:
        watch, recording = backtest.watch, backtest.recording
        quality, self.budget = recording.quality, budget
        self._channels, self._states = len(watch.channels), len(watch.model.states)
        points = min(
            max(budget.cells // (2 * self._channels + 4 * self._states), _FEWEST_POINTS), _MOST_POINTS
        )
        # Samples that are not thinned need neither two extremes nor close-ups.
        if quality.samples <= min(2 * budget.cells / (self._channels + 3 * self._states), 2 * _MOST_POINTS):
            points = quality.samples
        too_gappy = quality.gaps > points / 4 and quality.samples > points
        shortest_gap = 4 * (recording.end - recording.start) / points if too_gappy else 0.0
        self.envelope = Envelope(quality.samples, points, recording.period, shortest_gap)
        # Drawn or not, a few absent samples do not end a stay.
        gap = max(self.envelope.gap, (LONGEST_BRIDGE + 2) * recording.period)
        self.modes = Stretches(recording.period, gap)
        self.truth = Stretches(recording.period, gap)
        self.events: list[Event] = []
        self.raised: list[Alarm] = []
        self.cleared_at: dict[str, float | None] = {}
        self.unlisted = 0
        self._listed: Counter[Hashable] = Counter()
        self._mode_names = [watch.mode_names[index] for index in range(UNDECIDED, len(watch.model.modes))]
        self._labels = [*recording.labels[-1], None] if backtest.has_truth else None

    def take(self, step: Step) -> None:
        times, channels = step.times, self._channels
        samples = np.full((1 + channels + 3 * self._states, len(times)), np.nan)
        samples[0], samples[1 : 1 + channels] = times, step.values[:channels]
        if (rows := step.estimates) is not None:
            used = slice(len(times) - len(rows.mode), None)
            samples[1 + channels :, used] = np.hstack([rows.state, rows.lo, rows.hi]).T
            self.modes.add(times[used], rows.mode - UNDECIDED, self._mode_names)
        if self._labels is not None:
            self.truth.add(times, label_codes(step.values[-1]), self._labels)
        self._note_events(step.events)
        self._note_alarms(step.alarms)
        self.envelope.add(samples)

    def finish(self) -> None:
        pass

    def _note_events(self, events: list[Event]) -> None:
        for event in events:
            routine = isinstance(event, ModeChange) and UNKNOWN_MODE not in (event.previous, event.mode)
            if self._has_room((type(event), routine)):
                self.events.append(event)
                time = event_time(event)
                if self.budget.routine_close_ups or not routine:
                    start = event.switched_at if isinstance(event, ModeChange) else time
                    self.envelope.mark(start, time, routine=routine)

    def _note_alarms(self, alarms: list[Alarm]) -> None:
        for alarm in alarms:
            if alarm.alarm_id in self.cleared_at:
                self.cleared_at[alarm.alarm_id] = alarm.time
            elif alarm.state == "raised" and not _repeats_an_event(alarm) and self._has_room(alarm.rule):
                self.raised.append(alarm)
                self.cleared_at[alarm.alarm_id] = None
                self.envelope.mark(alarm.time, alarm.time)

    def _has_room(self, kind: Hashable) -> bool:
        self._listed[kind] += 1
        self.unlisted += self._listed[kind] > self.budget.listed
        return self._listed[kind] <= self.budget.listed


def _repeats_an_event(alarm: Alarm) -> bool:
    return (alarm.rule, alarm.severity) == ("mode_change", "info")
