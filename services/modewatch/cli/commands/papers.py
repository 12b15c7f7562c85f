"""`modewatch papers`."""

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
) -> None:
    """Rerun the papers' examples, with their figures beside ours."""
    from importlib import import_module

    from modewatch.core.wording import table
    from modewatch_schemas.convert import suggest
    from modewatch_schemas.errors import InputError, quote

    for name in names or []:
        if name not in _PAPERS:
            raise InputError(f"no paper is named {quote(name)}; {suggest(name, _PAPERS)}")
    for name in dict.fromkeys(names or _PAPERS):
        figures = import_module(f"modewatch.offline.papers.{name.replace('-', '_')}").rerun()
        lines = table([("figure", "paper", "modewatch"), *figures])
        print(f"{name} ({_PAPERS[name]})", *lines, "", sep="\n", flush=True)
