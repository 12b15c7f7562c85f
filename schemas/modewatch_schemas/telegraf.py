"""Telegraf's JSON, one metric or a batch, as windows."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple

import msgspec
import numpy as np

from modewatch_schemas import limits
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.fields import Name, NonNegative, Section
from modewatch_schemas.model import Model
from modewatch_schemas.window import Window

TICKS_PER_SECOND = {"1s": 1, "1ms": 10**3, "1us": 10**6, "1ns": 10**9}
_EARLIEST = limits.TIME_SECONDS / 1000
"""1973. From here to the limit is a factor of 1000, so a timestamp fits one unit only."""
_CROWDED = 0.25
"""In periods. A monitor allows three quarters of one for jitter."""
_ASSETS_REMEMBERED = 100_000
_MALFORMED = (msgspec.DecodeError, RecursionError, UnicodeError)

_Fields = dict[str, Any]
_Value = tuple[float, str, Any]


class TelegrafSettings(Section, frozen=True, kw_only=True):
    """How to read Telegraf's messages. `timestamp_units` must equal its `json_timestamp_units`.

    `hold` is for sources that report on change: the seconds for which a value holds, or `auto`.
    """

    timestamp_units: Literal["1s", "1ms", "1us", "1ns"] = "1s"
    asset_tag: Name = "asset"
    mode_field: Name = "mode"
    hold: NonNegative | Literal["auto"] | None = None


class _Metric(msgspec.Struct):
    fields: _Fields
    timestamp: int | float | Annotated[datetime, msgspec.Meta(tz=True)]
    name: str = ""
    tags: dict[str, str] | None = None


class _Batch(msgspec.Struct):
    metrics: list[_Metric]


class _Keys(msgspec.Struct):
    fields: msgspec.Raw = msgspec.Raw()
    metrics: msgspec.Raw = msgspec.Raw()


@dataclass(frozen=True, slots=True)
class Changes:
    """One asset's values in a message, each with its time and the name of its channel or mode field."""

    asset: str
    model: Model
    values: list[_Value]
    metrics: list[_Metric]

    def encoded(self) -> bytes:
        """As a message of Telegraf's with this asset alone."""
        return msgspec.json.encode(_Batch(self.metrics))


class Reading(NamedTuple):
    """The windows of a message, each asset's in order of time, and a warning if timestamps collide."""

    windows: list[Window]
    warning: str | None
    refused: dict[str, str]
    """Why an asset's metrics could not be used. Those that name no asset stand under the empty name."""


_keys = msgspec.json.Decoder(_Keys)
_metric = msgspec.json.Decoder(_Metric)
_batch = msgspec.json.Decoder(_Batch)


def is_telegraf(data: bytes) -> bool:
    """Whether a message has the keys of Telegraf's JSON. For a window this is one search of its bytes."""
    if b'"fields"' not in data:
        return False
    try:
        keys = _keys.decode(data)
    except _MALFORMED:
        return False
    return bool(keys.fields or keys.metrics)


