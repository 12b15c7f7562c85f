"""From a record's bytes to windows, in whichever form they came."""

from modewatch.config.fleet_file import LoadedFleet
from modewatch.online.worker.processing.counters import WorkerCounters
from modewatch.online.worker.processing.records import InputRecord
from modewatch.online.worker.processing.rejections import RejectionError, as_text
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.telegraf import TelegrafReader, is_telegraf
from modewatch_schemas.window import Window, decode_window

ByAsset = dict[str, list[Window] | RejectionError]


class Decoder:
    def __init__(self, fleet: LoadedFleet, counters: WorkerCounters) -> None:
        self._telegraf = TelegrafReader(fleet.file.telegraf, fleet.model_for)
        self._counters = counters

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
        reading = self._telegraf.read(value, key)
        if reading.warning:
            self._counters.warn("collision", reading.warning)
        if key is None:
            self._counters.warn(
                "no key", "Telegraf's messages have no key, so they lose their order; set routing_tag"
            )
        windows: dict[str, list[Window]] = {}
        for window in reading.windows:
            windows.setdefault(window.asset, []).append(window)
        return {**windows, **{asset: RejectionError("unfit", why) for asset, why in reading.refused.items()}}
