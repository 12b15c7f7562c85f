"""Open a recording: any format in, windows of evenly spaced samples out."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from modewatch.offline.recordings.clock import Clock
from modewatch.offline.recordings.columns import Request, long_columns, time_columns
from modewatch.offline.recordings.formats import read_table
from modewatch.offline.recordings.intake import Intake
from modewatch.offline.recordings.long import parse_long
from modewatch.offline.recordings.options import ReadOptions
from modewatch.offline.recordings.quality import printable
from modewatch.offline.recordings.recording import Recording
from modewatch.offline.recordings.sampling import Sampling
from modewatch.offline.recordings.selection import select_rows
from modewatch.offline.recordings.source import Source
from modewatch.offline.recordings.wide import parse_wide
from modewatch_schemas.errors import InputError

__all__ = ["ReadOptions", "Recording", "open_recording"]

_DEFAULTS = ReadOptions()


def open_recording(
    path: str | Path,
    options: ReadOptions = _DEFAULTS,
    *,
    channels: Sequence[str] | None = None,
    period: float | None = None,
    label: str | None = None,
    modes: Sequence[str] | None = None,
    truth: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Recording:
    """Read a file once, so that whatever is wrong with it raises an InputError here and not half way.

    `channels`, `period` and `modes` come from a model. Without them, every column of numbers is a channel,
    the period is estimated, and labels are spelt as in the file. `label` names the column that gives
    each window's modes, and `truth` one that is only for scoring. `progress` is told the share read.
    """
    name = printable(str(path))
    request = Request(options, channels, list(dict.fromkeys(filter(None, [label, truth]))))
    try:
        if period and options.period and abs(options.period / period - 1) > 0.01:
            raise InputError(f"--period is {options.period:g}, and the model's is {period!r}; give that")
        with ExitStack() as cleanup:
            table = select_rows(read_table(Source(Path(path), cleanup), options), options.where)
            if not any(column.count() for column in table.sample):
                raise InputError("there are no rows of data below the column names; export the file again")
            clock = Clock(table, time_columns(table, request), options, period or options.period)
            intake = Intake(table, request, clock, progress or (lambda share: None))
            long = long_columns(table, request)
            parsed = parse_long(intake, long) if long else parse_wide(intake)
        sampling = Sampling(parsed, options, period, table.notes)
        recording = Recording(name, parsed, sampling, table.notes, labelled=bool(label))
        if modes is not None:
            recording.spell_labels(modes)
        recording.check(clock.repeated_hour)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None
    return recording
