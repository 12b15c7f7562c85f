"""`modewatch worker`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from modewatch.cli.broker_options import with_broker_flags
from modewatch.cli.flag_groups import Flag, flag_group
from modewatch.online.broker.connection import Connection
from modewatch.online.worker.processing.settings import Settings


def _flag(name: str, kind: Any, metavar: str, text: str) -> Flag:
    return Flag(name, kind, getattr(Settings, name), metavar, text)


_FLAGS = [
    _flag("port", int, "PORT", "The port of /metrics and /health. 0 takes a free one."),
    _flag("bind", str, "ADDRESS", "The address of that port."),
    _flag("alertmanager", str | None, "URL", "Send alarms to this Alertmanager, or to several with commas."),
    _flag(
        "partitions", int | None, "N", "Partitions of the topics, if they must be created: 12 unless given."
    ),
    _flag("alert_hold", float, "SECONDS", "The least time for which an alert fires there."),
    _flag("page_url", str | None, "URL", "Where `view` is reached. Notifications link to their alarm there."),
    _flag("checkpoint_interval", float, "SECONDS", "How often state is saved."),
    _flag("session_timeout", float, "SECONDS", "How long a dead worker keeps its partitions."),
    _flag("stall_timeout", float, "SECONDS", "How long without progress until /health fails."),
    _flag("max_future", float, "SECONDS", "How far a window may start after it was sent."),
    _flag("max_assets", int, "N", "The most assets that this worker watches."),
    _flag("expire_after", float, "SECONDS", "Forget an asset that has sent nothing for this long."),
    _flag("metric_assets", int, "N", "The most assets that get series of their own in /metrics."),
]


@with_broker_flags
@flag_group("settings", _FLAGS, Settings)
def command(
    fleet: Annotated[Path, typer.Argument(metavar="FLEET", envvar="MODEWATCH_FLEET", help="The fleet file.")],
    *,
    settings: Settings,
    connection: Connection,
) -> None:
    """Watch a fleet's windows on Kafka, and publish events, estimates and alarms."""
    from modewatch.online.worker.run import run_worker

    run_worker(fleet, connection, settings)
