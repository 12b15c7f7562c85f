"""The flags that say how to read a recording, shared by every command that reads one."""

import sys
from typing import TYPE_CHECKING, Any

from modewatch.cli.flag_groups import Flag, flag_group
from modewatch.offline.recordings.options import DateOrder, Decimal, ReadOptions, TimeUnit
from modewatch_schemas.errors import InputError, quote

if TYPE_CHECKING:
    from modewatch.offline.recordings.reader import Recording

_FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "time_column": (str, "COLUMN", "The column of times, where it is not found."),
    "time_unit": (TimeUnit, None, "The unit of times that are plain numbers."),
    "timezone": (str, "ZONE", "The zone of times that name none, such as Europe/Berlin. [default: UTC]"),
    "date_order": (DateOrder, None, "How to read a date such as 03/04/2026."),
    "decimal": (Decimal, None, "The decimal mark, where 1,234 could be either."),
    "asset_column": (str, "COLUMN", "In a file of several machines, the column that names each."),
    "asset_pattern": (str, "PATTERN", "The same where tags name them, such as 'Site/{asset}/{channel}'."),
    "map": (list[str], "CHANNEL=COLUMN", "Take a channel from a column or tag of another name. Repeatable."),
    "where": (list[str], "COLUMN=VALUE", "Read only these rows, such as one machine's. Repeatable."),
    "missing": (list[float], "NUMBER", "A number that stands for no reading, such as -9999. Repeatable."),
    "period": (float, "SECONDS", "Resample to this period, or count rows by it where there are no times."),
    "hold": (float, "SECONDS", "How long a value holds when no newer one follows."),
    "tag_column": (str, "COLUMN", "In a file with a row per tag and time, the column of tags."),
    "value_column": (str, "COLUMN", "In such a file, the column of values."),
    "sheet": (str, "NAME", "The sheet of a workbook. [default: the longest]"),
    "charset": (str, "NAME", "The text encoding, if not UTF-8, UTF-16 or Windows-1252."),
}


def print_quality(recording: "Recording") -> None:
    """Say on standard error what was read, and what could not be used."""
    print("\n".join(recording.quality.lines()), file=sys.stderr)


def parse_pairs(flag: str, pairs: list[str]) -> dict[str, str]:
    parsed: dict[str, str] = {}
    for pair in pairs:
        left, _, right = (part.strip() for part in pair.partition("="))
        if not left or not right:
            raise InputError(f"--{flag} {quote(pair)} is not a pair; write --{flag} {_FLAGS[flag][1]}")
        if parsed.setdefault(left, right) != right:
            raise InputError(f"--{flag} names {quote(left)} twice; keep one")
    return parsed


def _options(**flags: Any) -> ReadOptions:
    given = {name: value for name, value in flags.items() if value is not None}
    given |= {name: parse_pairs(name, given.get(name, [])) for name in ("map", "where")}
    return ReadOptions(**given)


with_reading_flags = flag_group(
    "reading",
    [Flag(name, kind | None, None, metavar, text) for name, (kind, metavar, text) in _FLAGS.items()],
    _options,
    variables=False,
)
"""These flags describe one file, so no variable sets them for all."""
