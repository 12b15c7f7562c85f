"""The zone of dates that are given on the command line."""

from datetime import tzinfo
from typing import Annotated

import typer

from modewatch.offline.recordings.options import ReadOptions

Timezone = Annotated[
    str, typer.Option(metavar="ZONE", help="For a date without an offset, such as Europe/Berlin.")
]


def zone_named(name: str) -> tzinfo:
    from zoneinfo import ZoneInfo

    # The options refuse a zone that does not exist, in the words of every other command.
    return ZoneInfo(ReadOptions(timezone=name).timezone or name)
