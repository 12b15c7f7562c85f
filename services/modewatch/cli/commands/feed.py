"""`modewatch feed`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from modewatch.cli.broker_options import with_broker_flags
from modewatch.cli.progress import progress_bar
from modewatch.cli.reading import print_quality, with_reading_flags
from modewatch.offline.recordings.options import ReadOptions
from modewatch.online.broker.connection import Connection


@with_broker_flags
@with_reading_flags
def command(
    recording: Annotated[Path, typer.Argument(metavar="RECORDING", help="Any file that replay reads.")],
    asset: Annotated[
        str | None,
        typer.Option(metavar="ID", help="The asset that the windows name, or the one to pick from a fleet."),
    ] = None,
    model: Annotated[
        Path | None,
        typer.Option("--model", metavar="MODEL", help="Take the period and the channels from this model."),
    ] = None,
    window: Annotated[int, typer.Option(metavar="SAMPLES", help="The samples in a window.")] = 100,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Send at X times real time, not flat out.")
    ] = None,
    mode_column: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The known mode, for hybrid and zonotope.")
    ] = None,
    encoding: Annotated[
        Literal["json", "float32", "float64"], typer.Option(help="JSON, or packed with floats of this size.")
    ] = "json",
    *,
    connection: Connection,
    reading: ReadOptions,
) -> None:
    """Publish a recording as windows."""
    from modewatch.cli.feeding import check_feed, feed
    from modewatch.config.model_file import load_model
    from modewatch.core.wording import counted
    from modewatch.offline.backtest.request import pick_assets
    from modewatch.offline.recordings.reader import open_recordings
    from modewatch.online.broker.producer import WindowProducer
    from modewatch.simulation.machines import model_path

    check_feed(asset, reading, window, speed)
    loaded = load_model(model_path(model)) if model else None
    with progress_bar("Reading") as progress:
        opened = open_recordings(
            recording,
            reading,
            channels=[*loaded.inputs, *loaded.outputs] if loaded else None,
            period=loaded.sample_period if loaded else None,
            label=mode_column,
            modes=list(loaded.modes) if loaded else None,
            progress=progress,
        )
    recordings = pick_assets(opened, asset, "")
    with WindowProducer(connection, encoding) as producer, progress_bar("Sending") as progress:
        sent = feed(recordings, window, speed, producer.send, progress)
    for each in recordings.values():
        print_quality(each)
    subject = counted(len(recordings), "asset") if asset is None else asset
    print(f"sent {counted(sent, 'window')} of {subject} to {connection.topics.windows}", file=sys.stderr)
