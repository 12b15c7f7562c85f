"""`modewatch check`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    model: Annotated[
        Path, typer.Argument(help="A model file, or an example machine's name.", metavar="MODEL")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
    inputs: Annotated[
        list[str] | None,
        typer.Option(
            "--input",
            metavar="NAME=LOW:HIGH",
            help="The range in which an input moves, or NAME=LEVEL if it is steady. May be repeated.",
        ),
    ] = None,
    sequence: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="Say whether these modes, in turn, determine the state."),
    ] = None,
    durations: Annotated[
        str | None, typer.Option(metavar="S,S,...", help="The seconds that each mode of the sequence lasts.")
    ] = None,
) -> None:
    """Say what can be observed and told apart, and how fast."""
    import msgspec

    from modewatch.config.model_file import load_model
    from modewatch.offline.checking import flags
    from modewatch.offline.checking.check import check_model
    from modewatch.offline.checking.text import render
    from modewatch.simulation.machines import model_path

    report = check_model(
        load_model(model_path(model)),
        inputs=flags.parse_inputs(inputs or []),
        sequence=None if sequence is None else flags.parse_sequence(sequence),
        durations=None if durations is None else flags.parse_durations(durations),
    )
    print(msgspec.json.format(msgspec.json.encode(report)).decode() if as_json else render(report))
