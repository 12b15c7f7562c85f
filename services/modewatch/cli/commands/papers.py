"""`modewatch papers`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

_PAPERS = {
    "est-det": "Ping, Lee and Shim",
    "hybrid": "Tanwani, Shim and Liberzon",
    "zonotope": "Zhang, Wang, Raïssi, Dinh and Dimirovski",
    "super-twisting": "Mincarelli, Pisano, Floquet and Usai",
    "algebraic": "Tian, Song and Perruquetti",
}


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help=f"Any of {', '.join(_PAPERS)}. By default all of them."),
    ] = None,
    plots: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Also draw each paper's plots from our run. Needs matplotlib."),
    ] = None,
) -> None:
    """Rerun the papers' examples with their own algorithms, and print their figures beside ours."""
    from importlib import import_module

    from modewatch.core.wording import table
    from modewatch.offline.papers.plots import draw, prepare_folder
    from modewatch_schemas.convert import suggest
    from modewatch_schemas.errors import InputError, quote

    for name in names or []:
        if name not in _PAPERS:
            raise InputError(f"no paper is named {quote(name)}; {suggest(name, _PAPERS)}")
    if plots is not None:
        prepare_folder(plots)
    for name in dict.fromkeys(names or _PAPERS):
        example = import_module(f"modewatch.offline.papers.{name.replace('-', '_')}")
        lines = table([("figure", "paper", "modewatch"), *example.rerun()])
        print(f"{name} ({_PAPERS[name]})", *lines, "", sep="\n", flush=True)
        if plots is not None:
            print("Wrote", *draw(name, example.plots(), plots), file=sys.stderr)
