"""The demo's score: its events and alarms against what the simulator did."""

from bisect import bisect_right
from collections import deque
from dataclasses import dataclass, field

from modewatch.demo.cast import CAST, DUTIES, Role
from modewatch.demo.machines import Take
from modewatch.simulation.score import Truth, score_events
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.event import Event, ModeChange

RECENT_SECONDS = 6.0
"""What began this close to the end, and has not been reported, is counted apart from what was missed."""

_DELAYS_KEPT = 10_000
_STRETCHES_KEPT = 100


@dataclass
class Figures:
    happened: int = 0
    found: int = 0
    recent: int = 0
    false: int = 0
    delays: deque[float] = field(default_factory=lambda: deque(maxlen=_DELAYS_KEPT))

    @property
    def missed(self) -> int:
        return self.happened - self.found - self.recent


class _Account:
    """One asset's truth and reports. Old ones are scored and dropped, so that a demo can run for ever."""

    def __init__(self, role: Role, switches: Figures) -> None:
        self.role, self.switches, self.faults = role, switches, Figures()
        self._period = 0.0
        self._modes, self._events = Truth(), list[ModeChange]()
        self._fault = Truth()
        self._alarmed_for: float | None = None

    def note_truth(self, take: Take) -> None:
        rule, times, modes = self.role.rule, take.truth.times, take.truth.modes
        self._period = take.truth.model.sample_period
        self._modes.extend(times, modes)
        if rule:
            known = len(self._fault.modes)
            self._fault.extend(times, [rule if take.troubled or mode == rule else "" for mode in modes])
            self.faults.happened += self._fault.modes[known:].count(rule)
            del self._fault.starts[:-_STRETCHES_KEPT], self._fault.modes[:-_STRETCHES_KEPT]

    def note_event(self, event: ModeChange) -> None:
        self._events.append(event)
        if (stretch := self._stretch(self._modes, event.identified_at)) > _STRETCHES_KEPT:
            self._settle(stretch)

    def note_alarm(self, alarm: Alarm) -> bool:
        """Return whether it is the first alarm for a fault that was there at its time."""
        stretch = self._stretch(self._fault, alarm.time)
        if stretch < 0 or self._fault.modes[stretch] != alarm.rule:
            return False
        if (began := self._fault.starts[stretch]) == self._alarmed_for:
            return False
        self._alarmed_for = began
        self.faults.found += 1
        self.faults.delays.append(alarm.time - began)
        return True

    def close(self, end: float) -> None:
        modes, fault = self._modes, self._fault
        last = len(modes.starts) - 1
        if last > 0 and end - modes.starts[last] < RECENT_SECONDS:
            named = (
                event.mode for event in self._events if self._stretch(modes, event.identified_at) == last
            )
            self.switches.recent += modes.modes[last] not in named
        if fault.modes and fault.modes[-1] and fault.starts[-1] != self._alarmed_for:
            self.faults.recent += end - fault.starts[-1] < RECENT_SECONDS
        self._settle(last + 1)

    def _settle(self, stretches: int) -> None:
        """Score the first stretches. The last of them stays, as the mode that the next switch leaves."""
        modes, figures = self._modes, self.switches
        over = [event for event in self._events if self._stretch(modes, event.identified_at) < stretches]
        score = score_events(Truth(modes.starts[:stretches], modes.modes[:stretches]), over, self._period)
        figures.happened += score.switches
        figures.found += score.found
        figures.false += score.false
        figures.delays.extend(score.delays)
        del self._events[: len(over)], modes.starts[: stretches - 1], modes.modes[: stretches - 1]

    def _stretch(self, truth: Truth, time: float) -> int:
        return bisect_right(truth.starts, time + self._period / 2) - 1


class Scorecard:
    """Give it the truth of a step before what was reported of that step, and `close` it once."""

    def __init__(self) -> None:
        self.switches = {kind: Figures() for kind in DUTIES}
        self._accounts = {role.asset: _Account(role, self.switches[role.kind]) for role in CAST}
        self.faults = [(each.role, each.faults) for each in self._accounts.values() if each.role.rule]
        self.false_alarms = 0
        self.samples = 0

    def note_truth(self, take: Take) -> None:
        self._accounts[take.role.asset].note_truth(take)
        self.samples += 0 if take.window is None else len(take.truth.stretch.y)

    def note_report(self, report: Event | Alarm) -> None:
        account = self._accounts[report.asset]
        if isinstance(report, ModeChange):
            account.note_event(report)
        elif isinstance(report, Alarm) and report.state == "raised" and not report.revision:
            self.false_alarms += not account.note_alarm(report)

    def close(self, end: float) -> None:
        for account in self._accounts.values():
            account.close(end)
