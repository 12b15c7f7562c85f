"""From a table to the parsed rows of each asset. What one pass finds out may call for another."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

from modewatch.core.sampling.names import plain
from modewatch.core.wording import quoted
from modewatch.offline.recordings import roles
from modewatch.offline.recordings.clock import Clock
from modewatch.offline.recordings.columns import LongColumns, ReadRequest, long_columns
from modewatch.offline.recordings.intake import Intake
from modewatch.offline.recordings.long import parse_long
from modewatch.offline.recordings.options import ReadOptions
from modewatch.offline.recordings.parsed import Parsed
from modewatch.offline.recordings.selection import select_rows
from modewatch.offline.recordings.series import Series, SeriesSearch, names_channels
from modewatch.offline.recordings.stamps import find_stamps
from modewatch.offline.recordings.table import Table
from modewatch.offline.recordings.wide import parse_wide
from modewatch_schemas.errors import InputError, quote


def parse(
    table: Table, request: ReadRequest, period: float | None, progress: Callable[[float], None]
) -> list[Parsed]:
    if not any(column.count() for column in table.sample):
        raise InputError("there are no rows of data below the column names; export the file again")
    notes = list(table.notes)
    try:
        assets = _Parser(table, request, period, progress).parse()
    except InputError:
        if (whole := table.with_later_headers()) is None:
            raise
    else:
        # Where the time starts again, a title may have named another series.
        if all(each.long or each.spool.rising for each in assets) or not (
            whole := table.with_later_headers()
        ):
            return assets
    whole.notes[:] = notes
    return _Parser(whole, request, period, progress).parse()


@dataclass
class _Parser:
    table: Table
    request: ReadRequest
    period: float | None
    progress: Callable[[float], None]
    notes: list[str] = field(init=False)

    def __post_init__(self) -> None:
        self.table = select_rows(self.table, self.request.options)
        self._stamps = find_stamps(self.table, self.request.options, self.request.taken, self.period)
        self.notes = list(self.table.notes)

    def parse(self) -> list[Parsed]:
        long = long_columns(self.table, self.request)
        search = SeriesSearch(self.table, self.request, self._clock(), long)
        try:
            assets = self._read(long)
        except InputError:
            series = None
            with suppress(InputError):
                series = search.find()
            if series is None or not series.simultaneous:
                raise
            return self._as_tags(series, search, long)
        disorder = long is None and any(parsed.spool.crowded for parsed in assets)
        if (series := search.find() if disorder or search.suspicious else None) is None:
            return assets
        if series.simultaneous:
            return self._as_tags(series, search, long)
        title = self.table.columns[series.column]
        cure = f"--asset-column {quote(title)} tells them apart"
        assets[0].notes.append(f"read the rows of {quoted(series.names, 4)} as one machine; {cure}")
        return assets

    def _clock(self) -> Clock:
        self.table.notes[:] = self.notes
        return Clock(self.table, self._stamps, self.request.options, self.period)

    def _read(self, long: LongColumns | None, units: dict[int, str] | None = None) -> list[Parsed]:
        intake = Intake(self.table, self.request, self._clock(), self.progress, units or {})
        assets = parse_long(intake, long) if long else parse_wide(intake)
        # A column that begins in kW may turn out to be in W.
        return self._read(long, settled) if not units and (settled := intake.units.resettled()) else assets

    def _as_tags(self, series: Series, search: SeriesSearch, long: LongColumns | None) -> list[Parsed]:
        """Read the file as a long one if the series are plainly channels, and otherwise refuse it."""
        names, options = self.table.columns, self.request.options
        title, values = names[series.column], [i for i in search.numeric if i != series.column]
        usual = [i for i in values if plain(names[i]) in roles.LOOSE_VALUE_NAMES]
        value = long.value if long else next(iter(values if len(values) == 1 else usual), None)
        if long:
            tags = self.table.sample[str(long.tag)].drop_nulls().cast(str).unique()
            likely = len(tags) == 1 and plain(tags[0]) in roles.LOOSE_VALUE_NAMES
        else:
            likely = len(values) == 1 and (bool(usual) or plain(title) in roles.TAG_NAMES)
        likely = likely and not roles.is_machine_name(title) and not self.request.channels
        paths = options.asset_pattern is not None and long is None
        channels = likely or paths or names_channels(series.names, self.request)
        if value is None or options.tag_column is not None or not channels:
            raise _refusal(title, series, options, None if value is None else names[value], paths=paths)
        options = replace(options, tag_column=title, value_column=names[value])
        self.request = self.request._replace(options=options)
        return self.parse()


def _refusal(
    title: str, series: Series, options: ReadOptions, value: str | None, *, paths: bool
) -> InputError:
    one = f"--where {_argument(f'{title}={series.names[0]}')}"
    as_tags = (
        f"--tag-column {_argument(title)} --value-column {'COLUMN' if value is None else _argument(value)}"
    )
    cure = f"give --asset-column {_argument(title)} if they are machines, or {one} for one of them"
    if options.asset_column or options.asset_pattern:
        cure = f"pick one with {one}"
    if options.tag_column is None and not roles.is_machine_name(title):
        cure = f"give {as_tags}" if paths else f"{cure}; if they are channels, give {as_tags}"
    return InputError(
        f"the column {quote(title)} holds {quoted(series.names, 4)}, whose rows cover the same times; {cure}"
    )


def _argument(text: str) -> str:
    """As it would be typed."""
    return text if all(letter.isalnum() or letter in "=_-./" for letter in text) else quote(text, 200)
