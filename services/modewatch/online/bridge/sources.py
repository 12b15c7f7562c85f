"""The assets that a bridge has heard of, and the windows and rejections that they give."""

import logging
import math
from collections import Counter
from collections.abc import Iterator

from modewatch.config.fleet_file import LoadedFleet
from modewatch.core.sampling.live import SIGN_OF_LIFE
from modewatch.online.bridge.naming import NamedColumns
from modewatch.online.bridge.refusals import RefusalError
from modewatch.online.bridge.settings import Settings
from modewatch.online.bridge.source import Source, SourceState
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.window import Window

_log = logging.getLogger(__name__)

IDLE_SECONDS = 3_600.0
"""At the limit of assets, those unheard for this long give up their places."""
_NOTICES_KEPT = 10_000


class Sources:
    def __init__(self, fleet: LoadedFleet, settings: Settings) -> None:
        self.settings = settings
        self.by_asset: dict[str, Source] = {}
        self.busy: dict[str, Source] = {}
        self.ticks = 0
        self.irregular: Counter[str] = Counter()
        self._fleet = fleet
        self._columns = {id(watch): NamedColumns(watch, settings.map) for watch in fleet.watches}
        self._swept_at = -1
        self._noticed: set[str] = set()
        known = {name for columns in self._columns.values() for name in columns.names}
        if strangers := sorted(set(settings.map) - known):
            raise InputError(f"--map: no model has a channel {quote(strangers[0])}; write --map CHANNEL=NAME")

    def columns_of(self, asset: str) -> NamedColumns | None:
        watch = self._fleet.watch_for(asset) if 0 < len(asset) <= limits.NAME_LENGTH else None
        return None if watch is None else self._columns[id(watch)]

    def get(self, asset: str, now: float, *, held: bool) -> Source:
        """The asset's source, which the next tick will look at. `held` asks for one that holds values."""
        if (source := self.by_asset.get(asset)) is None:
            source = self._admit(asset, now, held)
        elif held and source.state.grid is None:
            if not source.is_blank:
                raise RefusalError("unfit", "the asset also comes as JSON objects; give --hold to join them")
            source.start(held=True)
        self.busy[asset] = source
        return source

    def restore(self, states: dict[str, SourceState], ticks: int) -> None:
        """An asset whose channels or period have changed starts afresh."""
        self.by_asset, self.ticks = {}, ticks
        for asset, state in states.items():
            columns = self.columns_of(asset)
            if columns is not None and self._signature(columns) == state.signature:
                self.by_asset[asset] = Source(asset, columns, self.settings, state)
        self.busy = dict(self.by_asset)

    def tick(self, now: float, lag: float) -> Iterator[Window]:
        self.ticks += 1
        for source in self.busy.values():
            source.tick(self.ticks, now, lag)
            yield from self.windows_of(source)
        self.busy = {asset: source for asset, source in self.busy.items() if source.is_busy}

    def windows_of(self, source: Source) -> Iterator[Window]:
        out = source.out
        if out.irregular:
            self.irregular.update(out.irregular)
            for kind in out.irregular.keys() & _ADVICE:
                self.notice(logging.WARNING, f"{quote(source.asset)} {_ADVICE[kind]}")
            out.irregular.clear()
        if out.stretches:
            yield from source.columns.windows(source.asset, out.stretches)
            out.stretches.clear()

    def number(self, columns: NamedColumns, column: int, content: object) -> float:
        """NaN for what is no reading, which is counted unless it says so itself."""
        value = columns.number(column, content)
        if value == value and (value not in self.settings.missing or column == len(columns.channels)):
            return value
        self.irregular["unusable"] += content is not None and column != SIGN_OF_LIFE
        return math.nan

    def notice(self, level: int, text: str) -> None:
        """Log a thing once."""
        if text not in self._noticed and len(self._noticed) < _NOTICES_KEPT:
            self._noticed.add(text)
            _log.log(level, "%s", text)

    def _signature(self, columns: NamedColumns) -> str:
        return f"{columns.signature} {self.settings.hold is None}"

    def _admit(self, asset: str, now: float, held: bool) -> Source:
        if (columns := self.columns_of(asset)) is None:
            raise RefusalError("unknown_asset", f"no group of the fleet file matches {quote(asset)}", asset)
        limit = self.settings.max_assets
        if len(self.by_asset) >= limit and self._swept_at != self.ticks:
            self._swept_at = self.ticks
            self.by_asset = {
                name: source
                for name, source in self.by_asset.items()
                if name in self.busy or now - source.state.heard_at < IDLE_SECONDS
            }
        if len(self.by_asset) >= limit:
            reason = f"the bridge has its limit of {limit:,} assets; raise --max-assets"
            raise RefusalError("asset_limit", reason, asset)
        state = SourceState(self._signature(columns))
        self.by_asset[asset] = source = Source(asset, columns, self.settings, state)
        source.start(held=held)
        return source


_ADVICE = {
    "late": "sent a value after its sample had gone, which counts from the next; if often, raise --latency",
    "crowded": "sends objects faster than its model's rate, so some are dropped; --hold resamples them",
    "sparse": "sends objects slower than its model's rate, which leaves gaps; --hold resamples them",
    "ahead": "sent a value stamped far ahead of its others, which was dropped; check the source's clock",
}
