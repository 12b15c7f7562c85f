"""Dates and times of day in text, as microseconds on the writer's clock and its offset from UTC."""

from itertools import product

import polars as pl

from modewatch.offline.recordings.options import DateOrder
from modewatch_schemas.errors import InputError, quote

_ZONES = {
    -10: "HST",
    -9: "AKST",
    -8: "PST AKDT",
    -7: "PDT MST",
    -6: "MDT",
    -5: "EST",
    -4: "EDT",
    -3: "BRT",
    0: "Z UTC GMT WET",
    1: "WEST CET MEZ",
    2: "CEST MESZ EET SAST",
    3: "EEST MSK",
    8: "AWST HKT SGT",
    9: "JST KST",
    10: "AEST",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
UNCLEAR_ZONES = "CST|CDT|IST|BST"
"""Each names several zones in wide use."""
ZONE_HOURS = {name: hours for hours, names in _ZONES.items() for name in names.split()}
_CLOCK = (
    r"(?P<hour>[0-9]{1,%d})[:.](?P<minute>[0-5][0-9])(?:[:.](?P<second>[0-5][0-9])(?:[.,](?P<part>[0-9]+))?)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?)?"
)
_DATE = (
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}[.,]? +)?"
    r"(?P<a>[0-9]{4}|[0-9][0-9]?|\p{L}{3,9})(?P<mark>[-/. 年]) ?"
    r"(?P<b>[0-9][0-9]?|\p{L}{3,9})[-/., 月]{1,2}"
    r"(?P<c>[0-9]{4}|[0-9][0-9]?)[日.]?(?:[T_,\s]+"
    + _CLOCK
    % 2
    + rf"\s*(?P<zone>{'|'.join(ZONE_HOURS)}|{UNCLEAR_ZONES})?"
    r"(?:(?P<sign>[-+])(?P<hours>[01]?[0-9]):?(?P<minutes>[0-5][0-9])?)?)?$"
)
_BEFORE_TIME, _AFTER_TIME = r"^(\d+[-/.]\w+[-/.]\d+)[T_ ]", r"$| ?[A-Z+-]"
_RESPELLINGS = (
    (r"^((?:19|20)\d\d)(\d\d)(\d\d)[T_ ]?(\d\d):?(\d\d):?(\d\d)", "${1}-${2}-${3} ${4}:${5}:${6}"),
    (r"^\p{L}{3} (\p{L}{3}) +(\d\d?) ([\d:.]+(?: [A-Z+-][A-Z+:\d-]+)?) (\d{4})\b", "${1} ${2} ${4} ${3}"),
    (r"(:\d\d:\d\d):(\d{3})$", "${1}.${2}"),
    (r"([\dTC] ?[-+]\d\d:?\d\d|\dZ)(?: [A-Z][\w/]+| [-+]\d+|\[[\w/+-]+\]| ?\(.+\))$", "${1}"),
    (r" ?\(([A-Z]{3,4}[-+:\d]*|[-+][\d:]+)\)$", " ${1}"),
    (r"^L?DT#", ""),
    (r"^(\d{4})[-:_](\d\d)[-:_](\d\d)[-_ T](\d\d)[-:_](\d\d)[-:_](\d\d)", "${1}-${2}-${3} ${4}:${5}:${6}"),
    (r"^(\d\d?)(\p{L}{3})(\d{4}|\d\d)[: ]", "${1}-${2}-${3} "),
    (r"^(\d\d?:\d\d(?::[\d.,]*\d)?(?: [AP]M)?),? (\d+[-/.]\w+[-/.]\d+)$", "${2} ${1}"),
    (rf"^((?:19|20)\d\d)(\d\d)(\d\d)[T_ ](\d\d):?(\d\d)({_AFTER_TIME})", "${1}-${2}-${3} ${4}:${5}${6}"),
    (r"^((?:19|20)\d\d)(\d\d)(\d\d)(\d\d)(\d\d)Z$", "${1}-${2}-${3} ${4}:${5}Z"),
    (rf"{_BEFORE_TIME}(\d\d)(\d\d)(\d\d)({_AFTER_TIME})", "${1} ${2}:${3}:${4}${5}"),
    (rf"{_BEFORE_TIME}(\d\d)(\d\d)({_AFTER_TIME})", "${1} ${2}:${3}${4}"),
    (r"^(\d{4}-\d\d-\d\d|\d\d/\p{L}{3}/\d{4})[-:](\d\d[.:]\d\d)", "${1} ${2}"),
    (r"(\d),? (?:@|at|-|um) (\d)", "${1} ${2}"),
    (r"(\d)(?:st|nd|rd|th)\b", "${1}"),
)
"""20260314T114000, the C library's Sat Mar 14 11:40:00 2026, 11:40:00:250, a zone after its offset,
a zone in brackets, a PLC's DT#, 2026-03-14_11-40-00, SAS's 14MAR2026:11:40, the time before the date,
20260314 1140, 202603141140Z, 2026-03-14 1140Z with seconds or without, the stamps of DB2 and of
web servers, Kibana's @, and 14th.
"""
_DOT_NET = r"^\\?/?Date\((-?[0-9]{1,14})(?:[-+]\d{4})?\)\\?/?$"
"""/Date(1773488400000+0100)/ counts Unix milliseconds, whatever its offset."""
TIME_OF_DAY = r"(?i)^(?:1899-12-3[01] )?" + (_CLOCK % 5).replace("[:.]", ":") + "Z?$"

