"""One asset's values on their way to its grid: they wait a little, to be put in order."""

import math
from bisect import bisect_right
from operator import itemgetter

import msgspec

from modewatch.core.sampling.live import SIGN_OF_LIFE, HeldGrid, Holding, Output, Reading, Row, RowGrid
from modewatch.online.bridge.naming import NamedColumns
from modewatch.online.bridge.refusals import RefusalError
from modewatch.online.bridge.settings import TICKS_PER_LATENCY, Settings
from modewatch_schemas.errors import quote

WAIT_TICKS = TICKS_PER_LATENCY - 1
"""The last quarter of the latency is left for Kafka."""

_CLOCK_SECONDS = 60.0
"""A source whose stamps are further from the bridge's clock is not carried on by that clock."""
_DELAY_DECAY, _DELAY_SPREAD_SECONDS = 0.1, 5.0
_GRACE_SECONDS = 15.0
"""After an outage or in a backlog, a publisher gets this long to send the rest of a sample."""
_RIVAL_SECONDS = 600.0
"""A channel that one topic gave is refused to another for this long."""
_MOST_HISTORY = 100_000
_time = itemgetter(0)


class SourceState(msgspec.Struct, omit_defaults=True):
    signature: str
    grid: HeldGrid | None = None
    row_grid: RowGrid | None = None
    readings: list[Reading] = msgspec.field(default_factory=list)
    rows: list[Row] = msgspec.field(default_factory=list)
    arrivals: list[tuple[int, float]] = msgspec.field(default_factory=list)
    """For each tick in which values came that still wait, the latest of their times."""
    retained: dict[int, float] = msgspec.field(default_factory=dict)
    released_at: int = 0
    open_until: int = 0
    postponed_until: int = 0
    heard_at: float = 0.0
    delay: float | None = None
    """The longest that a reading has lately taken to arrive. None if its clock is not the bridge's."""
    stamped: bool = True
    lossy: bool = False
    """Whether it publishes at QoS 0, which a broker does not keep for a bridge that is away."""
    sparkplug: bool = False
    tells_death: bool = False
    online: bool = False
    heard_since_outage: bool = False
    born_at: float | None = None
    """The time of a birth that still waits, so that history can go before it."""
    live_since_birth: bool = False


