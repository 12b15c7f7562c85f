"""Find the columns that give the time, and join them into one."""

import re
from collections.abc import Callable, Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from modewatch.core.sampling.names import plain, split_unit
from modewatch.core.wording import quoted
from modewatch.offline.recordings import dates, roles
from modewatch.offline.recordings.names import require
from modewatch.offline.recordings.options import ReadOptions
from modewatch.offline.recordings.table import Table
from modewatch_schemas.errors import InputError

_PACKED_DAY = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_PACKED_HOUR = _PACKED_DAY + r"([01]\d|2[0-4])"
_PACKED_TIME = r"((([01]?\d|2[0-3])?[0-5]\d)?[0-5]\d|\d([0-5]\d)?|240000)Z?"
"""20260314, and 114000, 1140 or 1140Z. A spreadsheet drops the zeros in front."""
_PART_FORMS = {
    "year": r"(19|20)?\d\d|\d",
    "month": r"0?[1-9]|1[0-2]|\p{L}{3,9}",
    "day": r"[0-3]?\d?\d",
    "hour": r"[01]?\d|2[0-4]",
    "minute": r"[0-5]?\d",
    "second": r"[0-5]?\d([.,]\d+)?",
}


class Stamps(NamedTuple):
    """`cells` gives the time of each row of a frame that has `columns`. With none, rows are counted."""

    columns: list[int]
    cells: Callable[[pl.DataFrame], pl.Series]

    @classmethod
    def whole(cls, column: int) -> "Stamps":
        return cls([column], lambda frame: frame[str(column)])


class _Part(NamedTuple):
    """A date or a time of day, as text."""

    columns: list[int]
    text: pl.Expr


def kind_of_time(cells: pl.Series) -> str | None:
    """What most of these cells are: dates, times of day, or numbers."""
    cells = cells.drop_nulls().head(200)
    if cells.dtype != pl.String:
        return "date" if cells.dtype == pl.Datetime else "number"
    text = cells.str.strip_chars()
    for kind, fits in (
        ("time of day", text.str.contains(dates.TIME_OF_DAY)),
        ("date", dates.is_date(text)),
        ("number", text.str.contains(r"^[-+]?[.,]?\d[\d.,\s]*([eE][-+]?\d+)?$")),
    ):
        if fits.sum() > (text != "").sum() / 3:
            return kind
    return None


def find_stamps(table: Table, options: ReadOptions, taken: Collection[str], period: float | None) -> Stamps:
    """`taken` are the names of the columns that are wanted for something else."""
    names, sample = table.columns, table.sample
    free = [i for i, name in enumerate(names) if name not in taken]
    named = [i for i in free if roles.is_time_name(names[i])]
    kinds = {i: kind_of_time(sample[str(i)]) for i in sorted({*(i for i in free if i < 50), *named[:50]})}
    dated = sorted((i for i, kind in kinds.items() if kind == "date"), key=lambda i: i not in named)
    days = [i for i in dated if _whole_days(sample[str(i)])]
    dates_by_name = [i for i in free if i in named or roles.has_word(names[i], roles.DATE_NAMES)]
    days += [i for i in dates_by_name if _all_like(sample[str(i)], _PACKED_DAY)][:1]
    clocks = sorted((i for i, kind in kinds.items() if kind == "time of day"), key=lambda i: i not in named)
    moments = [i for i in dated if i not in days]

    def joined() -> Stamps | None:
        return _joined(table, free, days, clocks, options, period)

    if options.time_column is not None:
        chosen = require(options.time_column, names, "--time-column")
        parts = None if chosen in moments else joined()
        return parts if parts and chosen in parts.columns else _one_column(table, chosen, options, period)
    sure = [i for i in named if roles.is_time_name(names[i], surely=True)]
    if not set(moments) & set(named) and (parts := joined()):
        # Beside a column of whole times, one for the year or the hour is only a help.
        numbers = [i for i in sure if kinds.get(i) == "number" and i not in parts.columns]
        if (days and clocks) or not (numbers or (moments and not days)):
            return parts
    rising = [i for i in named if kinds.get(i) == "number" and _mostly_one_way(sample[str(i)])]
    candidates = [*(i for i in moments if i in named), *(i for i in sure if kinds.get(i))]
    candidates += [*moments, *rising, *clocks, *days, *sure]
    if not candidates and options.period is not None:
        return Stamps([], lambda frame: pl.Series(dtype=pl.String))
    candidates = candidates or [i for i in free[:2] if _is_time_axis(table, i)]
    if not candidates:
        raise InputError(
            f"no column of times was found among {quoted(names)}; give --time-column, "
            "or --period to count the rows"
        )
    _refuse_a_time_for_each_channel(table, sorted({*moments, *(i for i in sure if kinds.get(i))}))
    return _one_column(table, candidates[0], options, period)


