"""`modewatch usage`."""

import sys
import time
from contextlib import closing
from typing import Annotated

import typer

from modewatch.cli.time_options import Timezone, zone_named
from modewatch_schemas.errors import InputError, quote


def command(
    store: Annotated[
        str,
        typer.Option(metavar="URL", envvar="MODEWATCH_STORE", help="The history that `view --store` keeps."),
    ],
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Seconds, or a date such as 2026-03-01.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="The first time that is left out.")
    ] = None,
    asset: Annotated[str | None, typer.Option(metavar="NAME", help="Only this asset.")] = None,
    timezone: Timezone = "UTC",
) -> None:
    """Print the seconds and entries in each mode of each asset, as CSV."""
    from modewatch.core.usage import usage_csv
    from modewatch.online.history.periods import parse_period
    from modewatch.online.history.store import Store
    from modewatch.online.history.timeline import usage

    period = parse_period(start, end, "--", zone_named(timezone))
    with closing(Store(store, read_only=True)) as history, history.reading() as database:
        found = usage(database, *period, time.time(), asset)
        if asset and not found and not usage(database, None, None, time.time(), asset):
            raise InputError(f"the history has no asset named {quote(asset)}")
    sys.stdout.buffer.writelines(usage_csv(found))
    if not found:
        print("modewatch: the history has no data in this period", file=sys.stderr)
