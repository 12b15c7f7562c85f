"""A window of samples, and its two encodings: JSON, and packed MessagePack."""

import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from modewatch_schemas import limits
from modewatch_schemas import window_frames as frames
from modewatch_schemas.errors import InputError, escape, quote
from modewatch_schemas.fields import Name, check_format

WINDOW_FORMAT = 1

Encoding = Literal["json", "float32", "float64"]

_Time = Annotated[float, msgspec.Meta(ge=-limits.TIME_SECONDS, le=limits.TIME_SECONDS)]
_Period = Annotated[float, msgspec.Meta(gt=0, le=limits.TIME_SECONDS)]
_Values = tuple[float | None, ...]
_PACKED_TYPES: dict[str, np.dtype[Any]] = {"float32": np.dtype("<f4"), "float64": np.dtype("<f8")}
_MESSAGEPACK_MAPS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])


@dataclass(slots=True)
class Window:
    """Evenly spaced samples of one asset. Sample k is at `start + k * period`; NaN is a missing one.

    `channels` may be given as a frame, and a masked or null value is missing too. Decoded channels may be
    read-only. `modes` names the mode of each sample where it is known. A window with `flush` and no
    channels tells the monitor to stop waiting for windows that are out of order.
    """

    asset: str
    start: float
    period: float
    channels: Mapping[str, NDArray[np.float64]]
    modes: Sequence[str | None] | None = None
    flush: bool = False
    unreadable: Mapping[str, str] = field(default_factory=dict)
    """Why a channel could not be decoded. That matters only if the model needs it."""

    def __post_init__(self) -> None:
        if type(self.channels) is dict:
            for values in self.channels.values():
                if type(values) is not np.ndarray:
                    self.channels = {name: frames.unmasked(each) for name, each in self.channels.items()}
                    break
        elif frames.is_frame(self.channels):
            self._check_rows(self.channels)
            self.channels = frames.frame_channels(self.channels)
        elif isinstance(self.channels, Mapping):
            self.channels = {name: frames.unmasked(each) for name, each in self.channels.items()}
        if isinstance(self.modes, np.ma.MaskedArray) or hasattr(self.modes, "to_numpy"):
            self.modes = frames.mode_names(self.modes)

    @classmethod
    def from_frame(
        cls,
        asset: str,
        frame: Any,
        *,
        time_column: str | None = None,
        mode_column: str | None = None,
        period: float | None = None,
    ) -> "Window":
        """A window from a pandas or polars frame with a column or an index of times.

        Every column of numbers is a channel, and an absent row is a missing sample. `period` is that of
        the rows unless it is given.
        """
        if not frames.is_frame(frame):
            raise InputError(f"this is a {type(frame).__name__}; give a DataFrame of pandas or polars")
        if (found := frames.frame_times(frame, time_column)) is None:
            raise InputError("the frame has no column or index of times; name one with time_column=")
        (column, times), channels = found, frames.frame_channels(frame)
        numbers, period = frames.sample_numbers(times, period)
        modes = None
        if mode_column is not None:
            if mode_column not in channels:
                raise InputError(f"the frame has no column {quote(mode_column)} for the modes")
            modes = np.full(numbers[-1] + 1, None)
            modes[numbers] = frames.mode_names(frame[mode_column])
        channels = {name: values for name, values in channels.items() if name not in (column, mode_column)}
        named = None if modes is None else modes.tolist()
        return cls(asset, float(times[0]), period, frames.spread(channels, numbers), named)

    def _check_rows(self, frame: Any) -> None:
        """An absent row would shift all later samples."""
        found = frames.frame_times(frame, None)
        steps = np.diff(found[1]) if found else np.empty(0)
        if len(steps) and (np.abs(steps - np.median(steps)) > 0.75 * np.abs(np.median(steps))).any():
            raise InputError("the rows of the frame are not evenly spaced in time; use Window.from_frame")


class _Header(msgspec.Struct, forbid_unknown_fields=True, kw_only=True, omit_defaults=True, gc=False):
    format: int = WINDOW_FORMAT
    asset: Name
    start: _Time
    period: _Period
    modes: list[str | None] | None = None
    flush: bool = False


class JsonWindow(_Header, kw_only=True):
    """Evenly spaced samples of one asset. null is a missing sample."""

    channels: dict[str, _Values]


class _LooseWindow(_Header, kw_only=True):
    channels: dict[str, msgspec.Raw]


class _PackedWindow(_Header, kw_only=True):
    dtype: Literal["float32", "float64"]
    channels: dict[str, bytes]


class _Version(msgspec.Struct):
    format: Any = WINDOW_FORMAT


