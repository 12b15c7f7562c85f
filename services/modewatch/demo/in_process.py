"""Watch the fleet in this process, with the monitors that a worker runs."""

import time

from modewatch.config.fleet_file import LoadedFleet
from modewatch.core.monitor.monitor import Monitor
from modewatch.demo.cast import CAST
from modewatch.online.live.board import Board
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.event import Event
from modewatch_schemas.window import Window

Report = Event | Alarm


class InProcess:
    def __init__(self, fleet: LoadedFleet, board: Board) -> None:
        self._board = board
        watches = {role.asset: fleet.watch_for(role.asset) for role in CAST}
        self._monitors = {asset: Monitor(watch, asset) for asset, watch in watches.items() if watch}
        self._heard_at = dict.fromkeys(self._monitors, 0.0)

    def watch(self, windows: list[Window], elapsed: float) -> list[Report]:
        """Silence is timed by the simulation, so a busy computer changes no result."""
        outcomes = [self._monitors[window.asset].process(window) for window in windows]
        self._heard_at.update((window.asset, elapsed) for window in windows)
        for asset, monitor in self._monitors.items():
            if (quiet := elapsed - self._heard_at[asset]) >= monitor.quiet_limit:
                outcomes.append(monitor.tick(quiet))
        reports: list[Report] = [each for outcome in outcomes for each in (*outcome.events, *outcome.alarms)]
        now = time.time()
        for report in reports:
            self._board.take(report, now)
        for outcome in outcomes:
            for estimate in outcome.estimates():
                self._board.take(estimate, now)
        return reports

    def finish(self) -> list[Report]:
        """Nothing is ever on its way."""
        return []
