"""What a user can say about a recording where the file itself leaves it open."""

import codecs
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

from modewatch_schemas.errors import InputError, quote

TimeUnit = Literal["s", "ms", "us", "ns", "min", "h", "excel"]
DateOrder = Literal["day-first", "month-first", "year-first"]
Decimal = Literal["point", "comma"]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is the flag of the same name. None leaves it to the reader to find out."""

    time_column: str | None = None
    time_unit: TimeUnit | None = None
    timezone: str | None = None
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    map: Mapping[str, str] = field(default_factory=dict)
    """The column or tag of the file, by the name of the channel that it gives."""
    where: Mapping[str, str] = field(default_factory=dict)
    """Only the rows that have these values, by column."""
    missing: Sequence[float] = ()
    period: float | None = None
    hold: float | None = None
    tag_column: str | None = None
    value_column: str | None = None
    sheet: str | None = None
    charset: str | None = None
    asset_column: str | None = None
    """The column that names the machine, in a file of several."""
    asset_pattern: str | None = None
    """The form of the tags or columns that name it, such as "Site/Air/{asset}/{channel}"."""

    def __post_init__(self) -> None:
        # From Python, `missing=0` and `where={"unit": 3}` are natural to write.
        object.__setattr__(self, "where", {column: str(value) for column, value in self.where.items()})
        if not isinstance(self.missing, Iterable):
            object.__setattr__(self, "missing", (self.missing,))
        for flag, value, kind in (
            ("--time-unit", self.time_unit, TimeUnit),
            ("--date-order", self.date_order, DateOrder),
            ("--decimal", self.decimal, Decimal),
        ):
            if value is not None and value not in get_args(kind):
                raise InputError(f"{flag} is {quote(value)}; choose from {', '.join(get_args(kind))}")
        if self.period is not None and not 1e-9 <= self.period <= 1e9:
            raise InputError(f"--period is {self.period:g}; give seconds, from 1e-9 to 1e9")
        if self.hold is not None and not 0 <= self.hold < math.inf:
            raise InputError(f"--hold is {self.hold:g}; give seconds, 0 or more")
        if self.timezone is not None:
            _check_timezone(self.timezone)
        if self.charset is not None:
            _check_charset(self.charset)
        if self.asset_pattern is not None:
            if self.asset_column is not None:
                raise InputError("--asset-column and --asset-pattern both name the machines; give one")
            _check_pattern(self.asset_pattern)


def _check_pattern(pattern: str) -> None:
    if sorted(re.findall(r"\{[^{}]*\}", pattern)) != ["{asset}", "{channel}"] or "}{" in pattern:
        raise InputError(
            f"--asset-pattern {quote(pattern)} needs {{asset}} and {{channel}} once each, with something "
            "between them, as in 'Site/Air/{asset}/{channel}'"
        )
    if pattern.count("*") > 2:
        raise InputError(f"--asset-pattern {quote(pattern)} has more than two of *; write the others out")


def _check_timezone(name: str) -> None:
    from difflib import get_close_matches
    from zoneinfo import available_timezones

    if name not in (zones := available_timezones() - {"localtime", "Factory"}):
        close = [zone for zone in sorted(zones) if zone.casefold().endswith(name.casefold())]
        example = (close or get_close_matches(name[:60], zones, n=1) or ["Europe/Berlin"])[0]
        raise InputError(f"--timezone {quote(name)} is not known; give a name such as {example}")


def _check_charset(name: str) -> None:
    try:
        "".encode(name)
        codecs.getincrementaldecoder(name)("replace").decode(b"time")
    except (LookupError, ValueError):
        raise InputError(f"--charset {quote(name)} is not known; give a name such as cp1251") from None
