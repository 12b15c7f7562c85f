"""`modewatch labels`."""

import sys
from contextlib import closing
from typing import Annotated

import typer

from modewatch.core.wording import counted, printable
from modewatch_schemas.errors import InputError


def command(
    store: Annotated[
        str,
        typer.Option(metavar="URL", envvar="MODEWATCH_STORE", help="The history that `view --store` keeps."),
    ],
    model: Annotated[
        str, typer.Option(metavar="FINGERPRINT", help="Only the assets that now run this model.")
    ] = "",
    asset: Annotated[str, typer.Option(metavar="NAME", help="Only this asset.")] = "",
    ranges: Annotated[
        bool, typer.Option("--ranges", help="No signals, only the ranges that `fit --labels` reads.")
    ] = False,
) -> None:
    """Print the stretches that were named and the alarms marked false, as a recording for fit."""
    from modewatch.online.history.labels import examples, label_rows, ranges_csv, recording_csv
    from modewatch.online.history.store import Store

    with closing(Store(store, read_only=True)) as history, history.reading() as database:
        found = examples(database, (), asset, model)
        if (asset or model) and not any(found):
            raise InputError(
                "no label or false alarm is of that asset or model; leave out --asset and --model"
            )
        sys.stdout.buffer.writelines(ranges_csv(found.labels) if ranges else recording_csv(database, found))
        rows = [] if ranges else label_rows(database, found)
    for row in (row for row in rows if row["mode"] and row["kept"] != 1):
        how = (
            "have not been fetched yet"
            if row["kept"] is None
            else f"are kept for {row['kept']:.1%} of its time"
        )
        _note(printable(f"the signals of {row['mode']} on {row['asset']} {how}"))
    if unnamed := sum(row["mode"] is None for row in rows):
        _note(f"no mode is given for {counted(unnamed, 'false alarm')}; name the stretch on the alarm's page")


def _note(text: str) -> None:
    print("modewatch:", text, file=sys.stderr)
