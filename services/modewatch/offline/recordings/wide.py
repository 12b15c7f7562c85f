"""A file with a column per channel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from modewatch.core.sampling.names import split_unit
from modewatch.offline.recordings.assets import AssetPattern
from modewatch.offline.recordings.columns import choose_channels
from modewatch.offline.recordings.intake import Intake, Rows, Tally
from modewatch.offline.recordings.names import require
from modewatch.offline.recordings.parsed import UNUSABLE, Parsed
from modewatch.offline.recordings.status import StatusColumn, statuses_by_column, unheeded_qualities
from modewatch.offline.recordings.table import Batch
from modewatch_estimators.base.arrays import Flags, Floats
from modewatch_schemas.errors import InputError, quote


class _Layout(NamedTuple):
    """The `names` to choose from, and for each asset the column of each name that it has.

    The asset is None where all have the same columns. The names from `shared` on belong to no asset.
    """

    names: list[str]
    columns: dict[float | None, dict[int, int]]
    shared: int


def parse_wide(intake: Intake) -> list[Parsed]:
    return _WideFile(intake).parse()


class _WideFile:
    def __init__(self, intake: Intake) -> None:
        self._intake = intake
        table, request, pattern = intake.table, intake.request, intake.pattern
        whole = _Layout(table.columns, {None: {i: i for i in range(len(table.columns))}}, len(table.columns))
        self._layout = layout = _by_pattern(intake, pattern) if pattern else whole
        self._labels = [require(label, layout.names, "the modes") for label in request.labels]
        labels = self._columns_of(self._labels)
        self._statuses = {
            c: status for c, status in statuses_by_column(table).items() if status not in labels
        }
        self._judges = {status: StatusColumn(table.sample[str(status)]) for status in self._statuses.values()}
        taken = {*intake.own_columns}
        if request.channels is None:
            taken |= {*labels, *(status for status, judge in self._judges.items() if judge.has_opc_codes)}
        unfree = {name for own in layout.columns.values() for name, column in own.items() if column in taken}
        if request.channels is None:
            unfree.update(range(layout.shared, len(layout.names)))
        self._channels = choose_channels(layout.names, request, unfree, "column")
        self._tallies = {name: Tally() for name in self._channels}
        self._switches = [
            name
            for channel, name in self._channels.items()
            if request.channels or channel in request.options.map
        ]
        for channel, name in self._channels.items():
            intake.units.expect(name, self._unit(channel))
        if pattern:
            used = frozenset(layout.names[name] for name in (*self._channels.values(), *self._labels))
            table.notes += pattern.notes("column", but=used)
        if not request.options.where:
            table.notes += unheeded_qualities(table, labels)

    def parse(self) -> list[Parsed]:
        intake, names = self._intake, list(self._channels)
        wanted = self._columns_of(list(self._channels.values()))
        statuses = [self._statuses[column] for column in wanted if column in self._statuses]
        intake.run([*wanted, *self._columns_of(self._labels), *statuses], wanted, self._take)
        usable = intake.usable_channels(self._tallies)
        places = [1 + names.index(name) for name in usable]
        places += [1 + len(names) + label for label in range(len(self._labels))]
        return intake.parsed({name: (self._unit(name), self._tallies[name]) for name in usable}, places)

    def _columns_of(self, names: Sequence[int]) -> list[int]:
        owned = self._layout.columns.values()
        return list(dict.fromkeys(own[name] for name in names for own in owned if name in own))

    def _unit(self, channel: str) -> str:
        table, column = self._intake.table, self._columns_of([self._channels[channel]])[0]
        written = "".join(table.units[column : column + 1]) or split_unit(table.columns[column])[1]
        return written or self._intake.units.of.get(self._channels[channel], "")

    def _take(self, batch: Batch) -> None:
        intake, absent = self._intake, np.full(batch.cells.height, np.nan)
        shared = intake.timed_rows(batch)
        for asset, own in self._layout.columns.items():
            rows = shared if asset is None else shared._replace(assets=np.full(len(absent), asset))
            columns = [
                self._read_channel(batch, name, own[name], self._tallies[channel], rows)
                if name in own
                else absent
                for channel, name in self._channels.items()
            ]
            for vocabulary, name in zip(intake.labels, self._labels, strict=True):
                cells = batch.cells[str(own[name])] if name in own else None
                if cells is not None and rows.keep is not None:
                    cells = cells.clone().scatter(np.flatnonzero(~rows.keep), None)
                columns.append(absent if cells is None else vocabulary.encode(cells))
            if asset is not None:
                rows = rows.only(self._has_own_values(columns))
            intake.store(rows, columns)

    def _has_own_values(self, columns: list[Floats]) -> Flags:
        """A row is an asset's only if it fills one of that asset's own columns."""
        filled = np.zeros(len(columns[0]), np.bool_)
        for values, name in zip(columns, self._channels.values(), strict=False):
            if name < self._layout.shared:
                filled |= values == values
        return filled

    def _read_channel(self, batch: Batch, name: int, position: int, tally: Tally, rows: Rows) -> Floats:
        intake, cells = self._intake, batch.cells[str(position)]
        values, unusable = intake.read_numbers(cells, rows.keep, name, self._switches)
        tally.numbers += int(np.count_nonzero(values == values)) - len(unusable)
        intake.count_unusable(tally, batch, cells, unusable, rows.assets)
        if (status := self._statuses.get(position)) is not None:
            bad = self._judges[status].is_bad(batch.cells[str(status)]) & np.isfinite(values)
            intake.count_unusable(tally, batch, batch.cells[str(status)], np.flatnonzero(bad), rows.assets)
            values = np.where(bad, UNUSABLE, values)
        return values


def _by_pattern(intake: Intake, pattern: AssetPattern) -> _Layout:
    """A column that does not fit, such as the weather's, serves every asset that has none of that name."""
    names: dict[str, int] = {}
    columns: dict[float | None, dict[int, int]] = {}
    others: dict[str, int] = {}
    for position, title in enumerate(intake.table.columns):
        if not title or position in intake.own_columns:
            continue
        if (parts := pattern.split(title)) is None:
            others[title] = position
            continue
        own = columns.setdefault(intake.assets.code(parts[0]), {})
        if own.setdefault(names.setdefault(parts[1], len(names)), position) != position:
            raise InputError(
                f"two columns give {quote(parts[1])} of {quote(parts[0])}; narrow --asset-pattern"
            )
    pattern.notes("column")
    shared = len(names)
    common = {names.setdefault(title, len(names)): position for title, position in others.items()}
    return _Layout(list(names), {asset: common | own for asset, own in columns.items()}, shared)
