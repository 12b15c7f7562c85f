"""`modewatch compare`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from modewatch.cli.progress import progress_bar
from modewatch.cli.reading import with_reading_flags
from modewatch.offline.recordings.options import ReadOptions


def _option(metavar: str, text: str) -> object:
    return typer.Option(metavar=metavar, help=text, show_default=False)


@with_reading_flags
def command(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The model in use.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The model that may replace it.")],
    recordings: Annotated[
        list[Path], typer.Argument(metavar="RECORDING...", help="Any files that replay reads.")
    ],
    truth: Annotated[str | None, _option("COLUMN", "The true modes, for a verdict.")] = None,
    early: Annotated[float, _option("SECONDS", "How long before its label a switch may be found.")] = 0.0,
    fleet: Annotated[
        Path | None, _option("FILE", "Take the rules and settings of each asset's group.")
    ] = None,
    asset: Annotated[str | None, _option("ID", "The asset's name, or the one to pick from a fleet.")] = None,
    estimator: Annotated[str | None, _option("NAME", "The method for both. [default: bank]")] = None,
    mode_column: Annotated[str | None, _option("COLUMN", "The known mode, for hybrid and zonotope.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    *,
    reading: ReadOptions,
) -> None:
    """Run two models on the same recordings. Exits with 1 if the new one is worse."""
    from modewatch.offline.backtest.request import Request
    from modewatch.offline.comparing.compare import compare

    request = Request(old, reading, estimator, asset, fleet, mode_column, truth, early)
    with progress_bar("Comparing") as progress:
        comparison = compare(request, new, recordings, lambda text: print(text, file=sys.stderr), progress)
    print(json.dumps(comparison.as_data(), indent=2) if as_json else "\n".join(comparison.lines()))
    if comparison.verdict == "worse":
        raise typer.Exit(1)
