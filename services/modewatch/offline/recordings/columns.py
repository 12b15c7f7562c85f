"""Which column is what: the tags of a long file, the channels and the labels."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from modewatch.core.sampling.names import matches, plain
from modewatch.core.wording import quoted
from modewatch.offline.recordings import roles
from modewatch.offline.recordings.names import find, require
from modewatch.offline.recordings.options import ReadOptions
from modewatch.offline.recordings.table import Table
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError, quote


class ReadRequest(NamedTuple):
    """What the caller wants. `channels` is None for all that hold numbers. `modes` are the model's."""

    options: ReadOptions
    channels: Sequence[str] | None
    labels: Sequence[str]
    modes: Sequence[str]

    @classmethod
    def of(
        cls,
        options: ReadOptions,
        channels: Sequence[str] | None,
        labels: Sequence[str | None],
        modes: Sequence[str] | None,
    ) -> "ReadRequest":
        """With the labels under the names that `--map` gives them."""
        named = list(filter(None, labels))
        columns = [options.map.get(label, label) for label in named]
        rest = {
            name: column
            for name, column in options.map.items()
            if name not in named or name in (channels or ())
        }
        return cls(replace(options, map=rest), channels, list(dict.fromkeys(columns)), modes or ())

    @property
    def wanted(self) -> list[str]:
        """The columns or tags of the channels that were asked for."""
        return [self.options.map.get(name, name) for name in self.channels or self.options.map]

    @property
    def taken(self) -> set[str]:
        """The columns that cannot be the time."""
        return {
            *(self.channels or ()),
            *self.labels,
            *self.options.map.values(),
            self.options.asset_column or "\0",
        }


class LongColumns(NamedTuple):
    tag: int
    value: int
    quality: int | None
    status: int | None
    unit: int | None


def long_columns(table: Table, request: ReadRequest) -> LongColumns | None:
    """The columns of a file with a row per tag and time, if this is one."""
    options, keys = request.options, [plain(name) for name in table.columns]

    if options.asset_column is not None:
        keys[require(options.asset_column, table.columns, "--asset-column")] = ""

    def column(given: str | None, flag: str, usual: Sequence[str]) -> int | None:
        if given is not None:
            return require(given, table.columns, flag)
        return next((keys.index(key) for key in usual if key in keys), None)

    tag = column(options.tag_column, "--tag-column", roles.TAG_NAMES)
    value = column(options.value_column, "--value-column", roles.VALUE_NAMES)
    if value is None and tag is not None and keys[tag] == "entityid":
        value = column(None, "", ["state"])
    asked = options.tag_column is not None or options.value_column is not None
    if tag is None or value is None or tag == value:
        if asked:
            raise InputError("give both --tag-column and --value-column, and two different columns")
        return None
    wanted = [options.map.get(name, name) for name in request.channels or ()]
    if not asked and wanted and all(plain(name) in keys for name in wanted):
        return None
    if not asked and _is_numbered(table, tag) and not _names_any(table, tag, request.wanted):
        named = [i for i, key in enumerate(keys) if key in roles.TAG_NAMES and not _is_numbered(table, i)]
        tag = next((i for i in named if _names_any(table, i, request.wanted)), tag)
    others = (
        column(None, "", names) for names in (roles.QUALITY_NAMES, roles.STATUS_NAMES, roles.UNIT_NAMES)
    )
    return LongColumns(tag, value, *others)


def _is_numbered(table: Table, column: int) -> bool:
    return table.sample[str(column)].cast(pl.Float64, strict=False).count() > 0


def _names_any(table: Table, column: int, channels: Sequence[str]) -> bool:
    names = table.sample[str(column)].drop_nulls().cast(pl.String).unique().to_list()
    return any(matches(channel, names) for channel in channels)


def choose_channels(
    names: Sequence[str], request: ReadRequest, taken: Collection[int], kind: str
) -> dict[str, int]:
    """The position among the columns or tags, by channel."""
    mapped = {name: require(column, names, "--map", kind) for name, column in request.options.map.items()}
    free = ["" if position in taken else name for position, name in enumerate(names)]
    if request.channels is None:
        return _all_channels(free, mapped, kind)
    if stray := [name for name in mapped if name not in request.channels]:
        raise InputError(f"--map names {quote(stray[0])}, but the channels are {quoted(request.channels)}")
    found = {name: mapped[name] if name in mapped else find(name, free, kind) for name in request.channels}
    if absent := [name for name, position in found.items() if position is None]:
        raise InputError(
            f"there is no {kind} for {quoted(absent)}; the file has {quoted(names)}; "
            f"name one with --map {quote(absent[0] + '=' + kind.upper())}"
        )
    chosen = {name: position for name, position in found.items() if position is not None}
    owners: dict[int, str] = {}
    for name, position in chosen.items():
        if name not in mapped and (other := owners.setdefault(position, name)) != name:
            raise InputError(
                f"the {kind} {quote(names[position])} fits both {quote(other)} and {quote(name)}; "
                "name one for each with --map CHANNEL=COLUMN"
            )
    return chosen


def _all_channels(names: Sequence[str], mapped: Mapping[str, int], kind: str) -> dict[str, int]:
    renamed = {position: name for name, position in mapped.items()}
    chosen: dict[str, int] = {}
    for position, own in enumerate(names):
        name = renamed.get(position, "" if own in mapped or plain(own) in roles.COUNTER_NAMES else own)
        if len(name) > limits.NAME_LENGTH:
            raise InputError(f"the name {quote(name)} has over {limits.NAME_LENGTH} characters; shorten it")
        if name and chosen.setdefault(name, position) != position:
            raise InputError(f"two {kind}s are named {quote(name)}; rename one in the file")
    if len(chosen) > limits.CHANNELS:
        raise InputError(
            f"there are {len(chosen):,} {kind}s, above the limit of {limits.CHANNELS} channels; "
            "name the ones to use, or export fewer"
        )
    return chosen
