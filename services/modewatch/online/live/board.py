"""What the page knows of a fleet, in bounded memory. One thread writes it and another reads it."""

import threading
import time
from collections.abc import Callable

from modewatch.online.live.asset import Allowance, Asset
from modewatch_schemas import limits
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.event import Event, ModeChange, event_time
from modewatch_schemas.fields import UNKNOWN_MODE

MOST_ASSETS = 10_000

_WHOLE_FLEET = Allowance(trace_bytes=48_000_000, stretches=200_000, lines=80_000)
_ONE_ASSET = Allowance(trace_bytes=400_000, stretches=2_000, lines=100)
_COLORS = 10
_MODES_COLORED = 300

Message = Event | Alarm | Estimate


class Board:
    """`source` and `note` are shown on the page. `span` is the seconds of history that it opens with."""

    def __init__(
        self,
        source: str,
        *,
        span: int = 900,
        stale_after: float | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.source, self.span, self.stale_after, self.clock = source, span, stale_after, clock
        self.note = ""
        self.lock = threading.Lock()
        self.assets: dict[str, Asset] = {}
        self.palette: list[str] = []
        """A mode's place in this list gives its colour, which is then the same for every asset."""
        self.unreadable = 0
        self.turned_away = 0
        self._allowance = _ONE_ASSET
        self._shared_among = 64

    def take(self, message: Message, heard_at: float) -> None:
        """`heard_at` is when the message was published, on the wall clock."""
        if not _within_limits(message):
            self.unreadable += 1
            return
        heard_at = min(heard_at, self.clock())
        with self.lock:
            if (asset := self.assets.get(message.asset) or self._admit(message.asset)) is None:
                self.turned_away += 1
                return
            if isinstance(message, Alarm):
                asset.take_alarm(message)
            elif isinstance(message, Estimate):
                asset.take_estimate(message, heard_at)
            else:
                asset.take_event(message, heard_at)
            if isinstance(message, Estimate | ModeChange):
                self._color(message.mode, asset)
            asset.trim(self._allowance)

    def _admit(self, name: str) -> Asset | None:
        if len(self.assets) >= MOST_ASSETS:
            return None
        if len(self.assets) >= self._shared_among:
            self._shared_among = min(2 * self._shared_among, MOST_ASSETS)
            shares = zip(_WHOLE_FLEET, _ONE_ASSET, strict=True)
            self._allowance = Allowance(*(min(whole // self._shared_among, most) for whole, most in shares))
            for other in self.assets.values():
                other.trim(self._allowance)
        self.assets[name] = Asset(name)
        return self.assets[name]

    def _color(self, mode: str | None, asset: Asset) -> None:
        palette = self.palette
        if mode is None or mode == UNKNOWN_MODE or mode in palette or len(palette) >= _MODES_COLORED:
            return
        taken = {palette.index(other) % _COLORS for _, other in asset.modes if other in palette}
        while len(palette) % _COLORS in taken and len(taken) < _COLORS:
            palette.append("")
        palette.append(mode)


def _within_limits(message: Message) -> bool:
    moment = message.time if isinstance(message, Alarm | Estimate) else event_time(message)
    mode = message.mode if isinstance(message, Estimate | ModeChange) else None
    names_fit = 0 < len(message.asset) <= limits.NAME_LENGTH and len(mode or "") <= limits.NAME_LENGTH
    return names_fit and abs(moment) < limits.TIME_SECONDS