def _one_column(table: Table, column: int, options: ReadOptions, period: float | None) -> Stamps:
    """2026031411 and 202603141140 are dates, although they could pass for Unix times."""
    if options.time_unit is None:
        for minutes, padding in (("", "0000"), (r"[0-5]\d", "00"), (r"([0-5]\d){2}", "")):
            if _all_like(table.sample[str(column)], _PACKED_HOUR + minutes):
                return _stamps([column], _text(column) + padding)
    cells = table.sample[str(column)]
    if _all_like(cells, r"\d{4}(\d\d)?Z") or (options.time_unit is None and _counts_to_sixty(cells)):
        with_seconds = _has_seconds(table, column, _Part([], pl.lit("")), options, period)
        return _stamps([column], _unpacked(column, with_seconds=with_seconds))
    return Stamps.whole(column)


def _joined(
    table: Table,
    free: list[int],
    days: list[int],
    clocks: list[int],
    options: ReadOptions,
    period: float | None,
) -> Stamps | None:
    """A date and a time of day, each in one column or in several."""
    parts = _calendar_columns(table, free)
    day = _day_column(days[0]) if days else _day_in_parts(parts) or _other_packed_day(table, free)
    if day is None:
        return None
    free = [i for i in free if i not in day.columns]
    if clocks:
        time = _Part(clocks[:1], _text(clocks[0]).str.replace("^1899-12-3[01] ", ""))
    elif (
        found := _time_in_parts(parts)
        or _dotted_time(table, free)
        or _packed_time(table, free, day, options, period)
    ):
        time = found
    else:
        return None if len(day.columns) == 1 else _stamps(day.columns, day.text)
    for half in (i for i in free[:50] if _all_like(table.sample[str(i)], r"(?i:[ap]\.?m\.?)")):
        if table.sample.select(time.text.str.contains(r"^(0?[1-9]|1[0-2]):[\d:.,]+$").any()).item():
            time = _Part([*time.columns, half], time.text + " " + _text(half))
    return _stamps([*day.columns, *time.columns], day.text + " " + time.text)


def _stamps(columns: list[int], text: pl.Expr) -> Stamps:
    return Stamps(columns, lambda frame: frame.select(text).to_series())


def _text(column: int) -> pl.Expr:
    return pl.col(str(column)).cast(pl.String).str.strip_chars().str.strip_suffix(".0")


def _day_column(column: int) -> _Part:
    text = _text(column).str.replace(r"[ T]00:00:00(\.0+)?$", "")
    return _Part([column], text.str.replace(r"^(\d{4})(\d\d)(\d\d)$", "${1}-${2}-${3}"))


def _calendar_columns(table: Table, free: Sequence[int]) -> dict[str, int]:
    """MM is the month where it first stands, and then the minute."""
    found: dict[str, int] = {}
    keys = {position: plain(roles.without_zone(table.columns[position])) for position in free}
    # The other parts share what stands round the year, as in ts_year and ts_month.
    year = next(filter(None, (re.fullmatch("(.*)year(.*)", key) for key in keys.values())), None)
    before, after = year.groups() if year and "year" not in keys.values() else ("", "")
    for position, key in keys.items():
        for part, names in roles.CALENDAR_NAMES.items():
            if (
                (key in names or key.removeprefix(before).removesuffix(after) in names)
                and part not in found
                and _all_like(table.sample[str(position)], _PART_FORMS[part])
            ):
                found[part] = position
                break
    return found


def _day_in_parts(parts: dict[str, int]) -> _Part | None:
    if "year" not in parts or "day" not in parts:
        return None
    short = _text(parts["year"]).cast(pl.Int32, strict=False)
    year = (short + pl.when(short < 70).then(2000).when(short < 100).then(1900).otherwise(0)).cast(pl.String)
    day = _text(parts["day"])
    if "month" in parts:
        columns = [parts["year"], parts["month"], parts["day"]]
        return _Part(columns, year + "-" + _text(parts["month"]).str.zfill(2) + "-" + day.str.zfill(2))
    of_year = (year + " " + day.str.zfill(3)).str.to_date("%Y %j", strict=False)
    return _Part([parts["year"], parts["day"]], of_year.cast(pl.String))


def _other_packed_day(table: Table, free: Sequence[int]) -> _Part | None:
    """260314 or 14032026, whose order is then found as for any date."""
    for column in (i for i in free if roles.has_word(table.columns[i], roles.DATE_NAMES)):
        for form, width in ((r"\d{6}", 6), (r"\d{3,4}(19|20)\d\d", 8)):
            cells = table.sample[str(column)]
            if _all_like(cells, form) and cells.n_unique() <= len(cells) / 2:
                text = _text(column).str.zfill(width)
                return _Part([column], text.str.replace(r"^(\d\d)(\d\d)(\d+)$", "${1}/${2}/${3}"))
    return None


def _dotted_time(table: Table, free: Sequence[int]) -> _Part | None:
    """22.30 or 22h30, which only a date beside it shows to be a time of day."""
    for column in (i for i in free if roles.is_time_name(table.columns[i])):
        cells, name = table.sample[str(column)], table.columns[column]
        dotted = _all_like(cells, r"([01]?\d|2[0-4])[.h][0-5]\d(\.[0-5]\d)?") and not _all_like(
            cells, r"0\.\d+"
        )
        if dotted and not roles.unit_in_name(name) and len(name) > 2:
            return _Part([column], _text(column).str.replace_all("[.h]", ":"))
    return None


