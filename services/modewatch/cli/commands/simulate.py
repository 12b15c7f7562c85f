"""`modewatch simulate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from modewatch.cli.progress import progress_bar
from modewatch.simulation import machines

_MODEL_HELP = f"A model file, or one of {', '.join(machines.NAMES)}."


def command(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help=_MODEL_HELP)],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The CSV file to write.")],
    samples: Annotated[int, typer.Option(metavar="N", min=1, help="Rows for each machine.")] = 20_000,
    seed: Annotated[int, typer.Option(metavar="S", min=0, help="The same seed gives the same file.")] = 0,
    bounded: Annotated[
        bool, typer.Option("--bounded", help="Keep the noise within the model's bounds, as guarantees need.")
    ] = False,
    assets: Annotated[
        str | None, typer.Option(metavar="A,B", help="A machine of each name, with a column `asset`.")
    ] = None,
) -> None:
    """Write a recording of a simulated machine, with its true mode."""
    from modewatch.config.model_file import load_model
    from modewatch.core.wording import counted, printable
    from modewatch.offline.backtest.files import check_outputs, replacing
    from modewatch.offline.backtest.simulated import write_simulated
    from modewatch_schemas.errors import InputError

    names = [] if assets is None else [name.strip() for name in assets.split(",")]
    if "" in names or len(set(names)) < len(names):
        raise InputError("--assets needs different names with commas between them, such as c1,c2,c3")
    model = machines.model_path(model)
    loaded = load_model(model)
    check_outputs({"--output": output}, [model])
    with replacing(output) as file, progress_bar("Simulating") as progress:
        write_simulated(loaded, file, samples, seed, progress, bounded=bounded, assets=names)
    rows = f"{counted(samples, 'sample')} of {printable(loaded.name)}"
    rows += f" for each of {counted(len(names), 'asset')}" if names else ""
    print(f"{output}: {rows}, one every {loaded.sample_period:g} s", file=sys.stderr)
