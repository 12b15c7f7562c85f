"""Watch the fleet in this process, with the monitors that a worker runs."""

import time
from queue import SimpleQueue

import msgspec

from modewatch.config.fleet_file import LoadedFleet
from modewatch.core.alarms.messages import clearing
from modewatch.core.monitor.monitor import Monitor
from modewatch.core.monitor.outcome import Outcome
from modewatch.demo.cast import CAST
from modewatch.online.broker.connection import Topics
from modewatch.online.history.log import MemoryLog
from modewatch.online.live.board import Board
from modewatch.online.published import Message
from modewatch_schemas.action import Action, Retire
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.event import Event
from modewatch_schemas.window import Window, encode_window

Report = Event | Alarm

_RECORDS_KEPT = 20_000
"""Five minutes of the fleet's windows."""


class InProcess:
    """`log` takes the place of Kafka, for the history."""

    topics = Topics(*Topics._fields)

    def __init__(self, fleet: LoadedFleet, board: Board) -> None:
        self._board = board
        watches = {role.asset: fleet.watch_for(role.asset) for role in CAST}
        self._monitors = {asset: Monitor(watch, asset) for asset, watch in watches.items() if watch}
        self._heard_at = dict.fromkeys(self._monitors, 0.0)
        self._actions: SimpleQueue[Action] = SimpleQueue()
        self._log = MemoryLog(_RECORDS_KEPT)

    def open_log(self) -> MemoryLog:
        return self._log

    def send(self, action: Action) -> None:
        """From the page's thread."""
        self._publish(self.topics.actions, action, time.time())
        self._actions.put(action)

    def watch(self, windows: list[Window], elapsed: float) -> list[Report]:
        """Silence is timed by the simulation, so a busy computer changes no result."""
        now, outcomes = time.time(), self._obey()
        # A machine that was retired is switched off too.
        for window in (window for window in windows if window.asset in self._monitors):
            self._log.append(self.topics.windows, window.asset, encode_window(window, "float64"), now)
            outcomes.append(self._monitors[window.asset].process(window))
            self._heard_at[window.asset] = elapsed
        for asset, monitor in self._monitors.items():
            if (quiet := elapsed - self._heard_at[asset]) >= monitor.quiet_limit:
                outcomes.append(monitor.tick(quiet))
            if now >= monitor.suppression_changes_at:
                outcomes.append(monitor.pass_time(now))
        for outcome in outcomes:
            for topic, messages in (
                (self.topics.events, outcome.events),
                (self.topics.alarms, outcome.alarms),
                (self.topics.estimates, outcome.estimates()),
            ):
                for message in messages:
                    self._publish(topic, message, now)
        return [each for outcome in outcomes for each in (*outcome.events, *outcome.alarms)]

    def finish(self) -> list[Report]:
        """Nothing is ever on its way."""
        return []

    def _obey(self) -> list[Outcome]:
        outcomes = []
        while not self._actions.empty():
            if monitor := self._monitors.get((action := self._actions.get()).asset):
                outcomes.append(monitor.act(action))
                if isinstance(action, Retire):
                    alarms = self._monitors.pop(action.asset).active_alarms()
                    outcomes.append(
                        Outcome(alarms=[clearing(each, action.time, "was retired") for each in alarms])
                    )
        return outcomes

    def _publish(self, topic: str, message: Message, now: float) -> None:
        self._log.append(topic, message.asset, msgspec.json.encode(message), now)
        self._board.take(message, now)