class Source:
    def __init__(self, asset: str, columns: NamedColumns, settings: Settings, state: SourceState) -> None:
        self.asset, self.columns, self.state = asset, columns, state
        self.out = Output()
        self.origins: list[str | None] = [None] * len(columns.names)
        """The topic or device that gives each column."""
        self._origin_times = [0.0] * len(columns.names)
        self._settings = settings

    @property
    def is_busy(self) -> bool:
        """Whether a tick may have something to do."""
        state = self.state
        waits = state.arrivals or state.rows or (state.grid and state.grid.is_open)
        return bool(waits or self.is_known_alive)

    @property
    def is_blank(self) -> bool:
        """Whether no fresh value of a channel has come. Only that shows which form the asset comes in."""
        state = self.state
        if state.grid is None:
            return not state.rows and (state.row_grid is None or state.row_grid.latest == -math.inf)
        has_taken = max(state.grid.times) > -math.inf
        return not has_taken and all(column == SIGN_OF_LIFE for _, column, _ in state.readings)

    @property
    def is_known_alive(self) -> bool:
        return self.state.online and self.state.heard_since_outage

    def start(self, *, held: bool) -> None:
        """With an empty grid that holds values, or one that makes each row a sample."""
        state = self.state
        state.grid = HeldGrid.empty(len(self.columns.names)) if held else None
        state.row_grid = None if held else RowGrid()
        state.readings, state.arrivals = [], []

    def claim(self, column: int, origin: str, now: float) -> None:
        """Two machines of one name must not be merged into one series."""
        if (rival := self.origins[column]) != origin:
            if rival is not None and (
                self.is_known_alive or now - self._origin_times[column] < _RIVAL_SECONDS
            ):
                raise RefusalError(
                    "unfit",
                    f"{quote(rival, 200)} gives {quote(self.columns.names[column])} of this asset already; "
                    "narrow --topic, or make each level that tells machines apart an {asset}",
                    self.asset,
                )
            self.origins[column] = origin
        self._origin_times[column] = now

    def note(self, time: float, arrived: float, tick: int) -> None:
        """Call once for each time at which readings or a row were added."""
        state = self.state
        if not state.arrivals or state.arrivals[-1][0] != tick:
            state.arrivals.append((tick, time))
        elif time > state.arrivals[-1][1]:
            state.arrivals[-1] = tick, time
        delay = arrived - time
        if abs(delay) > _CLOCK_SECONDS:
            state.delay = None
        elif state.delay is None:
            state.delay = delay
        else:
            remembered = state.delay - _DELAY_DECAY * (arrived - state.heard_at)
            state.delay = max(delay, min(remembered, delay + _DELAY_SPREAD_SECONDS))
        state.heard_at, state.heard_since_outage = arrived, True

    def start_from_retained(self) -> None:
        """A retained value is still true if its source is online, unless a fresh one has come."""
        state = self.state
        if state.grid is not None and state.online:
            for column, value in state.retained.items():
                if math.isnan(state.grid.values[column]):
                    state.grid.values[column], state.grid.slots[column] = value, -math.inf
            state.retained.clear()

    def add_history(self, reading: Reading, tick: int) -> bool:
        """Whether it can still go before the birth. The birth waits as long as only history comes."""
        state = self.state
        if state.born_at is None or reading[0] >= state.born_at or len(state.readings) >= _MOST_HISTORY:
            return False
        state.readings.append(reading)
        if not state.live_since_birth:
            state.postponed_until = tick + WAIT_TICKS
        return True

    def tick(self, tick: int, now: float, lag: float) -> None:
        state = self.state
        if tick < state.postponed_until:
            return
        cutoff = -math.inf
        while state.arrivals and state.arrivals[0][0] + WAIT_TICKS <= tick:
            cutoff = max(cutoff, state.arrivals.pop(0)[1])
        waited = (tick - state.released_at) * self._settings.tick
        if cutoff == -math.inf and state.rows and not state.arrivals and waited > self.columns.period:
            # These came between samples, and the sample's own row has not followed.
            cutoff = math.inf
        if cutoff > -math.inf:
            self._release(cutoff, now)
            state.released_at = tick
        if state.grid is not None:
            self._finish_samples(state.grid, tick, now - lag)

    def release_all(self, now: float) -> None:
        self.state.arrivals.clear()
        self._release(math.inf, now)

    def end(self, time: float, now: float) -> None:
        """The source was last alive at `time`, or at its last reading."""
        self.state.online, self.origins = False, [None] * len(self.origins)
        self.forget_values(time, now)

    def forget_values(self, time: float, now: float) -> None:
        self.release_all(now)
        self.state.retained.clear()
        if self.state.grid is not None:
            self.state.grid.end(time, self._holding(), self.out)

    def note_outage(self, tick: int, now: float, *, resumed: bool) -> None:
        """Sparkplug's sequence numbers will show whether anything was missed. Other sources have none."""
        state = self.state
        state.heard_since_outage = False
        state.open_until = tick + math.ceil(_GRACE_SECONDS / self._settings.tick)
        if state.grid is None or state.sparkplug:
            return
        if state.lossy or not resumed:
            self.forget_values(state.grid.newest, now)
        elif not state.stamped:
            self.release_all(now)
            state.grid.pause(self._holding(), self.out)

    def _holding(self) -> Holding:
        state = self.state
        return Holding(self.columns.period, self._settings.hold, state.tells_death, state.sparkplug)

    def _release(self, cutoff: float, now: float) -> None:
        state = self.state
        if state.row_grid is not None:
            state.rows.sort(key=_time)
            count = bisect_right(state.rows, cutoff, key=_time)
            state.rows[:count] = state.row_grid.take(
                state.rows[:count], self.columns.period, self.out, final=cutoff == math.inf
            )
        elif state.grid is not None:
            state.readings.sort(key=_time)
            count = bisect_right(state.readings, cutoff, key=_time)
            slot = state.grid.alive_at
            state.grid.take(state.readings[:count], self._holding(), now, self.out)
            del state.readings[:count]
            if state.grid.alive_at > slot and state.heard_since_outage and not self._in_backlog():
                state.open_until = 0
            if state.born_at is not None and state.born_at <= cutoff:
                state.born_at = None

    def _in_backlog(self) -> bool:
        return self.state.delay is None or self.state.delay > self._settings.latency

    def _finish_samples(self, grid: HeldGrid, tick: int, heard_up_to: float) -> None:
        state, period = self.state, self.columns.period
        waiting = min(map(_time, state.readings), default=math.inf)
        if grid.is_open and tick >= state.open_until:
            reached = grid.newest + (tick - state.released_at + 0.5) * self._settings.tick
            if self._in_backlog() and grid.lacks_a_sure_tag:
                reached -= _GRACE_SECONDS
            if reached >= grid.complete_at(period) and not grid.counts_for_open(waiting, period):
                grid.close(self._holding(), self.out)
        if self.is_known_alive and state.delay is not None and not grid.is_open:
            quiet_until = heard_up_to - state.delay - (WAIT_TICKS - 1) * self._settings.tick
            grid.extend(min(quiet_until, waiting), self._holding(), self.out)
