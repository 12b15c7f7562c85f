"""A worker that forgets an asset never says when its outages ended. A later event then has to tell."""

from typing import get_args

from modewatch_schemas.event import Event, ModeChange, Restart, UnwatchedCause

RETIRED = "retired"
"""The cause of the outage that begins when an asset is retired."""

_WITHOUT_READINGS = ("no_data", "unusable", RETIRED)


def ended_by(event: Event) -> tuple[tuple[str, ...], float]:
    """The causes whose outages must be over, and by when. The worker's own word, if it comes, is exact."""
    if isinstance(event, Restart) and event.reason == "damaged_checkpoint":
        return (*get_args(UnwatchedCause), RETIRED), event.time
    if isinstance(event, ModeChange) and event.previous is None:
        return _WITHOUT_READINGS, event.switched_at
    return (), 0.0