_MONTH_NAMES = "jan,feb,mar mär mrz,apr,may mai,jun,jul,aug,sep,oct okt,nov,dec dez"
_MONTHS = {name: i + 1 for i, names in enumerate(_MONTH_NAMES.split(",")) for name in names.split()}
_QUICK_DATES = ("%Y-%m-%dT", "%Y-%m-%d ", "%Y/%m/%d ", "%d.%m.%Y ", "%d/%m/%Y ", "%m/%d/%Y ")
_QUICK_TIMES = ("%H:%M:%S", "%H:%M:%S%.3f", "%H:%M:%S%.6f", "%H:%M:%S%.f", "%H:%M", "%I:%M:%S %p")


class DateReader:
    """Reads any of the usual spellings, cell by cell, and a file's own spelling quickly."""

    def __init__(self, sample: pl.Series, order: DateOrder, *, zone_is_given: bool) -> None:
        self._order, self._zone_is_given = order, zone_is_given
        self._quick = self._quick_format(sample.head(20))

    def read(self, cells: pl.Series) -> pl.DataFrame:
        """The columns `local` and `offset`. The offset is null where the cell names no zone."""
        if self._quick is None:
            return self._read_any(cells)
        times = _read_quickly(cells, self._quick)
        if len(rows := (times["local"].is_null() & cells.is_not_null()).arg_true()):
            rest = self._read_any(cells.gather(rows))
            times = pl.DataFrame([column.scatter(rows, rest[column.name]) for column in times])
        return times

    def _read_any(self, cells: pl.Series) -> pl.DataFrame:
        times = _read_slowly(cells, self._order)
        if not self._zone_is_given:
            bare = cells.filter(times["local"].is_not_null() & times["offset"].is_null())
            if len(unclear := bare.filter(bare.str.contains(f"(?i){UNCLEAR_ZONES}"))):
                raise InputError(
                    f"the zone of {quote(unclear[0])} has a name that several share; "
                    "give --timezone, such as America/Chicago or Europe/London"
                )
        return times

    def _quick_format(self, cells: pl.Series) -> str | None:
        cells = cells.filter(is_date(cells))
        slow = _read_slowly(cells, self._order)
        instants = slow["local"] - slow["offset"].fill_null(0)
        other_order = "%m/" if self._order == "day-first" else "%d"
        zones = ("Z", "%#z") if slow["offset"].count() else ("",)
        for day, zone, clock in product(_QUICK_DATES, zones, _QUICK_TIMES):
            form = day + clock + zone
            if not form.startswith(other_order) and _read_quickly(cells, form)["local"].equals(instants):
                return form
        return None


