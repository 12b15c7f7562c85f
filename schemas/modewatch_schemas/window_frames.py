"""The parts of a window from what Python users have: masked arrays, and frames of pandas or polars.

Neither library is imported. Both give NumPy arrays, and that is all that is needed here.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from modewatch_schemas import limits
from modewatch_schemas.errors import InputError, quote

Floats = NDArray[np.float64]

_TIME_NAMES = ("time", "timestamp", "datetime")


def is_frame(value: object) -> bool:
    return hasattr(value, "columns") and hasattr(value, "to_numpy")


def unmasked(values: Any) -> Any:
    """NaN for a masked or null value. What holds no numbers is left for the monitor to refuse."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(np.float64), np.nan)
        if hasattr(values, "iloc") and values.dtype.kind not in "Mm":
            return values.to_numpy(np.float64, na_value=np.nan)
        if hasattr(values, "null_count") and hasattr(values, "to_numpy") and not _is_time(values):
            return values.to_numpy().astype(np.float64)
    except (TypeError, ValueError):
        pass
    return values


def mode_names(modes: Any) -> list[str | None]:
    """None for a masked or null one."""
    if hasattr(modes, "isna"):
        return [None if absent else str(mode) for mode, absent in zip(modes, modes.isna(), strict=True)]
    return [None if mode is None or mode is np.ma.masked else str(mode) for mode in modes]


def frame_channels(frame: Any) -> dict[str, Any]:
    return {str(name): unmasked(frame[name]) for name in frame.columns}


def frame_times(frame: Any, column: str | None) -> tuple[str | None, Floats] | None:
    """The column of times, None for the index, and the times in seconds. Those without a zone are UTC."""
    names = {str(name): name for name in frame.columns}
    if column is not None and column not in names:
        raise InputError(f"the frame has no column {quote(column)}; it has {', '.join(map(quote, names))}")
    named = [name for name in names if name.casefold() in _TIME_NAMES]
    dated = [name for name in names if _is_time(frame[names[name]])]
    index = getattr(frame, "index", None)
    if column is None and not named and index is not None and _tells_time(index):
        return None, _seconds(index.to_series())
    if (column := column or next(iter([*named, *dated]), None)) is None:
        return None
    return column, _seconds(frame[names[column]])


def sample_numbers(times: Floats, period: float | None) -> tuple[NDArray[np.intp], float]:
    """The sample of each row, counted from the first, and the period."""
    if not len(times) or not np.isfinite(times).all():
        raise InputError("a window needs rows, each with a time as a date or in seconds")
    steps = np.diff(times)
    if (steps <= 0).any():
        row = int((steps <= 0).argmax()) + 1
        raise InputError(f"the time does not rise at row {row}; give one machine's rows, in order of time")
    if period is None and not len(steps):
        raise InputError("one row shows no sample period; give period=")
    if period is not None and not period > 0:
        raise InputError(f"the period is {period}; give seconds, above 0")
    numbers = np.r_[0, np.cumsum(np.rint(steps / (period or np.quantile(steps, 0.5, method="lower"))))]
    if (crowded := np.diff(numbers) == 0).any():
        raise InputError(
            f"row {int(crowded.argmax()) + 1} comes too soon after the one before; resample the frame"
        )
    if numbers[-1] >= len(times) + limits.WINDOW_SAMPLES:
        raise InputError(
            f"the frame lacks over {limits.WINDOW_SAMPLES:,} samples; make a window of each part"
        )
    return numbers.astype(np.intp), period or float(f"{(times[-1] - times[0]) / numbers[-1]:.9g}")


def spread(channels: Mapping[str, Any], numbers: NDArray[np.intp]) -> dict[str, Floats]:
    """The channels of numbers, with NaN where the frame has no row."""
    result = {}
    for name, values in channels.items():
        if isinstance(values, np.ndarray):
            result[name] = np.full(numbers[-1] + 1, np.nan)
            result[name][numbers] = values
    return result


def _tells_time(index: Any) -> bool:
    return _is_time(index) or index.dtype.kind == "f" or str(index.name).casefold() in _TIME_NAMES


def _is_time(values: Any) -> bool:
    kind = values.dtype
    return bool(kind.is_temporal() if hasattr(kind, "is_temporal") else kind.kind in "Mm")


def _seconds(values: Any) -> Floats:
    if not _is_time(values):
        numbers = unmasked(values)
        return numbers if isinstance(numbers, np.ndarray) else np.full(len(values), np.nan)
    zoned = getattr(values.dtype, "tz", None) is not None
    moments = (values.dt.tz_convert(None) if zoned else values).to_numpy()
    if moments.dtype.kind not in "Mm":
        return np.full(len(values), np.nan)
    since = moments - np.datetime64(0, "s") if moments.dtype.kind == "M" else moments
    seconds: Floats = since.astype("timedelta64[us]") / np.timedelta64(1, "s")
    return seconds
