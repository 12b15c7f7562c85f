"""A replay's stays and outages, from its events."""

from modewatch.core.usage import OpenStay, Outage, Stay, merged
from modewatch.offline.backtest.run import Step
from modewatch.offline.recordings.reader import Recording
from modewatch_schemas.event import Unwatched


class StayLog:
    """Whole only at the end, since an asset is found to be blind some time after that began."""

    def __init__(self, recording: Recording) -> None:
        self.stays: list[Stay] = []
        self.outages: list[Outage] = []
        self._open, self._end = OpenStay(recording.start), recording.end + recording.period
        self._unwatched: dict[tuple[str, float], Outage] = {}

    def take(self, step: Step) -> None:
        for event in step.events:
            if isinstance(event, Unwatched):
                until = self._end if event.until is None else event.until
                self._unwatched[event.cause, event.since] = event.since, until
            if stay := self._open.take(event, step.times[0]):
                self.stays.append(stay)

    def finish(self) -> None:
        self.stays.append(self._open.until(self._end))
        self.outages = merged(self._unwatched.values())
