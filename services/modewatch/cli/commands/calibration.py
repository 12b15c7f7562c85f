"""`modewatch calibration`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from modewatch.cli.broker_options import with_broker_flags
from modewatch.online.broker.connection import Connection
from modewatch_schemas.errors import InputError


@with_broker_flags
def command(
    fleet: Annotated[Path, typer.Argument(metavar="FLEET", envvar="MODEWATCH_FLEET", help="The fleet file.")],
    assets: Annotated[list[str] | None, typer.Argument(metavar="[ASSET]...", help="By default, all.")] = None,
    *,
    connection: Connection,
) -> None:
    """Print what the workers have measured of each asset, such as its levels and noise, as CSV."""
    import numpy as np

    from modewatch.config.fleet_file import load_fleet
    from modewatch.core.monitor.monitor import Monitor
    from modewatch.core.spreadsheet import csv_line
    from modewatch.core.wording import printable, quoted
    from modewatch.online.worker.saved_states import saved_snapshots

    loaded, saved = load_fleet(fleet), dict(saved_snapshots(connection, assets or ()))
    if lacking := [name for name in assets or () if name not in saved]:
        raise InputError(f"the workers have saved nothing of {quoted(lacking)}; check the name and --prefix")
    write = sys.stdout.buffer.write
    write(csv_line(["asset", "state", "mode", "channel", "quantity", "value"]))
    for name, snapshot in sorted(saved.items()):
        monitor = Monitor.restore(watch, name, snapshot) if (watch := loaded.watch_for(name)) else None
        if monitor is None or not (entries := monitor.calibration().entries):
            print(f"modewatch: {printable(name)} has no calibration under this fleet file", file=sys.stderr)
            continue
        state = monitor.calibration_state or ""
        for quantity, value, channel, mode in entries:
            digits = np.format_float_positional(value, trim="0")
            write(csv_line([name, state, mode or "", channel or "", quantity, digits]))
