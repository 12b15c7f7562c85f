"""Which of a date's three numbers is the day, the month and the year."""

import math
from collections.abc import Callable, Iterable
from datetime import date

import polars as pl

from modewatch.offline.recordings.dates import date_parts
from modewatch.offline.recordings.options import DateOrder
from modewatch_schemas.errors import InputError, quote

_LONGEST_PAUSE_DAYS = 28
_SHORT_DATE = r"^\W{0,2}(\d\d[-/]\d\d[-/]\d\d)(?:\D|$)"


def find_order(batches: Callable[[], Iterable[pl.Series]], notes: list[str]) -> DateOrder:
    """Reads only as far as the first dates that show it."""
    days = _first_short_dates(batches())
    numbers = [(int(day[:2]), int(day[3:5]), int(day[6:])) for day in days]
    year_first = _days_between(numbers)
    others = (
        _days_between([(c, b, a) for a, b, c in numbers]),
        _days_between([(c, a, b) for a, b, c in numbers]),
    )
    if len(days) == 2 and year_first < min(_LONGEST_PAUSE_DAYS, *others):
        notes.append(f"read dates year-first, since {quote(days[1])} follows {quote(days[0])}")
        return "year-first"
    order = _day_or_month_first(batches(), notes)
    if len(days) == 1 and year_first == 0 and days[0][:2] != days[0][6:]:
        notes.append(f"read {quote(days[0])} {order}; if the year comes first, give --date-order year-first")
    return order


def _first_short_dates(batches: Iterable[pl.Series]) -> list[str]:
    """The first two different ones such as 26-03-14."""
    days: dict[str, None] = {}
    for cells in batches:
        found = cells.str.extract(_SHORT_DATE).drop_nulls().unique(maintain_order=True)
        days |= dict.fromkeys(found.head(2))
        if len(days) != 1:
            break
    return list(days)[:2]


def _days_between(days: list[tuple[int, int, int]]) -> float:
    """From the first of these years, months and days to the last. Infinite if one is no date."""
    try:
        numbers = [date(year + 2000 * (year < 100), month, day).toordinal() for year, month, day in days]
    except ValueError:
        return math.inf
    return max(numbers, default=0) - min(numbers, default=0)


def _day_or_month_first(batches: Iterable[pl.Series], notes: list[str]) -> DateOrder:
    """Whether 03/04 is in March or April."""
    seen: dict[tuple[int, int, int], str] = {}
    rows = 0
    for cells in batches:
        parts = date_parts(cells).with_columns(pl.col("a", "b", "c").cast(pl.Int64, strict=False), text=cells)
        parts = parts.filter(pl.col("a") < 100, pl.col("b").is_not_null())
        day_first, month_first = (parts["a"] > 12).sum(), (parts["b"] > 12).sum()
        if month_first > day_first:
            return "month-first"
        # Nobody writes the month first with points. A start without such dates needs no order at all.
        if day_first or (not seen and (parts["mark"] == ".").all()):
            return "day-first"
        rows += parts.height
        days = parts.unique(["a", "b", "c"], keep="first", maintain_order=True).select("a", "b", "c", "text")
        seen = {(a, b, c): text for a, b, c, text in days.rows()} | seen
    doubtful = [text for (a, b, _), text in seen.items() if a != b]
    if not doubtful:
        return "day-first"
    readings: dict[DateOrder, list[tuple[int, int, int]]] = {
        "day-first": [(c, b, a) for a, b, c in seen],
        "month-first": [(c, a, b) for a, b, c in seen],
    }
    unbroken = [order for order, days in readings.items() if _days_between(days) + 1 == len(days)]
    if len(unbroken) == 1 and rows >= 4 * len(seen):
        notes.append(f"read dates {unbroken[0]}, since only then do the days follow one another")
        return unbroken[0]
    raise InputError(
        f"{quote(doubtful[0])} may have the day or the month first, and no other date shows which; "
        "give --date-order day-first or --date-order month-first"
    )
