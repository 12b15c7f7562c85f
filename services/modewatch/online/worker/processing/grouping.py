"""Sort a partition's records by asset, reading no more of each than is needed."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import msgspec

from modewatch.config.fleet_file import LoadedFleet
from modewatch.online.broker.partitions import home_partition
from modewatch.online.worker.processing.decoding import Decoder, is_single_metric
from modewatch.online.worker.processing.markers import read_marker
from modewatch.online.worker.processing.records import InputRecord
from modewatch.online.worker.processing.rejections import RejectionError, as_text
from modewatch.online.worker.processing.runs import Item
from modewatch.online.worker.processing.shard import Shard
from modewatch_schemas import limits
from modewatch_schemas.window import Window


class PartOfBatch(list[Window]):
    """One asset's windows, from a message that holds other assets too."""


def group_by_asset(
    records: Sequence[InputRecord],
    shard: Shard,
    partitions: int,
    fleet: LoadedFleet,
    decoder: Decoder,
    reject: Callable[[Shard, InputRecord, str | None, RejectionError], None],
) -> dict[str, list[Item]]:
    """A metric that only passes through is not decoded, and its content is None."""
    strangers: dict[bytes | None, tuple[str, bytes] | None] = {}
    groups: dict[str, list[Item]] = defaultdict(list)
    for record in records:
        key, value, headers = record.key, record.value or b"", record.headers
        try:
            marker = read_marker(headers) if headers else None
            if key not in strangers:
                is_held = key is None or key.decode(errors="replace") in shard.assets
                strangers[key] = None if is_held else _passing_through(key, shard, partitions, fleet)
            if (passing := strangers[key]) and is_single_metric(value) and passing[1] in value:
                groups[passing[0]].append((record, marker))
                continue
            if not marker and (sample := decoder.plain_sample(key, value)):
                groups[sample[0]].append((record, sample))
                continue
            windows_of = decoder.windows_by_asset(record)
        except RejectionError as rejection:
            # An asset's monitor should hear of its unreadable messages. Only the key tells whose they are.
            is_unreadable = rejection.cause == "malformed" and len(value) <= limits.MESSAGE_BYTES
            if is_unreadable and (sender := _name_in(key)) and fleet.watch_for(sender):
                groups[sender].append((record, rejection))
            else:
                reject(shard, record, None, rejection)
            continue
        for name, windows in windows_of.items():
            if isinstance(windows, RejectionError):
                # The whole batch cannot be forwarded, so only a monitor that is at home here hears of it.
                if name and fleet.watch_for(name) and home_partition(name, partitions) == shard.partition:
                    groups[name].append((record, windows))
                else:
                    reject(shard, record, name, windows)
            else:
                if len(windows_of) > 1 and isinstance(windows, list):
                    windows = PartOfBatch(windows)
                groups[name].append((record, marker or windows))
    return groups


def _passing_through(
    key: bytes | None, shard: Shard, partitions: int, fleet: LoadedFleet
) -> tuple[str, bytes] | None:
    """The asset that this key names, if it is at home elsewhere, and the tag that its metrics hold."""
    name = _name_in(key)
    if not name or home_partition(name, partitions) == shard.partition or not fleet.watch_for(name):
        return None
    return name, msgspec.json.encode({fleet.file.telegraf.asset_tag: name})[1:-1]


def _name_in(key: bytes | None) -> str | None:
    name = as_text(key or b"")
    return name if 0 < len(name) <= limits.NAME_LENGTH and name.encode() == key else None
