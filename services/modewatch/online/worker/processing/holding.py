"""Hold the values of a Telegraf source that reports on change, as the bridge does those of a tag."""

from bisect import bisect_right
from functools import cache
from operator import itemgetter

import msgspec

from modewatch.core.monitor.watch import Watch
from modewatch.core.sampling.columns import Columns
from modewatch.core.sampling.live import HeldGrid, Holding, Output, Reading
from modewatch_schemas.telegraf import Changes, TelegrafSettings
from modewatch_schemas.window import Window

_PATIENCE_SECONDS = 2.0
"""How long a sample that should be complete waits for more. Telegraf sends its metrics one by one."""
_MOST_WAITING = 2_000
_columns = cache(Columns)
_time = itemgetter(0)


class HeldValues(msgspec.Struct):
    """Part of an asset's checkpoint. Readings wait for the group's `reorder`, in sample time."""

    signature: str
    seconds: float | None
    grid: HeldGrid
    waiting: list[Reading] = msgspec.field(default_factory=list)

    @classmethod
    def fitting(cls, held: "HeldValues | None", watch: Watch, settings: TelegrafSettings) -> "HeldValues":
        """`held`, unless there is none or the model's channels have changed."""
        columns, seconds = _columns(watch), None if settings.hold == "auto" else settings.hold
        if held is None or not held.fits(watch):
            return cls(columns.signature, seconds, HeldGrid.empty(len(columns.names)))
        held.seconds = seconds
        return held

    def fits(self, watch: Watch) -> bool:
        return self.signature == _columns(watch).signature

    @property
    def newest(self) -> float:
        return self.waiting[-1][0] if self.waiting else self.grid.newest

    def quiet_limit(self, watch: Watch) -> float:
        """The seconds without a new value after which `finish` is due."""
        if self.waiting:
            return max(watch.reorder, watch.period / 2) + _PATIENCE_SECONDS
        if self.grid.is_open:
            return max(0.0, self.grid.complete_at(watch.period) - self.newest) + _PATIENCE_SECONDS
        return float("inf")

    def take(self, changes: Changes, watch: Watch, mode_field: str, sent_at: float) -> list[Window]:
        """The samples before that of the newest value."""
        columns = _columns(watch)
        for time, name, value in changes.values:
            if name in columns.channels or (name == mode_field and columns.names != columns.channels):
                column = columns.channels.index(name) if name in columns.channels else len(columns.channels)
                self.waiting.append((time, column, columns.number(column, value)))
        self.waiting.sort(key=_time)
        ready = bisect_right(self.waiting, self.newest - watch.reorder, key=_time)
        out = self._release(max(ready, len(self.waiting) - _MOST_WAITING), watch, sent_at)
        return list(columns.windows(changes.asset, out.stretches))

    def finish(self, asset: str, watch: Watch, sent_at: float) -> list[Window]:
        out = self._release(len(self.waiting), watch, sent_at)
        self.grid.close(Holding(watch.period, self.seconds), out)
        return list(_columns(watch).windows(asset, out.stretches))

    def _release(self, count: int, watch: Watch, sent_at: float) -> Output:
        out = Output()
        self.grid.take(self.waiting[:count], Holding(watch.period, self.seconds), sent_at, out)
        del self.waiting[:count]
        return out