def is_date(cells: pl.Series) -> pl.Series:
    return _tidied(cells).str.contains(_DATE).fill_null(False)


def seconds_of_day(cells: pl.Series) -> pl.Series:
    parts = cells.str.strip_chars().str.extract_groups(TIME_OF_DAY).struct.unnest()
    return parts.select(_microseconds_of_day() / 1e6).to_series()


def date_parts(cells: pl.Series) -> pl.DataFrame:
    return _tidied(cells).str.extract_groups(_DATE).struct.unnest()


def _tidied(cells: pl.Series) -> pl.Series:
    """Rare spellings as usual ones."""
    cells = cells.str.strip_chars(" \t\r\n\xa0='\"")
    if cells.str.contains(_DATE).all():
        return cells
    if (unix := cells.str.extract(_DOT_NET).cast(pl.Int64)).count():
        cells = unix.cast(pl.Datetime("ms")).dt.to_string("%Y-%m-%dT%H:%M:%S%.3fZ").fill_null(cells)
    for spelling, usual in _RESPELLINGS:
        cells = cells.str.replace(spelling, usual)
    return cells


def _whole(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64, strict=False)


def _month(name: str) -> pl.Expr:
    named = pl.col(name).str.to_lowercase().str.head(3).replace_strict(_MONTHS, default=None)
    return _whole(name).fill_null(named)


def _microseconds_of_day() -> pl.Expr:
    half, hour = pl.col("half").str.to_lowercase(), _whole("hour")
    hour = pl.when(half.is_null() | (hour > 12)).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    part = pl.col("part").str.pad_end(6, "0").str.head(6).cast(pl.Int64).fill_null(0)
    return (hour * 3600 + _whole("minute") * 60 + _whole("second").fill_null(0)) * 1_000_000 + part


def _read_slowly(cells: pl.Series, order: DateOrder) -> pl.DataFrame:
    year_first = pl.col("a").str.contains("^[0-9]{4}$")
    if order == "year-first":
        year_first |= _whole("a").is_not_null() & (_whole("c") < 100)
    month_first = _whole("a").is_null() | (_whole("b").is_not_null() & ~year_first & (order == "month-first"))
    year = pl.when(year_first).then(_whole("a")).otherwise(_whole("c"))
    day = pl.format(
        "{}-{}-{}",
        year + pl.when(year < 70).then(2000).when(year < 100).then(1900).otherwise(0),
        pl.when(month_first).then(_month("a")).otherwise(_month("b")),
        pl.when(year_first).then(_whole("c")).when(month_first).then(_whole("b")).otherwise(_whole("a")),
    ).str.to_date("%Y-%m-%d", strict=False)
    local = day.cast(pl.Int64) * 86_400_000_000 + _microseconds_of_day().fill_null(0)
    east = (_whole("hours") * 60 + _whole("minutes").fill_null(0)) * 60_000_000
    offset = pl.when(pl.col("sign") == "-").then(-east).otherwise(east)
    named = pl.col("zone").str.to_uppercase().replace_strict(ZONE_HOURS, default=None, return_dtype=pl.Int64)
    return date_parts(cells).select(
        local=pl.when(_whole("hour").fill_null(0) <= 24).then(local),
        offset=offset.fill_null(named * 3_600_000_000),
    )


def _read_quickly(cells: pl.Series, form: str) -> pl.DataFrame:
    local = cells.str.to_datetime(form, time_unit="us", strict=False, cache=False).to_physical()
    offset = pl.lit(0 if form[-1] in "zZ" else None, pl.Int64)
    return local.to_frame("local").with_columns(offset=offset)