_json = msgspec.json.Decoder(JsonWindow)
_channel = msgspec.json.Decoder(_Values)
_packed = msgspec.msgpack.Decoder(_PackedWindow)
_MALFORMED = (msgspec.DecodeError, RecursionError, UnicodeError)


def decode_window(data: bytes) -> Window:
    """Decode a message in either encoding, or raise an InputError that says what is wrong."""
    if not data:
        raise InputError("the message is empty")
    if len(data) > limits.MESSAGE_BYTES:
        raise InputError(f"the message has {len(data):,} bytes, above the limit of {limits.MESSAGE_BYTES:,}")
    packed = data[0] in _MESSAGEPACK_MAPS
    try:
        header, channels, unreadable = _decode_packed(data) if packed else _decode_json(data)
    except _MALFORMED as error:
        raise _explain(data, packed, error) from None
    if header.format != WINDOW_FORMAT:
        check_format(header.format, WINDOW_FORMAT, "window")
    for values in channels.values():
        if len(values) > limits.WINDOW_SAMPLES:
            limit = limits.WINDOW_SAMPLES
            raise InputError(f"the window has {len(values):,} samples, above the limit of {limit:,}")
    return Window(header.asset, header.start, header.period, channels, header.modes, header.flush, unreadable)


def encode_window(window: Window, encoding: Encoding = "json") -> bytes:
    message: dict[str, object] = {
        "format": WINDOW_FORMAT,
        "asset": window.asset,
        "start": float(window.start),
        "period": float(window.period),
    }
    if window.modes is not None:
        message["modes"] = [None if mode is None else str(mode) for mode in window.modes]
    if window.flush:
        message["flush"] = True
    if encoding == "json":
        message["channels"] = {name: values.tolist() for name, values in window.channels.items()}
        return msgspec.json.encode(message)
    dtype = _PACKED_TYPES[encoding]
    with np.errstate(over="ignore"):
        channels = {name: values.astype(dtype).tobytes() for name, values in window.channels.items()}
    return msgspec.msgpack.encode(message | {"dtype": encoding, "channels": channels})


_Decoded = tuple[_Header, dict[str, NDArray[np.float64]], dict[str, str]]


def _decode_json(data: bytes) -> _Decoded:
    try:
        window = _json.decode(data)
    except msgspec.ValidationError:
        return _decode_channel_by_channel(data)
    _check_channel_count(len(window.channels))
    return window, {name: _as_array(values) for name, values in window.channels.items()}, {}


def _as_array(values: _Values) -> NDArray[np.float64]:
    try:
        # Over twice as fast as numpy's conversion, which is left for channels with nulls.
        return np.frombuffer(_packer(len(values))(*values))
    except struct.error:
        return np.array(values, np.float64)


@lru_cache(maxsize=256)
def _packer(count: int) -> Callable[..., bytes]:
    return struct.Struct(f"{count}d").pack


def _decode_channel_by_channel(data: bytes) -> _Decoded:
    window = msgspec.json.decode(data, type=_LooseWindow)
    _check_channel_count(len(window.channels))
    channels, unreadable = {}, {}
    for name, raw in window.channels.items():
        try:
            channels[name] = _as_array(_channel.decode(raw))
        except msgspec.ValidationError as error:
            unreadable[name] = str(error)
    return window, channels, unreadable


def _decode_packed(data: bytes) -> _Decoded:
    window = _packed.decode(data)
    _check_channel_count(len(window.channels))
    dtype = _PACKED_TYPES[window.dtype]
    channels, unreadable = {}, {}
    for name, raw in window.channels.items():
        if len(raw) % dtype.itemsize:
            unreadable[name] = f"{len(raw)} bytes are no whole number of {window.dtype} values"
        else:
            channels[name] = np.frombuffer(raw, dtype)
    if dtype != np.float64:
        with np.errstate(invalid="ignore"):
            channels = {name: values.astype(np.float64) for name, values in channels.items()}
    return window, channels, unreadable


def _check_channel_count(count: int) -> None:
    if count > limits.CHANNELS:
        raise InputError(f"the window has {count:,} channels, above the limit of {limits.CHANNELS}")


def _explain(data: bytes, packed: bool, error: Exception) -> InputError:
    try:
        version = (msgspec.msgpack if packed else msgspec.json).decode(data, type=_Version).format
    except _MALFORMED:
        version = WINDOW_FORMAT
    check_format(version, WINDOW_FORMAT, "window")
    problem, cure = escape(str(error)[:200]), ""
    if isinstance(error, RecursionError):
        problem = "it is nested too deeply"
    elif problem.endswith("`$.start`"):
        cure = f"; give it in seconds, within {limits.TIME_SECONDS:g} of zero"
    elif "invalid character" in problem and (b"NaN" in data or b"Infinity" in data):
        cure = "; write a missing sample as null"
    return InputError(f"not a window: {problem}{cure}")
