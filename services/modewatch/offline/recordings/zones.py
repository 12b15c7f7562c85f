"""Local time: the hour that comes twice, with and without a known zone."""

import numpy as np
import polars as pl

from modewatch_estimators.base.arrays import Floats

_HOUR = 3600
_NIGHT = (23, 0, 1, 2, 3)


class Zone:
    """Turns local times into UTC. In the repeated hour, the order of the rows tells the passes apart."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._backwards: bool | None = None
        self._passes: dict[tuple[float, int], tuple[int, bool]] = {}
        """By tag and day: the latest local time in the repeated hour, and whether the clock went back."""

    def to_utc(self, local: pl.Series, tags: Floats | None) -> pl.Series:
        naive = local.set(local.abs() > 1e17, None).cast(pl.Datetime("us"))
        early = naive.dt.replace_time_zone(
            self._name, ambiguous="earliest", non_existent="null"
        ).to_physical()
        late = naive.dt.replace_time_zone(self._name, ambiguous="latest", non_existent="null").to_physical()
        if self._backwards is None and (trend := local.diff().sign().sum()):
            self._backwards = trend < 0
        rows = (early != late).fill_null(False).arg_true()
        if rows.is_empty():
            return early
        owners = np.zeros(len(rows)) if tags is None else np.nan_to_num(tags[rows.to_numpy()], nan=-1)
        second = [self._is_second_pass(*row) for row in zip(owners.tolist(), local.gather(rows), strict=True)]
        is_late = pl.Series(second) != bool(self._backwards)
        return early.scatter(rows, late.gather(rows).zip_with(is_late, early.gather(rows)))

    def _is_second_pass(self, tag: float, time: int) -> bool:
        key = tag, time // (24 * _HOUR * 10**6)
        if key not in self._passes:
            self._passes[key] = time, False
            return False
        previous, second = self._passes[key]
        back = time - previous if self._backwards else previous - time
        # Hourly rows repeat the full hour itself. A few seconds back are only rows out of order.
        second = second or back > 60 * 10**6 or (back == 0 and time % (_HOUR * 10**6) == 0)
        self._passes[key] = time, second
        return second


class RepeatedHour:
    """Finds where times without a zone start an hour of the night over again."""

    def __init__(self) -> None:
        self._last = np.nan
        self._series = np.empty(0)

    def find(self, seconds: Floats, series: Floats | None) -> int | None:
        """The first such row of a batch. The time may go back where a new tag or asset begins."""
        seconds, self._last = np.r_[self._last, seconds], seconds[-1]
        earlier, self._series = self._series, np.empty(0) if series is None else series
        steps = np.diff(seconds)
        forward, backward = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
        if not forward or not backward:
            return None
        back = -steps if forward >= backward else steps
        rows = np.flatnonzero((back >= _HOUR / 2) & (back < _HOUR))
        hours = seconds[rows] // _HOUR
        rows = rows[(hours == seconds[rows + 1] // _HOUR) & np.isin(hours % 24, _NIGHT)]
        for row in rows[:100].tolist():
            if series is None or series[row] in series[:row] or series[row] in earlier:
                return int(row)
        return None