class TelegrafReader:
    """The windows depend on the message alone. Only the warning needs each asset's latest sample."""

    def __init__(
        self,
        settings: TelegrafSettings,
        model_for: Callable[[str], Model | None],
        optional_for: Callable[[str], Sequence[str]] = lambda asset: (),
    ) -> None:
        """`optional_for` gives the channels that an asset's windows carry beyond its model's."""
        self._settings = settings
        self._optional_for = optional_for
        self._model_for = model_for
        self._latest: dict[str, tuple[float, int]] = {}

    def read(self, data: bytes, key: bytes | None = None) -> Reading:
        """Raise an InputError if nothing in a message can be used. One asset's fault costs no other."""
        (found, refused), windows, warning = self.read_changes(data, key), list[Window](), None
        for changes in found:
            asset, model = changes.asset, changes.model
            samples, collided = _gather(changes.values, model.sample_period)
            windows += self._windows(asset, samples, model.sample_period, self._channels(asset, model))
            if self._is_crowded(asset, samples, model.sample_period) or collided:
                warning = self._warning(asset, model)
        return Reading(windows, warning, refused)

    def read_changes(self, data: bytes, key: bytes | None = None) -> tuple[list[Changes], dict[str, str]]:
        """The values as they came, for a caller that holds them, and `Reading.refused`."""
        by_asset: dict[str, list[_Metric]] = {}
        refused: dict[str, str] = {}
        for metric in _decode(data):
            try:
                by_asset.setdefault(self._asset(metric, key), []).append(metric)
            except InputError as error:
                refused.setdefault("", str(error))
        found = []
        for asset, metrics in by_asset.items():
            if (model := self._model_for(asset)) is None:
                refused[asset] = f"no group of the fleet file matches {quote(asset)}"
                continue
            try:
                values = self._values(metrics, model, self._channels(asset, model))
            except InputError as error:
                refused[asset] = str(error)
                continue
            found.append(Changes(asset, model, values, metrics))
        if refused and not found:
            raise InputError(next(iter(refused.values())))
        return found, refused

    def _channels(self, asset: str, model: Model) -> Sequence[str]:
        return *model.inputs, *model.outputs, *self._optional_for(asset)

    def _asset(self, metric: _Metric, key: bytes | None) -> str:
        tag = self._settings.asset_tag
        asset = (metric.tags or {}).get(tag) or (key or b"").decode(errors="backslashreplace")
        if not asset:
            raise InputError(
                f"the metric {quote(metric.name)} has no tag {quote(tag)}, and its message no key; "
                "tag it with its asset, and set routing_tag to that tag"
            )
        if len(asset) > limits.NAME_LENGTH:
            raise InputError(f"the asset's name is longer than the limit of {limits.NAME_LENGTH} characters")
        return asset

    def _values(self, metrics: list[_Metric], model: Model, channels: Sequence[str]) -> list[_Value]:
        values = []
        for metric in metrics:
            for field, value in metric.fields.items():
                # An input that reads a bare number calls its field "value", and the metric by the signal.
                name = metric.name if field == "value" and field not in channels else field
                if name in channels or name == self._settings.mode_field:
                    values.append((self._time(metric), name, value))
        if not values:
            fields = ", ".join(map(quote, list(metrics[0].fields)[:5])) or "none"
            raise InputError(
                f"no field is a channel of the model {model.name}, such as {quote(model.outputs[0])}; "
                f"the fields of {quote(metrics[0].name)} are: {fields}"
            )
        return values

    def _time(self, metric: _Metric) -> float:
        stamp, unit = metric.timestamp, self._settings.timestamp_units
        if isinstance(stamp, datetime):
            if _fits(stamp.timestamp(), "1s"):
                return stamp.timestamp()
            raise InputError(
                f"the timestamp {stamp.isoformat()} is too far from today; check the source's clock"
            )
        if _fits(stamp, unit):
            return stamp / TICKS_PER_SECOND[unit]
        likely = next((other for other in TICKS_PER_SECOND if _fits(stamp, other)), None)
        cure = (
            f"set telegraf.timestamp_units to {likely} in the fleet file"
            if likely
            else "check the source's clock"
        )
        raise InputError(f"the timestamp {quote(stamp)} is no likely date in units of {unit}; {cure}")

    def _windows(
        self, asset: str, samples: list[tuple[float, _Fields]], period: float, names: Sequence[str]
    ) -> Iterator[Window]:
        """A window ends where the next sample is not one period on."""
        first = 0
        for end in range(1, len(samples) + 1):
            start = samples[first][0]
            if end < len(samples) and abs(samples[end][0] - start - (end - first) * period) < period / 2:
                continue
            rows, first = [fields for _, fields in samples[first:end]], end
            channels = {name: np.array([_number(row.get(name)) for row in rows]) for name in names}
            modes = [row.get(self._settings.mode_field) for row in rows]
            yield Window(
                asset, start, period, channels, [None if mode is None else str(mode) for mode in modes]
            )

    def _is_crowded(self, asset: str, samples: list[tuple[float, _Fields]], period: float) -> bool:
        """Whether two samples are too close for both to be used. A message that comes twice is not."""
        if len(self._latest) >= _ASSETS_REMEMBERED:
            self._latest.clear()
        before = self._latest.get(asset)
        self._latest[asset] = _mark(*samples[-1])
        near, first = _CROWDED * period, samples[0]
        if before is not None and abs(before[0] - first[0]) < near and before != _mark(*first):
            return True
        return any(later[0] - earlier[0] < near for earlier, later in pairwise(samples))

    def _warning(self, asset: str, model: Model) -> str:
        unit, period = self._settings.timestamp_units, model.sample_period
        cure = (
            f"send all channels of a sample in one metric, one every {period:g} s, "
            "and keep Telegraf's precision below that"
        )
        if period * TICKS_PER_SECOND[unit] < 1:
            cure = (
                f"units of {unit} are too coarse for a sample every {period:g} s; use finer ones for "
                "Telegraf's json_timestamp_units and the fleet file's telegraf.timestamp_units"
            )
        return f"readings of {quote(asset)} share a timestamp, or nearly, and only the first is used: {cure}"


def _decode(data: bytes) -> list[_Metric]:
    if len(data) > limits.MESSAGE_BYTES:
        raise InputError(f"the message has {len(data):,} bytes, above the limit of {limits.MESSAGE_BYTES:,}")
    try:
        return _batch.decode(data).metrics if _keys.decode(data).metrics else [_metric.decode(data)]
    except _MALFORMED as error:
        raise InputError(f"not a Telegraf metric: {str(error)[:200]}") from None


def _gather(values: list[_Value], period: float) -> tuple[list[tuple[float, _Fields]], bool]:
    """Join the values of each timestamp into a sample. Of two for a channel, the first stays."""
    samples: dict[float, _Fields] = {}
    collided = False
    for time, name, value in values:
        collided |= samples.setdefault(time, {}).setdefault(name, value) != value
    return _join_parts(sorted(samples.items()), period), collided


def _join_parts(parts: list[tuple[float, _Fields]], period: float) -> list[tuple[float, _Fields]]:
    """Channels that are stamped one by one, within half a period, are one sample."""
    samples = parts[:1]
    for time, fields in parts[1:]:
        start, known = samples[-1]
        if time - start < period / 2 and known.keys().isdisjoint(fields):
            known.update(fields)
        else:
            samples.append((time, fields))
    return samples


def _fits(stamp: float, unit: str) -> bool:
    return _EARLIEST * TICKS_PER_SECOND[unit] <= stamp < limits.TIME_SECONDS * TICKS_PER_SECOND[unit]


def _number(value: object) -> float:
    """Telegraf leaves out a NaN field. That, and a status in place of a number, is a missing sample."""
    try:
        return float(value) if isinstance(value, int | float | str) else math.nan
    except (ValueError, OverflowError):
        return math.nan


def _mark(time: float, fields: _Fields) -> tuple[float, int]:
    return time, hash(msgspec.json.encode(fields, order="sorted"))
