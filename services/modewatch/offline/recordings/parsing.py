"""From a table to the parsed rows of each asset."""

from collections.abc import Callable

from modewatch.offline.recordings.clock import Clock
from modewatch.offline.recordings.columns import Request, long_columns
from modewatch.offline.recordings.intake import Intake, Parsed
from modewatch.offline.recordings.long import parse_long
from modewatch.offline.recordings.selection import select_rows, several_machines
from modewatch.offline.recordings.stamps import find_stamps
from modewatch.offline.recordings.table import Table
from modewatch.offline.recordings.wide import parse_wide
from modewatch_schemas.errors import InputError


def parse(
    table: Table, request: Request, period: float | None, progress: Callable[[float], None]
) -> list[Parsed]:
    table = select_rows(table, request.options.where)
    options = request.options
    if not (options.where or options.asset_column or options.asset_pattern):
        table.notes += several_machines(table)
    if not any(column.count() for column in table.sample):
        raise InputError("there are no rows of data below the column names; export the file again")
    stamps = find_stamps(table, request.options, request.taken, period)
    intake = Intake(table, request, Clock(table, stamps, request.options, period), progress)
    long = long_columns(table, request)
    return parse_long(intake, long) if long else parse_wide(intake)
