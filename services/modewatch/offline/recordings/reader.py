"""Open a recording: any format in, windows of evenly spaced samples out."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from modewatch.core.wording import printable, quoted
from modewatch.offline.recordings.label_ranges import LabelRanges
from modewatch.offline.recordings.options import ReadOptions
from modewatch.offline.recordings.parsed import Parsed
from modewatch.offline.recordings.recording import Recording
from modewatch.offline.recordings.sampling import Sampling
from modewatch.offline.recordings.threads import worked_ahead
from modewatch_schemas.errors import InputError

__all__ = ["ReadOptions", "Readable", "Recording", "open_recording", "open_recordings", "path_of"]


class Frame(Protocol):
    """A DataFrame of pandas or polars, or a LazyFrame."""

    @property
    def columns(self) -> Any: ...


Readable: TypeAlias = str | PathLike[str] | Frame

_DEFAULTS = ReadOptions()
_ROWS_FOR_A_THREAD = 50_000
"""With fewer, threads would only wait for each other to let go of the interpreter."""


def path_of(source: Readable) -> Path | None:
    """None for a frame."""
    return Path(source) if isinstance(source, str | PathLike) else None


def open_recordings(
    source: Readable,
    options: ReadOptions = _DEFAULTS,
    *,
    channels: Sequence[str] | None = None,
    period: float | None = None,
    label: str | None = None,
    modes: Sequence[str] | None = None,
    truth: str | None = None,
    ranges: LabelRanges | None = None,
    progress: Callable[[float], None] | None = None,
) -> list[Recording]:
    """Read a file once, so that whatever is wrong with it raises an InputError here and not half way.

    There is a recording for each asset, in the order of their names, or just one if `options` names no
    assets. All have the same channels, period and labels. They can be pickled for another process, which
    must load them while this one keeps them.

    `channels`, `period` and `modes` come from a model. Without them, every column of numbers is a channel,
    the period is estimated, and labels are spelt as in the file. `label` names the column that gives
    each window's modes, `ranges` overrule it, and `truth` names a column that is only for scoring.
    `progress` is told the share read.
    """
    path = path_of(source)
    name = "the frame" if path is None else printable(str(source))
    aliases = [*([path.name.partition(".")[0], path.stem] if path else []), *options.where.values()]
    with _naming(name):
        if period and options.period and abs(options.period / period - 1) > 0.01:
            raise InputError(f"--period is {options.period:g}, and the model's is {period!r}; give that")
        assets = _parse(source, options, channels, [label, truth], modes, period, progress)

    def recording_of(parsed: Parsed, period: float | None) -> Recording:
        own_name = name if parsed.asset is None else f"{name}: {parsed.asset}"
        with _naming(own_name):
            recording = Recording(own_name, parsed, Sampling(parsed, options, period), labelled=bool(label))
            if ranges is not None:
                recording.label_by(ranges, aliases)
            if modes is not None:
                recording.spell_labels(modes)
            recording.check()
        return recording

    # The longest comes first, since it shows the period best.
    longest, *others = sorted(assets, key=lambda parsed: -parsed.spool.rows)
    first = recording_of(longest, period)
    tasks = [partial(recording_of, parsed, first.period) for parsed in others]
    long = sum(parsed.spool.rows >= _ROWS_FOR_A_THREAD for parsed in others)
    rest = [*worked_ahead(tasks[:long]), *(task() for task in tasks[long:])]
    return sorted([first, *rest], key=lambda recording: recording.asset or "")


def open_recording(source: Readable, options: ReadOptions = _DEFAULTS, **wanted: Any) -> Recording:
    """The recording of one machine. `wanted` are the keywords of `open_recordings`."""
    first, *others = recordings = open_recordings(source, options, **wanted)
    if others:
        assets = quoted([str(each.asset) for each in recordings], 4)
        name = path_of(source) or "the frame"
        raise InputError(f"{name}: this holds {assets}, and one machine is needed; pick one with --where")
    return first


def _parse(
    source: Readable,
    options: ReadOptions,
    channels: Sequence[str] | None,
    labels: Sequence[str | None],
    modes: Sequence[str] | None,
    period: float | None,
    progress: Callable[[float], None] | None,
) -> list[Parsed]:
    # These load polars, whose threads forbid a fork. A process that only replays recordings goes without.
    from modewatch.offline.recordings.columns import ReadRequest
    from modewatch.offline.recordings.formats import read_table
    from modewatch.offline.recordings.frames import read_frame
    from modewatch.offline.recordings.parsing import parse
    from modewatch.offline.recordings.source import Source

    path, request = path_of(source), ReadRequest.of(options, channels, labels, modes)
    with ExitStack() as cleanup:
        table = read_frame(source) if path is None else read_table(Source(path, cleanup), options)
        return parse(table, request, period or options.period, progress or (lambda share: None))


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None
