"""An asset's recent modes, and the times in which it was not watched."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

from modewatch.core.usage import NOT_WATCHED, UNDECIDED_MODE, Outage, Stay, merged, without_outages
from modewatch_schemas.event import ModeChange

_OUTAGES_KEPT = 64


class Stays:
    __slots__ = ("_forgotten", "_outages", "_seen", "switches")

    def __init__(self) -> None:
        self.switches: deque[tuple[float, str]] = deque()
        self._seen: tuple[float, str] | None = None
        """The earliest mode that an estimate gave. Its event may be older than what has been read."""
        self._outages: dict[tuple[float, str], float] = {}
        self._forgotten = -math.inf
        """Nothing is drawn before this, since some of what happened there is no longer known."""

    def see(self, time: float, mode: str) -> None:
        if self._seen is None or time < self._seen[0]:
            self._seen = time, mode

    def switch(self, event: ModeChange) -> None:
        while self.switches and self.switches[-1][0] >= event.switched_at:
            self.switches.pop()
        self.switches.append((event.switched_at, event.mode))

    def go_back(self, time: float) -> None:
        """The clock went back. The mode goes on from there, with no event."""
        mode = self.switches[-1][1] if self.switches else None
        while self.switches and self.switches[-1][0] >= time:
            self.switches.pop()
        if mode is not None and not (self.switches and self.switches[-1][1] == mode):
            self.switches.append((time, mode))
        self._outages = {key: min(end, time) for key, end in self._outages.items() if key[0] < time}
        self._forgotten = min(self._forgotten, time)

    def lapse(self, cause: str, since: float, until: float | None) -> None:
        self._outages[since, cause] = math.inf if until is None else until
        if len(self._outages) > _OUTAGES_KEPT:
            oldest = min(self._outages, key=self._outages.__getitem__)
            if (end := self._outages.pop(oldest)) < math.inf:
                self._forgotten = max(self._forgotten, end)

    def end_lapses(self, causes: Sequence[str], time: float) -> None:
        for (since, cause), until in self._outages.items():
            if cause in causes and until == math.inf and since <= time:
                self._outages[since, cause] = time

    def trim(self, most: int) -> None:
        while len(self.switches) > most:
            self.switches.popleft()
            self._forgotten = max(self._forgotten, self.switches[0][0])

    def outages(self, holes: Iterable[Outage]) -> list[Outage]:
        return merged([*holes, *((since, until) for (since, _), until in self._outages.items())])

    def between(self, start: float, end: float) -> list[Stay]:
        """In order, from the one that holds `start` up to `end`."""
        firsts = [self._seen] if self._seen and not (self.switches and self.switches[0] <= self._seen) else []
        stays = []
        for began, mode in (*reversed(self.switches), *firsts):
            if (began := max(began, self._forgotten)) < end:
                stays.append(Stay(began, end, mode, False))
                end = began
            if end <= start:
                break
        return stays[::-1]

    def current(self) -> tuple[float, str] | None:
        return self.switches[-1] if self.switches else self._seen


def timeline(stays: Sequence[Stay], outages: Sequence[Outage]) -> dict[str, list[Any]]:
    """As the page draws it: with nothing where the asset was not watched."""
    pieces = [
        piece for stay in stays for piece in without_outages(stay, outages) if piece.mode != NOT_WATCHED
    ]
    return {
        "starts": [piece.start for piece in pieces],
        "ends": [piece.end for piece in pieces],
        "modes": [None if piece.mode == UNDECIDED_MODE else piece.mode for piece in pieces],
    }


def seconds_out(outages: Iterable[Outage], start: float, end: float) -> float:
    return sum(max(0.0, min(last, end) - max(first, start)) for first, last in outages)
