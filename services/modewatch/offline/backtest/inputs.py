"""Read what a replay needs: its model, its fleet file and its recording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from modewatch.core.monitor.kernels import load_kernels
from modewatch.core.monitor.watch import Watch
from modewatch.core.wording import quoted
from modewatch.offline.backtest.files import check_outputs
from modewatch.offline.backtest.forks import Forks, Progress, allowed_processes, can_fork
from modewatch.offline.backtest.request import Request, Warn, by_asset, mode_column_for, status_names
from modewatch.offline.backtest.watches import Watches
from modewatch.offline.recordings.reader import Readable, Recording, open_recordings, path_of
from modewatch.offline.recordings.threads import usable_cores
from modewatch_schemas.errors import InputError
from modewatch_schemas.model import Model

_SMALL_FILE_BYTES = 8_000_000
"""Such a file is read in a moment, and without a temporary file."""


@dataclass(frozen=True)
class Inputs:
    """`recordings` has an entry for each asset to replay. One asset picked from an export is no fleet."""

    request: Request
    watches: Watches
    recordings: dict[str, Recording]

    @property
    def is_fleet(self) -> bool:
        return self.request.reads_a_fleet and self.request.asset is None


def open_inputs(
    request: Request,
    source: Readable,
    outputs: Mapping[str, Path | None],
    warn: Warn,
    progress: Progress = lambda share: None,
    jobs: int | None = None,
) -> Inputs:
    """`outputs`, by flag, are checked first, since reading can take long.

    Given a second core, another process reads while this one imports the estimator and loads its kernels.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs is {jobs}; give 1 or more")
    watches = request.watches(warn)
    check_outputs(outputs, filter(None, [path_of(source), *watches.files]))
    asset = request.only_asset(watches)

    def prepare() -> tuple[list[Watch], str | None]:
        return watches.possible(asset), mode_column_for(request, watches, warn)

    # Only these two flags make the columns depend on the watches, which take a second to prepare.
    prepared = prepare() if request.fleet or request.mode_column is not None else None
    read = partial(_read, request, source, watches.model, *(prepared or ([], None)))
    if _reads_apart(path_of(source), jobs):
        with Forks([read], 1) as reader:
            possible, _ = prepared or prepare()
            # A first run compiles for long, which a file that is refused already must not wait for.
            if reader.is_busy():
                load_kernels(possible[0].estimator)
            if request.reads_a_fleet and reader.is_busy():
                allowed_processes()  # While this process has nothing else to do.
            ((recordings, warnings),) = reader.results(progress)
    else:
        if prepared is None:
            prepare()
        recordings, warnings = read(progress)
    for warning in warnings:
        warn(warning)
    return Inputs(request, watches, by_asset(request, watches, recordings, warn))


def _reads_apart(path: Path | None, jobs: int | None) -> bool:
    is_small = path is None or (path.is_file() and path.stat().st_size < _SMALL_FILE_BYTES)
    return (jobs or (1 if is_small else usable_cores())) > 1 and can_fork()


def _read(
    request: Request,
    source: Readable,
    model: Model,
    watches: Sequence[Watch],
    mode_column: str | None,
    progress: Progress,
) -> tuple[list[Recording], list[str]]:
    """The recordings, and any warnings."""
    statuses = [name for watch in watches for name in status_names(watch)]
    read = partial(
        open_recordings,
        source,
        request.reading,
        period=model.sample_period,
        label=mode_column,
        modes=list(dict.fromkeys([*model.modes, *statuses])),
        truth=request.truth,
        progress=progress,
    )
    needed = [*model.inputs, *model.outputs]
    wanted = list(dict.fromkeys([*needed, *(name for watch in watches for name in watch.optional_channels)]))
    try:
        return read(channels=wanted), []
    except InputError as error:
        if wanted == needed:
            raise
        warning = f"the fleet's candidate or status goes without {quoted(wanted[len(needed) :])}: {error}"
        return read(channels=needed), [warning]
