"""The part of a window that a model needs."""

from numbers import Real

import msgspec
import numpy as np

from modewatch.core.monitor.watch import Watch
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_schemas import limits
from modewatch_schemas.convert import suggest
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.window import Window

_PERIOD_TOLERANCE = 0.01


class Samples(msgspec.Struct, gc=False):
    """Rows from `start` on, with columns in the model's order. `modes` only if the estimator needs it."""

    start: float
    u: Floats
    y: Floats
    modes: Ints | None
    sent_at: float | None = None
    """When the source sent them, in Unix time."""
    others: Floats | None = None
    """What the second opinions need."""
    is_whole: bool = False
    """Whether it is known that no value is missing."""

    def after(self, rows: int) -> "Samples":
        modes = None if self.modes is None else self.modes[rows:]
        others = None if self.others is None else self.others[rows:]
        return Samples(self.start, self.u[rows:], self.y[rows:], modes, self.sent_at, others)

    def count_missing(self) -> int:
        # For a window's few values, searching bytes costs far less than a reduction in numpy.
        flags = np.isfinite(self.u).tobytes() + np.isfinite(self.y).tobytes()
        return flags.count(0) if 0 in flags else 0


def missing_samples(rows: int, watch: Watch) -> Samples:
    """The samples of a gap."""
    model = watch.model
    u, y = np.full((rows, len(model.inputs)), np.nan), np.full((rows, len(model.outputs)), np.nan)
    others = np.full((rows, watch.opinions.columns), np.nan) if watch.opinions else None
    return Samples(
        np.nan, u, y, np.full(rows, UNDECIDED) if watch.estimator.needs_mode else None, None, others
    )


def select_samples(window: Window, watch: Watch) -> Samples:
    """Raise an InputError, by name, for a window that the model cannot use."""
    model = watch.model
    try:
        _check_times(window, watch)
        rows = len(window.channels[model.outputs[0]])
        u, y = _columns(window, model.inputs, rows), _columns(window, model.outputs, rows)
    except KeyError:
        raise _absent_channels(window, watch) from None
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise _wrong_type(window, watch) from None
    modes = _modes(window, watch, rows) if watch.estimator.needs_mode else None
    return Samples(
        window.start, u, y, modes, None, watch.opinions.select(window, rows) if watch.opinions else None
    )


def _check_times(window: Window, watch: Watch) -> None:
    if not abs(window.period - watch.period) <= _PERIOD_TOLERANCE * watch.period:
        raise InputError(
            f"the window has a sample every {window.period:g} s, and the model {watch.model.name} "
            f"needs one every {watch.period:g} s"
        )
    if not abs(window.start) <= limits.TIME_SECONDS:
        raise InputError(f"the window's start is {window.start:g}, which is no time in seconds")


def _columns(window: Window, names: list[str], rows: int) -> Floats:
    table = np.empty((rows, len(names)))
    for column, name in enumerate(names):
        values = window.channels[name]
        if len(values) != rows:
            raise InputError(f"channel {quote(name)} has {len(values)} samples where another has {rows}")
        table[:, column] = values
    return table


def _absent_channels(window: Window, watch: Watch) -> InputError:
    absent = [name for name in watch.channels if name not in window.channels]
    for name in absent:
        if name in window.unreadable:
            return InputError(f"channel {quote(name)} is not a list of numbers: {window.unreadable[name]}")
    return InputError(
        f"the window lacks {', '.join(map(quote, absent))}, which the model {watch.model.name} needs; "
        "send a channel without readings as nulls"
    )


def _wrong_type(window: Window, watch: Watch) -> InputError:
    """Only a window that was built in Python can hold anything but numbers."""
    for name, time in (("start", window.start), ("period", window.period)):
        if not isinstance(time, Real):
            return InputError(f"the window's {name} is a {type(time).__name__}; give a number of seconds")
    for name in watch.channels:
        if name in window.channels and not _is_series(window.channels[name]):
            return InputError(f"channel {quote(name)} is not a list of numbers; give NaN for a missing one")
    return InputError("the window needs a time in seconds, and a list of numbers for each channel's name")


def _is_series(values: Floats) -> bool:
    try:
        return np.asarray(values, np.float64).ndim == 1
    except (TypeError, ValueError, OverflowError):
        return False


def _modes(window: Window, watch: Watch, rows: int) -> Ints:
    if window.modes is None:
        raise InputError(f"the window has no modes, and {watch.estimator.name} needs the mode of each sample")
    if len(window.modes) != rows:
        raise InputError(f"the window has {len(window.modes)} modes for {rows} samples")
    try:
        return np.array([watch.mode_indices[name] for name in window.modes], np.int64)
    except KeyError as error:
        name = str(error.args[0])
        cure = suggest(name, watch.model.modes)
        raise InputError(f"the model {watch.model.name} has no mode {quote(name)}; {cure}") from None
