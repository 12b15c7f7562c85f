"""Which column is what: the time, the tags of a long file, the channels and the labels."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import polars as pl

from modewatch.offline.recordings import roles
from modewatch.offline.recordings.clock import kind_of_time
from modewatch.offline.recordings.names import find, listed, plain, require
from modewatch.offline.recordings.options import ReadOptions
from modewatch.offline.recordings.table import Table
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError, quote

_PACKED_DAY = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_PACKED_TIME = r"(([01]?\d|2[0-3])?[0-5]\d)?[0-5]\d|\d([0-5]\d)?"
"""20260314 and 114000. A spreadsheet drops the zeros in front."""


class Request(NamedTuple):
    """What the caller wants. `channels` is None for all that hold numbers."""

    options: ReadOptions
    channels: Sequence[str] | None
    labels: Sequence[str]


class LongColumns(NamedTuple):
    tag: int
    value: int
    quality: int | None
    status: int | None


def time_columns(table: Table, request: Request) -> list[int]:
    """One column, or a date and a time of day, or none if rows are to be counted."""
    names, options = table.columns, request.options
    taken = {*(request.channels or ()), *request.labels, *options.map.values()}
    kinds = {i: kind_of_time(table.sample[str(i)]) for i, name in enumerate(names[:50]) if name not in taken}
    named = [i for i, name in enumerate(names) if name not in taken and roles.is_time_name(name)]
    kinds |= {i: kind_of_time(table.sample[str(i)]) for i in named[:50] if i not in kinds}
    dated = sorted((i for i, kind in kinds.items() if kind == "date"), key=lambda i: i not in named)
    days = [i for i in dated if _whole_days(table.sample[str(i)])]
    clocks = sorted((i for i, kind in kinds.items() if kind == "time of day"), key=lambda i: i not in named)
    if packed := [i for i in named if _all_like(table.sample[str(i)], _PACKED_DAY)][:1]:
        days += packed
        clocks += [i for i in named if _all_like(table.sample[str(i)], _PACKED_TIME)]
    pair = [days[0], clocks[0]] if days and clocks else []
    if options.time_column is not None:
        chosen = require(options.time_column, names, "--time-column")
        return pair if chosen in pair else [chosen]
    moments = [i for i in dated if i not in days]
    sure = [i for i in named if roles.is_time_name(names[i], surely=True)]
    if pair and not set(moments) & set(named):
        return pair
    rising = [i for i in named if kinds.get(i) == "number" and _mostly_one_way(table.sample[str(i)])]
    candidates = [*(i for i in moments if i in named), *(i for i in sure if kinds.get(i))]
    candidates += [*moments, *rising, *clocks, *days, *sure]
    if not candidates and options.period is None:
        raise InputError(
            f"no column of times was found among {listed(names)}; give --time-column, "
            "or --period to count the rows"
        )
    _refuse_a_time_for_each_channel(table, sorted({*moments, *(i for i in sure if kinds.get(i))}))
    return candidates[:1]


def long_columns(table: Table, request: Request) -> LongColumns | None:
    """The columns of a file with a row per tag and time, if this is one."""
    options, keys = request.options, [plain(name) for name in table.columns]

    def column(given: str | None, flag: str, usual: Sequence[str]) -> int | None:
        if given is not None:
            return require(given, table.columns, flag)
        return next((keys.index(key) for key in usual if key in keys), None)

    tag = column(options.tag_column, "--tag-column", roles.TAG_NAMES)
    value = column(options.value_column, "--value-column", roles.VALUE_NAMES)
    asked = options.tag_column is not None or options.value_column is not None
    if tag is None or value is None or tag == value:
        if asked:
            raise InputError("give both --tag-column and --value-column, and two different columns")
        return None
    wanted = [options.map.get(name, name) for name in request.channels or ()]
    if not asked and wanted and all(plain(name) in keys for name in wanted):
        return None
    return LongColumns(
        tag, value, column(None, "", roles.QUALITY_NAMES), column(None, "", roles.STATUS_NAMES)
    )


def choose_channels(
    names: Sequence[str], request: Request, taken: Sequence[int], kind: str
) -> dict[str, int]:
    """The position among the columns or tags, by channel."""
    mapped = {name: require(column, names, "--map", kind) for name, column in request.options.map.items()}
    free = ["" if position in taken else name for position, name in enumerate(names)]
    if request.channels is None:
        return _all_channels(free, mapped, kind)
    if stray := [name for name in mapped if name not in request.channels]:
        raise InputError(f"--map names {quote(stray[0])}, but the channels are {listed(request.channels)}")
    found = {name: mapped[name] if name in mapped else find(name, free, kind) for name in request.channels}
    if absent := [name for name, position in found.items() if position is None]:
        raise InputError(
            f"there is no {kind} for {listed(absent)}; the file has {listed(names)}; "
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


def _refuse_a_time_for_each_channel(table: Table, clocks: Sequence[int]) -> None:
    """Trend exports of the form time, a, time, b. One time column must not be taken for all."""
    for first, second in pairwise(clocks):
        own, other = (table.sample[str(i)].cast(pl.String) for i in (first, second))
        each_has_values = first + 1 < second < len(table.columns) - 1
        if each_has_values and other.n_unique() > other.count() / 2 and (own != other).any():
            raise InputError(
                f"columns {first + 1} and {second + 1} hold different times, as if each channel had its own; "
                "export a row per tag and time, or give --time-column to use one for all"
            )


def _all_like(cells: pl.Series, pattern: str) -> bool:
    fits = cells.drop_nulls().cast(pl.String).str.contains(rf"^\s*(?:{pattern})(?:\.0)?\s*$")
    return fits.sum() > 0.95 * len(fits)


def _whole_days(cells: pl.Series) -> bool:
    text = cells.cast(pl.String).drop_nulls().str.replace(r"[ T]00:00:00(\.0+)?$", "")
    return not text.str.contains(r"\d:\d\d|\d{6}|\d[T_ ]\d\d?\.\d\d").any()


def _mostly_one_way(cells: pl.Series) -> bool:
    values = cells.cast(pl.String).str.strip_chars().str.replace(",", ".").cast(pl.Float64, strict=False)
    steps = values.drop_nulls().diff().drop_nulls()
    return min((steps > 0).sum(), (steps < 0).sum()) <= len(steps) / 10
