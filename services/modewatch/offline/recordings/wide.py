"""A file with a column per channel."""

import numpy as np

from modewatch.offline.recordings import limits
from modewatch.offline.recordings.columns import choose_channels
from modewatch.offline.recordings.intake import UNUSABLE, Intake, Parsed, Tally
from modewatch.offline.recordings.names import require, split_unit
from modewatch.offline.recordings.quality import ChannelQuality
from modewatch.offline.recordings.status import StatusColumn, statuses_by_column, unheeded_qualities
from modewatch.offline.recordings.table import Batch
from modewatch.offline.recordings.vocabulary import Vocabulary, spell_label
from modewatch_estimators.base.arrays import Flags, Floats


def parse_wide(intake: Intake) -> Parsed:
    table, request = intake.table, intake.request
    labels = [require(label, table.columns, "the modes") for label in request.labels]
    statuses = {
        column: status for column, status in statuses_by_column(table).items() if status not in labels
    }
    judges = {status: StatusColumn(table.sample[str(status)]) for status in statuses.values()}
    taken = [*intake.clock.columns]
    if request.channels is None:
        taken += [*labels, *(status for status, judge in judges.items() if judge.has_opc_codes)]
    channels = choose_channels(table.columns, request, taken, "column")
    vocabularies = [Vocabulary(label, limits.LABELS, spell_label) for label in request.labels]
    tallies = {name: Tally() for name in channels}
    if not request.options.where:
        table.notes += unheeded_qualities(table, labels)

    def read_channel(batch: Batch, position: int, tally: Tally, keep: Flags | None) -> Floats:
        cells = batch.cells[str(position)]
        values, unusable = intake.read_numbers(cells, keep)
        tally.numbers += int(np.count_nonzero(values == values)) - len(unusable)
        intake.count_unusable(tally, batch, cells, unusable)
        if (status := statuses.get(position)) is not None:
            bad = judges[status].is_bad(batch.cells[str(status)]) & np.isfinite(values)
            intake.count_unusable(tally, batch, batch.cells[str(status)], np.flatnonzero(bad))
            values = np.where(bad, UNUSABLE, values)
        return values

    def take(batch: Batch) -> None:
        times, keep = intake.timed_rows(batch)
        columns = [times, *(read_channel(batch, channels[name], tallies[name], keep) for name in channels)]
        for vocabulary, position in zip(vocabularies, labels, strict=True):
            cells = batch.cells[str(position)]
            columns.append(
                vocabulary.encode(cells if keep is None else cells.scatter(np.flatnonzero(~keep), None))
            )
        intake.store(columns, keep)

    wanted = list(channels.values())
    intake.run([*wanted, *labels, *(statuses[each] for each in wanted if each in statuses)], wanted, take)
    report = {}
    for name in intake.usable_channels(tallies):
        position, tally = channels[name], tallies[name]
        unit = "".join(table.units[position : position + 1]) or split_unit(table.columns[position])[1]
        report[name] = ChannelQuality(name, unit, unusable=tally.unusable, first_unusable=tally.first)
    places = [1 + list(channels).index(name) for name in report]
    places += [1 + len(channels) + label for label in range(len(labels))]
    return Parsed(intake.spool, False, places, report, [vocabulary.names for vocabulary in vocabularies])
