"""A model's channels as the columns of a live grid, and that grid's samples as windows."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from modewatch.core.monitor.watch import Watch
from modewatch.core.sampling.live import Stretch
from modewatch_schemas import limits
from modewatch_schemas.fields import UNKNOWN_MODE
from modewatch_schemas.window import Window

MODE = "mode"

_BYTES_PER_VALUE = 25
_WORDS = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}


class Columns:
    """The channels, and then the mode's position if the estimator is told it or it is the status."""

    def __init__(self, watch: Watch) -> None:
        self.model, self.period = watch.model, watch.period
        self.channels = [*watch.channels, *watch.optional_channels]
        status = watch.opinions.status if watch.opinions else None
        self._modes = status.names if status and status.field is None else []
        if watch.estimator.needs_mode:
            self._modes = [*watch.model.modes, UNKNOWN_MODE]
        self.names = [*self.channels, MODE] if self._modes else self.channels
        self.signature = repr((self.period, self.names, self._modes))
        """Stored values mean the same as long as this does."""
        row_bytes = _BYTES_PER_VALUE * len(self.names) + 6 * max(map(len, self._modes), default=0)
        self._window_samples = limits.MESSAGE_BYTES // 2 // row_bytes

    def number(self, column: int, value: object) -> float:
        """NaN for whatever is no reading, such as a status word."""
        if column == len(self.channels):
            return float(self._modes.index(str(value))) if str(value) in self._modes else math.nan
        return as_number(value)

    def windows(self, asset: str, stretches: Iterable[Stretch]) -> Iterator[Window]:
        for start, rows in stretches:
            for first in range(0, len(rows), self._window_samples):
                table = np.array(rows[first : first + self._window_samples]).T
                modes = None
                if self._modes:
                    modes = [self._modes[int(code)] if code == code else None for code in table[-1].tolist()]
                channels = dict(zip(self.channels, table, strict=False))
                yield Window(asset, start + first * self.period, self.period, channels, modes)


def as_number(value: object) -> float:
    try:
        number = float(value)  # type: ignore[arg-type]
    except ValueError:
        return _WORDS.get(str(value).strip().lower(), math.nan)
    except (TypeError, OverflowError):
        return math.nan
    return number if math.isfinite(number) else math.nan