def _time_in_parts(parts: dict[str, int]) -> _Part | None:
    if "hour" not in parts:
        return None
    texts = [
        _text(parts[part]).str.replace(r"^(\d)($|[.,])", "0${1}${2}") if part in parts else pl.lit("00")
        for part in ("hour", "minute", "second")
    ]
    columns = [parts[part] for part in ("hour", "minute", "second") if part in parts]
    return _Part(columns, pl.concat_str(texts, separator=":"))


def _packed_time(
    table: Table, free: Sequence[int], day: _Part, options: ReadOptions, period: float | None
) -> _Part | None:
    for column in free:
        name = table.columns[column]
        timed = roles.is_time_name(name) or plain(split_unit(name)[0]) in roles.PACKED_TIME_NAMES
        # Further from the date, `RunTime` is more likely a channel.
        timed |= column == max(day.columns) + 1 and roles.has_word(name, roles.PACKED_TIME_NAMES)
        if not timed or roles.unit_in_name(name) or not _all_like(table.sample[str(column)], _PACKED_TIME):
            continue
        # A few small numbers beside an ordinary date are more likely seconds.
        packed_day = len(day.columns) > 1 or _all_like(table.sample[str(day.columns[0])], _PACKED_DAY)
        if packed_day or table.sample.select(_text(column).str.len_bytes().max() > 2).item():
            with_seconds = _has_seconds(table, column, day, options, period)
            return _Part([column], _unpacked(column, with_seconds=with_seconds))
    return None


def _unpacked(column: int, *, with_seconds: bool) -> pl.Expr:
    digits, zone = _text(column).str.strip_suffix("Z"), _text(column).str.extract("(Z)$").fill_null("")
    digits = digits.str.zfill(6) if with_seconds else digits.str.zfill(4) + "00"
    return digits.str.replace(r"^(\d\d)(\d\d)(\d\d)$", "${1}:${2}:${3}") + zone


def _counts_to_sixty(cells: pl.Series) -> bool:
    """Whether whole numbers go on from 2259 to 2300, as no count of seconds does."""
    if not _all_like(cells, _PACKED_TIME):
        return False
    numbers = (
        cells.cast(pl.String).str.strip_chars().cast(pl.Float64, strict=False).drop_nulls().unique().sort()
    )
    steps = numbers.diff().drop_nulls().to_numpy()
    usual = float(np.median(steps)) if len(steps) else 60
    return (
        usual <= 30
        and bool((steps == usual + 40).any())
        and len(steps) >= 10
        and bool((numbers % 100 < 60).all())
    )


def _has_seconds(table: Table, column: int, day: _Part, options: ReadOptions, period: float | None) -> bool:
    """Whether 2230 is 00:22:30. Any longer number shows that, and several days without one the opposite."""
    if options.time_unit in ("s", "min"):
        return options.time_unit == "s"
    digits, days, earliest = _text(column).str.extract(r"^(\d+)Z?$"), set[str](), 2400
    for batch in table.batches(sorted([column, *day.columns]), ()):
        numbers = batch.cells.select(digits.cast(pl.Int64, strict=False)).to_series().drop_nulls()
        if (numbers > 2400).any() or batch.cells.select((digits.str.len_bytes() > 4).any()).item():
            return True
        days.update(
            batch.cells.with_columns(day=day.text).filter(digits.is_not_null())["day"].unique().head(2)
        )
        earliest = min([earliest, *numbers.bottom_k(1)])
    if len(days) > 1 or "hhmm" in (key := plain(table.columns[column])):
        return len(days) == 1 and "hhmmss" in key
    if table.sample.select(_text(column).str.ends_with("Z").any()).item():
        return False
    if period is not None:
        return period < 60
    if not day.columns:
        return False
    table.notes.append(
        f"read times such as {earliest:04} as hours and minutes; if they are minutes and seconds, "
        "give --time-unit s"
    )
    return False


def _is_time_axis(table: Table, column: int) -> bool:
    """A rising column whose name or unit speaks of time, such as `Test Time` or `X (ms)`."""
    name, cells = table.columns[column], table.sample[str(column)]
    unit = roles.unit_in_name(name) or roles.unit_named("".join(table.units[column : column + 1]))
    timed = unit is not None or roles.speaks_of_time(name)
    return timed and kind_of_time(cells) == "number" and cells.n_unique() > 1 and _mostly_one_way(cells)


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
    return not text.str.contains(r"\d:\d\d|\d{6}|\d[T_ ]\d\d?\.\d\d|^\d{8}[T_ ]\d{4}$").any()


def _mostly_one_way(cells: pl.Series) -> bool:
    values = cells.cast(pl.String).str.strip_chars().str.replace(",", ".").cast(pl.Float64, strict=False)
    steps = values.drop_nulls().diff().drop_nulls()
    return min((steps > 0).sum(), (steps < 0).sum()) <= len(steps) / 10
