"""`modewatch replay`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Annotated

import typer

from modewatch.cli.progress import progress_bar
from modewatch.cli.reading import with_reading_flags
from modewatch.offline.recordings.options import ReadOptions


def _option(metavar: str, text: str) -> object:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def _say(text: str) -> None:
    print(text, file=sys.stderr)


@contextmanager
def _late_bar(task: str, *, show: bool = True) -> Iterator[Callable[[float], None]]:
    """A bar is drawn by a thread, which forbids a fork. So it starts only with the first progress."""
    with ExitStack() as stack:
        bar = cache(lambda: stack.enter_context(progress_bar(task, show=show)))
        yield lambda share: bar()(share)


@with_reading_flags
def command(
    model: Annotated[
        Path, typer.Argument(metavar="MODEL", help="A model file, or an example machine's name.")
    ],
    recording: Annotated[
        Path,
        typer.Argument(metavar="RECORDING", help="CSV, TSV, JSON Lines, Parquet or xlsx, packed or not."),
    ],
    estimator: Annotated[str | None, _option("NAME", "The method. [default: bank]")] = None,
    events: Annotated[Path | None, _option("FILE", "Write the events here, not to standard output.")] = None,
    alarms: Annotated[Path | None, _option("FILE", "Write the alarms here, as JSON Lines.")] = None,
    estimates: Annotated[
        Path | None, _option("FILE", "Write the mode and state of each sample as CSV.")
    ] = None,
    report: Annotated[Path | None, _option("FILE.html", "Write the back-test as one page.")] = None,
    summary: Annotated[
        Path | None, _option("FILE", "Write each asset's seconds and entries in each mode as CSV.")
    ] = None,
    unknowns: Annotated[
        Path | None, _option("FILE", "Write the stretches of unknown, grouped by their looks, as labels.")
    ] = None,
    truth: Annotated[str | None, _option("COLUMN", "Score the events against these true modes.")] = None,
    early: Annotated[float, _option("SECONDS", "How long before its label a switch may be found.")] = 0.0,
    mode_column: Annotated[str | None, _option("COLUMN", "The known mode, for hybrid and zonotope.")] = None,
    asset: Annotated[
        str | None,
        _option(
            "ID", "The asset that events name, or the one to pick from a fleet. [default: the model's name]"
        ),
    ] = None,
    fleet: Annotated[
        Path | None, _option("FILE", "Take the rules and settings of each asset's group.")
    ] = None,
    jobs: Annotated[
        int | None, _option("N", "The processes that replay a fleet. [default: one a core]")
    ] = None,
    *,
    reading: ReadOptions,
) -> None:
    """Run a recording through the code that the workers run."""
    from modewatch.offline.backtest.files import replacing, write_to_standard_output
    from modewatch.offline.backtest.inputs import open_inputs
    from modewatch.offline.backtest.request import Request
    from modewatch.offline.replay_asset import Write
    from modewatch.offline.replay_jobs import replay_all

    request = Request(model, reading, estimator, asset, fleet, mode_column, truth, early)
    events = None if str(events) == "-" else events
    paths = {"events": events, "alarms": alarms, "estimates": estimates}
    paths |= {"summary": summary, "unknowns": unknowns, "report": report}
    with _late_bar("Reading") as progress:
        inputs = open_inputs(
            request, recording, {f"--{name}": path for name, path in paths.items()}, _say, progress, jobs
        )

    with ExitStack() as stack:
        files = {name: stack.enter_context(replacing(path)) for name, path in paths.items() if path}
        outputs: dict[str, Write] = {"events": partial(write_to_standard_output, go_on=bool(files))}
        outputs |= {name: file.write for name, file in files.items()}
        # A bar would be drawn across events that go to the same terminal.
        with _late_bar("Replaying", show=bool(events) or not sys.stdout.isatty()) as progress:
            results = replay_all(inputs, outputs, jobs=jobs, progress=progress)
        # A full disk must show before the first file takes the place of an earlier one.
        for file in files.values():
            file.flush()
    _say("\n".join(results.lines()))
