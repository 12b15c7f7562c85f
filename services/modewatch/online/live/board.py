"""What the page knows of a fleet, in bounded memory. One thread writes it and another reads it."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable

from modewatch.online.live.asset import Allowance, Asset
from modewatch.online.live.palette import Palette
from modewatch.online.live.vitals import Vitals
from modewatch.online.published import Message
from modewatch_schemas.action import Acknowledge, Action, Judge
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.event import ModeChange

MOST_ASSETS = 10_000

_WHOLE_FLEET = Allowance(trace_bytes=48_000_000, stretches=200_000, lines=80_000)
_ONE_ASSET = Allowance(trace_bytes=400_000, stretches=2_000, lines=100)
_ACTIONS_KEPT = 10_000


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
        self.palette = Palette()
        self.vitals: Vitals | None = None
        self.actions: dict[str, Action] = {}
        """The latest, by their ids."""
        self.actions_on: dict[str, list[Action]] = defaultdict(list)
        """Those of them that are about one alarm, by its id."""
        self.estimates_from = 0.0
        """Estimates that were published before this have not been read."""
        self.unreadable = 0
        self.turned_away = 0
        self._allowance = _ONE_ASSET
        self._shared_among = 64

    def take(self, message: Message, heard_at: float) -> None:
        """`heard_at` is when the message was published, on the wall clock."""
        heard_at = min(heard_at, self.clock())
        with self.lock:
            if (asset := self.assets.get(message.asset) or self._admit(message.asset)) is None:
                self.turned_away += 1
                return
            if isinstance(message, Estimate):
                asset.take_estimate(message, heard_at)
                self.palette.add(asset.name, [message.mode])
            elif isinstance(message, Alarm):
                asset.take_alarm(message, heard_at)
            elif isinstance(message, Action):
                self._take_action(message, asset)
            else:
                asset.take_event(message, heard_at)
            if isinstance(message, ModeChange):
                self.palette.add(asset.name, [message.mode, message.previous])
            asset.trim(self._allowance)

    def _take_action(self, action: Action, asset: Asset) -> None:
        """The page shows its own at once, and then reads them back."""
        if action.id in self.actions:
            return
        asset.take_action(action)
        self.actions[action.id] = action
        if isinstance(action, Acknowledge | Judge):
            self.actions_on[action.alarm_id].append(action)
        if len(self.actions) > _ACTIONS_KEPT:
            oldest = self.actions.pop(next(iter(self.actions)))
            if isinstance(oldest, Acknowledge | Judge):
                self.actions_on.pop(oldest.alarm_id, None)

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
