"""When readings lie too far apart for the time between them to count as watched."""

_SECONDS = 60.0
_SAMPLES = 10


def outage_limit(period: float) -> float:
    """Readings further apart than this have an outage between them. So has any gap with a fresh start."""
    return max(_SECONDS, _SAMPLES * period)
