"""An open recording: its windows, and its quality report."""

import unicodedata
from collections import deque
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from modewatch.core.sampling.grid import Clashes, Run
from modewatch.core.sampling.names import plain
from modewatch.core.wording import quoted, show_time
from modewatch.offline.recordings.label_ranges import LabelRanges, paint
from modewatch.offline.recordings.parsed import Parsed
from modewatch.offline.recordings.quality import Quality
from modewatch.offline.recordings.sampling import Sampling
from modewatch.offline.recordings.spelling import spell_name
from modewatch.offline.recordings.survey import Survey
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_schemas.errors import InputError
from modewatch_schemas.fields import UNKNOWN_MODE
from modewatch_schemas.window import Window


class Recording:
    """Samples on a regular grid. They can be read any number of times, and are never all in memory."""

    def __init__(self, name: str, parsed: Parsed, sampling: Sampling, *, labelled: bool) -> None:
        self.name = name
        self.asset = parsed.asset
        """None unless the options name the assets."""
        self.channels = list(parsed.channels)
        self.period = sampling.period
        self.start, self.end = sampling.first, sampling.last
        self.labels = [_in_one_spelling(names) for names in parsed.labels]
        """The names in the label column and then in the truth column, if that is another."""
        self._parsed, self._sampling, self._labelled = parsed, sampling, labelled
        self._spelt = [list(names) for names in parsed.labels]
        self._ranges: Floats | None = None
        """The start, the end and the code of each range of labels."""
        self._survey: tuple[Quality, Clashes] | None = None

    @property
    def quality(self) -> Quality:
        return self._surveyed()[0]

    def windows(self, asset: str, samples: int) -> Iterator[Window]:
        """Windows of `samples` samples. One ends early at a gap."""
        return (self.window(asset, run) for run in self.runs(samples))

    def runs(self, samples: int) -> Iterator[Run]:
        """The same as arrays, with a row for each channel and then for the codes of each label."""
        if samples < 1:
            raise InputError(f"a window needs at least one sample, not {samples}")
        rest: Run | None = None
        for run in self._whole_runs():
            if rest is not None and run.first:
                needed = samples - rest.values.shape[1]
                rest = rest._replace(values=np.hstack([rest.values, run.values[:, :needed]]))
                run = Run(run.start, run.first + needed, run.values[:, needed:])
                if rest.values.shape[1] < samples:
                    continue
            if rest is not None:
                yield rest
            if 0 < run.values.shape[1] < samples:
                rest = run
                continue
            whole = run.values.shape[1] // samples * samples
            for first in range(0, whole, samples):
                yield Run(run.start, run.first + first, run.values[:, first : first + samples])
            rest = (
                Run(run.start, run.first + whole, run.values[:, whole:])
                if whole < run.values.shape[1]
                else None
            )
        if rest is not None:
            yield rest

    def window(self, asset: str, run: Run) -> Window:
        modes = None
        if self._labelled:
            modes = np.array([*self.labels[0], None], object)[
                label_codes(run.values[len(self.channels)])
            ].tolist()
        channels = dict(zip(self.channels, run.values, strict=False))
        return Window(asset, run.start + run.first * self.period, self.period, channels, modes)

    def label_by(self, ranges: LabelRanges, aliases: Collection[str]) -> None:
        """Let ranges take the place of the label column within their times, or be the only labels."""
        if not self._labelled:
            self._spelt.insert(0, [])
        names, self._labelled = self._spelt[0], True
        names += [mode for mode in ranges.modes if mode not in names]
        self.labels = [_in_one_spelling(each) for each in self._spelt]
        codes = {name: code for code, name in enumerate(names)}
        own = ranges.within(self.asset, aliases, self.start, self.end)
        self._ranges = np.array(
            [(each.start, each.end, codes.get(each.mode, np.nan)) for each in own]
        ).reshape(-1, 3)

    def spell_labels(self, modes: Sequence[str]) -> None:
        """Spell labels as a model does. The truth may name other modes; a given mode may not."""
        known = [*modes, UNKNOWN_MODE]
        spellings = {plain(spell_name(mode)): mode for mode in known}
        self.labels = [
            [name if name in known else spellings.get(plain(name), name) for name in names]
            for names in self._spelt
        ]
        if self._labelled and (strangers := [name for name in self.labels[0] if name not in known]):
            raise InputError(
                f"the column of modes holds {quoted(strangers)}, and the model has {quoted(modes)}; "
                "rename them in the file or in the model"
            )

    def check(self) -> None:
        """Refuse times that clash too often to be left out."""
        if self._parsed.spool.shortest_step > 0.9 * self.period:
            return
        quality, clashes = self._surveyed()
        lost, repeated_hour = clashes.conflicting + clashes.crowded, self._parsed.repeated_hour
        if repeated_hour and (lost or (not clashes.repeated and self._sampling.hold)):
            raise InputError(
                f"the clock goes back an hour at {repeated_hour}, as local time does when daylight saving "
                "ends; give the zone, such as --timezone Europe/Berlin"
            )
        # A logger may add rows between its samples for a while, or for an event. That loses no sample.
        harmless = clashes.between if clashes.contested < quality.samples / 2 else 0
        if lost - harmless <= max(5, self._parsed.spool.rows / 10):
            return
        first = show_time(clashes.first_time or 0.0)
        if clashes.conflicting > clashes.crowded:
            raise InputError(
                f"{clashes.conflicting:,} rows have the time of another row and other values, first at "
                f"{first}; give --asset-column or --where COLUMN=VALUE for several machines, --tag-column if "
                "each row is of one tag, or export times fine enough to tell samples apart"
            )
        raise InputError(
            f"{clashes.crowded:,} rows come sooner than one every {quality.period:g} s, first at {first}; "
            "give --period and --hold to resample uneven rows"
        )

    def _surveyed(self) -> tuple[Quality, Clashes]:
        if self._survey is None:
            deque(self._whole_runs(), maxlen=0)
        assert self._survey is not None
        return self._survey

    def _whole_runs(self) -> Iterator[Run]:
        """The first reading that reaches the end also makes the quality report."""
        clashes = Clashes(np.zeros(len(self._parsed.places)))
        if self._survey is not None:
            yield from map(self._with_ranges, self._sampling.runs(clashes))
            return
        survey = Survey(
            Quality(self.name, self.period, self.start, notes=[*self._parsed.notes]), self._parsed.channels
        )
        for run in self._sampling.runs(clashes):
            survey.take(run)
            yield self._with_ranges(run)
        self._survey = survey.finish(clashes), clashes

    def _with_ranges(self, run: Run) -> Run:
        if self._ranges is None:
            return run
        values, row, ranges = run.values, len(self.channels), self._ranges
        if len(self._spelt) > len(self._parsed.labels):
            values = np.insert(values, row, np.nan, axis=0)
        start = run.start + run.first * self.period
        near = (ranges[:, 0] <= start + values.shape[1] * self.period) & (ranges[:, 1] >= start)
        paint(values[row], start, self.period, ranges[near].tolist())
        return run._replace(values=values)


def label_codes(values: Floats) -> Ints:
    """Positions among a column's labels, and -1 where there is none."""
    return np.where(np.isfinite(values), values, -1).astype(np.int64)


def _in_one_spelling(labels: list[str]) -> list[str]:
    """`Off`, `OFF` and `off.` are one label, spelt as it first was."""
    first: dict[str, str] = {}
    return [
        first.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
        for label in labels
    ]
