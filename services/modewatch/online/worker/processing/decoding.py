"""From a record's bytes to windows, in whichever form they came."""

from collections.abc import Callable
from itertools import groupby
from operator import attrgetter
from typing import Annotated, Any, Literal

import msgspec

from modewatch.core.monitor.watch import Watch
from modewatch.online.worker.processing.counters import WorkerCounters
from modewatch.online.worker.processing.records import InputRecord
from modewatch.online.worker.processing.rejections import RejectionError, as_text
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.fields import Name
from modewatch_schemas.model import Model
from modewatch_schemas.telegraf import (
    TICKS_PER_SECOND,
    Changes,
    TelegrafReader,
    TelegrafSettings,
    is_telegraf,
)
from modewatch_schemas.window import Window, decode_window

ByAsset = dict[str, list[Window] | Changes | RejectionError]
Sample = tuple[str, float, dict[str, Any], float | None]
"""A message of one sample: its asset, its time, its values by name, and its period if it gives one."""

_SAMPLE_BYTES = 2000
"""Too few to hold more channels than a window may have."""


class _PlainMetric(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    fields: dict[str, Any]
    timestamp: int | float
    name: str = ""
    tags: dict[str, str] = msgspec.field(default_factory=dict)


class _OneSampleWindow(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    asset: Name
    start: Annotated[float, msgspec.Meta(ge=-limits.TIME_SECONDS, le=limits.TIME_SECONDS)]
    period: Annotated[float, msgspec.Meta(gt=0, le=limits.TIME_SECONDS)]
    channels: dict[str, tuple[float]]
    format: Literal[1] = 1


_decode_metric = msgspec.json.Decoder(_PlainMetric).decode
_decode_one_sample = msgspec.json.Decoder(_OneSampleWindow).decode
_EARLIEST, _LATEST = limits.TIME_SECONDS / 999, limits.TIME_SECONDS * 0.999
"""Just inside the times that Telegraf's reader takes."""


def is_single_metric(value: bytes) -> bool:
    """As Telegraf writes one, with its keys in order."""
    return value.startswith(b'{"fields":') and len(value) <= _SAMPLE_BYTES


class Decoder:
    def __init__(
        self, settings: TelegrafSettings, watch_for: Callable[[str], Watch | None], counters: WorkerCounters
    ) -> None:
        def model_for(asset: str) -> Model | None:
            return watch.model if (watch := watch_for(asset)) else None

        def optional_for(asset: str) -> list[str]:
            return watch.optional_channels if (watch := watch_for(asset)) else []

        self._telegraf = TelegrafReader(settings, model_for, optional_for)
        self._holds = settings.hold is not None
        self._counters = counters
        self._asset_tag = settings.asset_tag
        self._ticks_per_second = TICKS_PER_SECOND[settings.timestamp_units]

    def plain_sample(self, key: bytes | None, value: bytes | None) -> Sample | None:
        """The fast path, for a well-formed message of one sample. `windows_by_asset` reads any message."""
        if not key or not value or len(value) > _SAMPLE_BYTES:
            return None
        try:
            if b'"fields"' in value and not self._holds:
                metric = _decode_metric(value)
                name = metric.tags.get(self._asset_tag) or key.decode()
                time = metric.timestamp / self._ticks_per_second
                # A field called "value" may stand for the channel that the metric is named after.
                if (
                    _EARLIEST < time < _LATEST
                    and len(name) <= limits.NAME_LENGTH
                    and "value" not in metric.fields
                ):
                    return name, time, metric.fields, None
            elif value[0] == ord("{") and key == (window := _decode_one_sample(value)).asset.encode():
                values = {channel: number for channel, (number,) in window.channels.items()}
                return window.asset, window.start, values, window.period
        except (msgspec.DecodeError, RecursionError, UnicodeError, OverflowError):
            pass
        return None

    def windows_by_asset(self, message: InputRecord) -> ByAsset:
        """Only Telegraf's batches hold several assets. A record of no use at all raises a RejectionError."""
        value = message.value or b""
        try:
            if is_telegraf(value):
                return self._read_telegraf(value, message.key)
            window = decode_window(value)
        except InputError as error:
            raise RejectionError("malformed", error) from None
        except Exception as error:
            raise RejectionError("internal", f"a bug in modewatch: {error!r}") from None
        if message.key != window.asset.encode():
            key = "no key" if message.key is None else f"the key {quote(as_text(message.key))}"
            cure = "key each window by its asset, which keeps an asset's windows in order"
            raise RejectionError("wrong_key", f"a window of {quote(window.asset)} has {key}; {cure}")
        return {window.asset: [window]}

    def _read_telegraf(self, value: bytes, key: bytes | None) -> ByAsset:
        if self._holds:
            found, refused = self._telegraf.read_changes(value, key)
            usable: ByAsset = {changes.asset: changes for changes in found}
        else:
            windows, warning, refused = self._telegraf.read(value, key)
            usable = {asset: list(each) for asset, each in groupby(windows, attrgetter("asset"))}
            if warning:
                self._counters.warn("collision", warning)
        if key is None:
            self._counters.warn(
                "no key", "Telegraf's messages have no key, so they lose their order; set routing_tag"
            )
        return usable | {asset: RejectionError("unfit", why) for asset, why in refused.items()}
