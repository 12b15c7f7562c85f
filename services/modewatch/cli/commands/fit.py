"""`modewatch fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from modewatch.cli.progress import progress_bar
from modewatch.cli.reading import print_quality, with_reading_flags
from modewatch.offline.recordings.options import ReadOptions
from modewatch_schemas.errors import InputError


@with_reading_flags
def command(
    recordings: Annotated[
        list[Path], typer.Argument(metavar="RECORDING...", help="Recordings of like machines.")
    ],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="MODEL", help="The model file to write.")],
    label: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column that names the mode.")
    ] = None,
    labels: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Labels as ranges of time: a CSV with asset, start, end and mode."),
    ] = None,
    start: Annotated[
        Path | None,
        typer.Option(
            "--from", metavar="MODEL", help="Teach a learned model more, or refine a hand-written one."
        ),
    ] = None,
    modes: Annotated[
        str | None,
        typer.Option(
            metavar="N", help="Discover N modes, or as many as show with auto. 1 is for healthy data."
        ),
    ] = None,
    inputs: Annotated[str, typer.Option(metavar="A,B", help="The channels that drive the machine.")] = "",
    outputs: Annotated[
        str, typer.Option(metavar="A,B", help="The channels that respond. [default: all other numbers]")
    ] = "",
    seed: Annotated[int, typer.Option(metavar="N", help="The seed for discovering modes.")] = 0,
    *,
    reading: ReadOptions,
) -> None:
    """Learn a model from recordings, or teach or refine one."""
    from modewatch.config.model_file import load_model
    from modewatch.offline.fitting.fit import KEEPS_CHANNELS, fit
    from modewatch.simulation.machines import model_path
    from modewatch_schemas.state_space import StateSpaceModel

    _check_output(output, [*recordings, *filter(None, [labels])])
    model = None if start is None else load_model(model_path(start))
    if isinstance(model, StateSpaceModel):
        from modewatch.offline.refining.refine import refine

        if modes or inputs or outputs:
            raise InputError(KEEPS_CHANNELS)
        with progress_bar("Refining") as progress:
            refined = refine(
                model,
                *recordings,
                label=label,
                labels=labels,
                reading=reading,
                on_recording=print_quality,
                progress=progress,
            )
        refined.save(output)
        print(refined)
        return
    count: Any = int(modes) if modes and modes.isdecimal() and len(modes) < 10 else modes
    with progress_bar("Learning") as progress:
        result = fit(
            *recordings,
            label=label,
            labels=labels,
            modes=count,
            inputs=_names(inputs),
            outputs=_names(outputs),
            name=output.stem,
            seed=seed,
            from_model=model,
            reading=reading,
            on_recording=print_quality,
            progress=progress,
        )
    result.save(output)
    print(result)


def _names(listed: str) -> list[str]:
    return [name.strip() for name in listed.split(",") if name.strip()]


def _check_output(output: Path, recordings: list[Path]) -> None:
    """Before the work, not after it."""
    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"{output}: cannot be written; give -o a file in a folder that exists")
    if output.exists() and any(path.exists() and path.samefile(output) for path in recordings):
        raise InputError(f"{output}: the model would overwrite this recording; give -o another name")
