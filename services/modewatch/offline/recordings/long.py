"""A file with a row per tag and time. A label is a column of its own, or a tag."""

from collections import defaultdict

import numpy as np
import polars as pl

from modewatch.offline.recordings import limits
from modewatch.offline.recordings.columns import LongColumns, choose_channels
from modewatch.offline.recordings.intake import UNUSABLE, Intake, Parsed, Tally
from modewatch.offline.recordings.names import find, matches, plain, require, split_unit
from modewatch.offline.recordings.quality import ChannelQuality
from modewatch.offline.recordings.status import QualityColumn, StatusColumn
from modewatch.offline.recordings.table import Batch
from modewatch.offline.recordings.vocabulary import Vocabulary, spell_label
from modewatch_estimators.base.arrays import Flags, Floats, Ints
from modewatch_schemas.errors import quote


def parse_long(intake: Intake, columns: LongColumns) -> Parsed:
    return _LongFile(intake, columns).parse()


class _LongFile:
    def __init__(self, intake: Intake, columns: LongColumns) -> None:
        self._intake, self._columns = intake, columns
        table, labels = intake.table, intake.request.labels
        self._tags = Vocabulary(table.columns[columns.tag], limits.TAGS)
        self._labels = [Vocabulary(label, limits.LABELS, spell_label) for label in labels]
        self._label_columns = [find(label, table.columns) for label in labels]
        self._tallies: defaultdict[int, Tally] = defaultdict(Tally)
        self._judges: dict[int, QualityColumn | StatusColumn] = {}
        if columns.quality is not None:
            self._judges[columns.quality] = QualityColumn()
        if columns.status is not None and columns.status not in self._label_columns:
            self._judges[columns.status] = StatusColumn(table.sample[str(columns.status)])

    def parse(self) -> Parsed:
        intake, tags = self._intake, self._tags.names
        wanted = [column for column in (*self._columns, *self._label_columns) if column is not None]
        intake.run(wanted, [self._columns.value], self._take)
        labels = [
            require(label, tags, "the modes", "tag") if column is None else -1 - position
            for position, (label, column) in enumerate(
                zip(intake.request.labels, self._label_columns, strict=True)
            )
        ]
        channels = choose_channels(tags, intake.request, labels, "tag")
        report, aliases = {}, self._aliases(list(channels.values()), labels)
        channels = {name: tag for name, tag in channels.items() if tag not in aliases}
        for name in intake.usable_channels({name: self._tallies[tag] for name, tag in channels.items()}):
            tally, unit = self._tallies[channels[name]], split_unit(tags[channels[name]])[1]
            report[name] = ChannelQuality(name, unit, unusable=tally.unusable, first_unusable=tally.first)
        places = [*(channels[name] for name in report), *labels]
        return Parsed(intake.spool, True, places, report, [labels.names for labels in self._labels], aliases)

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
        tags = self._tags.encode(batch.cells[str(self._columns.tag)])
        times, timed = intake.timed_rows(batch, tags)
        keep = (tags == tags) if timed is None else (tags == tags) & timed
        values, unusable = intake.read_numbers(cells, keep)
        self._count_unusable(batch, cells, tags, unusable)
        values = values.copy()
        self._take_labels(batch, times, tags, values, keep)
        # A row without a value says that the last one no longer holds.
        usable = np.isfinite(values)
        for column, judge in self._judges.items():
            quality = batch.cells[str(column)]
            rejected = usable & judge.is_bad(quality)
            self._count_unusable(batch, quality, tags, np.flatnonzero(rejected))
            usable &= ~rejected
        for tag, count in zip(*np.unique(tags[usable], return_counts=True), strict=True):
            self._tallies[int(tag)].numbers += int(count)
        intake.store([times, tags, np.where(usable, values, UNUSABLE)], keep)

    def _take_labels(self, batch: Batch, times: Floats, tags: Floats, values: Floats, keep: Flags) -> None:
        """A label column is stored under a negative tag. The codes of a label tag replace its values."""
        labels, done = self._intake.request.labels, set[int]()
        for position, (label, column) in enumerate(zip(labels, self._label_columns, strict=True)):
            if column is not None:
                codes = self._labels[position].encode(batch.cells[str(column)].filter(keep))
                known = codes == codes
                self._intake.store([times[keep], np.full(len(codes), -1.0 - position), codes], known)
            elif found := set(matches(label, self._tags.names)) - done:
                rows = keep & np.isin(tags, list(found))
                values[rows] = self._labels[position].encode(
                    batch.cells[str(self._columns.value)].filter(rows)
                )
                done |= found

    def _count_unusable(self, batch: Batch, cells: pl.Series, tags: Floats, rows: Ints) -> None:
        for tag in np.unique(tags[rows]):
            self._intake.count_unusable(self._tallies[int(tag)], batch, cells, rows[tags[rows] == tag])
