"""A file with a row per tag and time. A label is a column of its own, or a tag."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from modewatch.core.sampling.names import matches, plain, split_unit
from modewatch.offline.recordings import limits
from modewatch.offline.recordings.assets import TagPaths
from modewatch.offline.recordings.columns import LongColumns, choose_channels
from modewatch.offline.recordings.intake import Intake, Rows, Tally
from modewatch.offline.recordings.names import find, require
from modewatch.offline.recordings.parsed import UNUSABLE, Parsed
from modewatch.offline.recordings.status import QualityColumn, StatusColumn
from modewatch.offline.recordings.table import Batch
from modewatch.offline.recordings.units import are_units
from modewatch.offline.recordings.vocabulary import Vocabulary
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_schemas.errors import quote


def parse_long(intake: Intake, columns: LongColumns) -> list[Parsed]:
    return _LongFile(intake, columns).parse()


class _LongFile:
    def __init__(self, intake: Intake, columns: LongColumns) -> None:
        self._intake, self._columns = intake, columns
        table, labels = intake.table, intake.request.labels
        self._tags = Vocabulary(table.columns[columns.tag], limits.TAGS)
        self._paths = intake.pattern and TagPaths(
            intake.pattern, table.columns[columns.tag], intake.assets, self._tags
        )
        self._labels = intake.labels
        holds_units = columns.unit is not None and are_units(table.sample[str(columns.unit)])
        self._unit_column = columns.unit if holds_units else None
        self._tags_met, self._switches = 0, list[int]()
        self._rows_by_tag: defaultdict[int, Counter[int]] = defaultdict(Counter)
        self._label_columns = [find(label, table.columns) for label in labels]
        self._tallies: defaultdict[int, Tally] = defaultdict(Tally)
        self._judges: dict[int, QualityColumn | StatusColumn] = {}
        if columns.quality is not None:
            self._judges[columns.quality] = QualityColumn()
        if columns.status is not None and columns.status not in self._label_columns:
            self._judges[columns.status] = StatusColumn(table.sample[str(columns.status)])

    def parse(self) -> list[Parsed]:
        intake, tags = self._intake, self._tags.names
        wanted = [column for column in (*self._columns, *self._label_columns) if column is not None]
        intake.run(wanted, [self._columns.value], self._take)
        if intake.pattern:
            intake.table.notes += intake.pattern.notes("tag")
        labels = [
            require(label, tags, "the modes", "tag") if column is None else -1 - position
            for position, (label, column) in enumerate(
                zip(intake.request.labels, self._label_columns, strict=True)
            )
        ]
        channels = choose_channels(tags, intake.request, labels, "tag")
        aliases = self._aliases(list(channels.values()), labels)
        channels = {name: tag for name, tag in channels.items() if tag not in aliases}
        usable = intake.usable_channels({name: self._tallies[tag] for name, tag in channels.items()})
        units = {
            name: split_unit(tags[tag])[1] or intake.units.of.get(tag, "") for name, tag in channels.items()
        }
        report = {name: (units[name], self._tallies[channels[name]]) for name in usable}
        for rows in self._rows_by_tag.values():
            for alias in aliases.keys() & rows.keys():
                rows[aliases[alias]] += rows.pop(alias)
        assets = intake.parsed(report, [*(channels[name] for name in usable), *labels], self._rows_by_tag)
        return [replace(parsed, aliases=aliases) for parsed in assets]

    def _aliases(self, channels: list[int], labels: list[int]) -> dict[int, int]:
        """A rare spelling of a tag is that tag. `P` and `p` with as many rows each are two."""
        tags, tallies, aliases = self._tags.names, self._tallies, {}
        commonest = {plain(tags[tag]): tag for tag in sorted(channels, key=lambda tag: tallies[tag].numbers)}
        asked_for = {*labels, *(channels if self._intake.request.channels else ())}
        for tag, name in enumerate(tags):
            if (usual := commonest.get(plain(name), tag)) == tag or tag in asked_for:
                continue
            if tallies[tag].numbers <= tallies[usual].numbers / 10:
                aliases[tag] = usual
                self._intake.table.notes.append(f"took the tag {quote(name)} for {quote(tags[usual])}")
            elif tag not in channels:
                self._intake.table.notes.append(f"read the tag {quote(tags[usual])}, and not {quote(name)}")
        return aliases

    def _take(self, batch: Batch) -> None:
        intake, cells = self._intake, batch.cells[str(self._columns.value)]
        names = batch.cells[str(self._columns.tag)]
        assets, tags = self._paths.encode(names) if self._paths else (None, self._tags.encode(names))
        rows = intake.timed_rows(batch, tags, assets).only(tags == tags)
        assert rows.keep is not None
        self._meet_new_tags()
        values, unusable = intake.read_numbers(cells, rows.keep, tags, self._switches)
        self._count_unusable(batch, cells, tags, unusable, rows)
        values = values.copy()
        if self._unit_column is not None:
            wanted = np.isin(tags, self._switches) if intake.request.channels else True
            own = np.flatnonzero(np.isfinite(values) & wanted)
            units = batch.cells[str(self._unit_column)].gather(own)
            values[own] = intake.units.convert(values[own], units, tags[own])
        self._take_labels(batch, rows, tags, values)
        # A row without a value says that the last one no longer holds.
        usable = np.isfinite(values)
        for column, judge in self._judges.items():
            quality = batch.cells[str(column)]
            rejected = usable & judge.is_bad(quality)
            self._count_unusable(batch, quality, tags, np.flatnonzero(rejected), rows)
            usable &= ~rejected
        for tag, count in _counts(tags[usable]):
            self._tallies[tag].numbers += count
        width = len(self._tags.names)
        for series, count in _counts(
            (tags if rows.assets is None else rows.assets * width + tags)[rows.keep]
        ):
            self._rows_by_tag[series // width][series % width] += count
        intake.store(rows, [tags, np.where(usable, values, UNUSABLE)])

    def _meet_new_tags(self) -> None:
        names = self._tags.names
        if len(names) > self._tags_met:
            for tag in range(self._tags_met, len(names)):
                self._intake.units.expect(tag, split_unit(names[tag])[1])
            self._switches = [tag for name in self._intake.request.wanted for tag in matches(name, names)]
            self._tags_met = len(names)

    def _take_labels(self, batch: Batch, rows: Rows, tags: Floats, values: Floats) -> None:
        """A label column is stored under a negative tag. The codes of a label tag replace its values."""
        labels, done = self._intake.request.labels, set[int]()
        assert rows.keep is not None
        for position, (label, column) in enumerate(zip(labels, self._label_columns, strict=True)):
            if column is not None:
                codes = np.full(len(tags), np.nan)
                codes[rows.keep] = self._labels[position].encode(batch.cells[str(column)].filter(rows.keep))
                self._intake.store(rows.only(codes == codes), [np.full(len(codes), -1.0 - position), codes])
            elif found := set(matches(label, self._tags.names)) - done:
                own = rows.keep & np.isin(tags, list(found))
                values[own] = self._labels[position].encode(batch.cells[str(self._columns.value)].filter(own))
                done |= found

    def _count_unusable(
        self, batch: Batch, cells: pl.Series, tags: Floats, unusable: Ints, rows: Rows
    ) -> None:
        for tag in np.unique(tags[unusable]):
            own = unusable[tags[unusable] == tag]
            self._intake.count_unusable(self._tallies[int(tag)], batch, cells, own, rows.assets)


def _counts(codes: Floats) -> Iterator[tuple[int, int]]:
    return pl.Series(codes).cast(pl.Int64).value_counts().iter_rows()
