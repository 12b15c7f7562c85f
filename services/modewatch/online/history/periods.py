"""Times as a person or a program gives them."""

from datetime import UTC, datetime, tzinfo

from modewatch_schemas import limits
from modewatch_schemas.errors import InputError, quote


def parse_time(given: str | float, name: str, zone: tzinfo = UTC) -> float:
    """Seconds, or a date in ISO 8601. `zone` is for a date that names none."""
    try:
        seconds = float(given)
    except ValueError:
        try:
            moment = datetime.fromisoformat(str(given).strip())
            seconds = (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
        except (ValueError, OverflowError):
            seconds = float("nan")
    if not abs(seconds) <= limits.TIME_SECONDS:
        raise InputError(
            f"{name} is {quote(given)}; give seconds, or a time such as 2026-03-01 or 2026-03-01T06:00+01:00"
        )
    return seconds


def parse_period(
    start: str | None, end: str | None, prefix: str = "", zone: tzinfo = UTC
) -> tuple[float | None, float | None]:
    first, last = (
        parse_time(given, prefix + name, zone) if given else None
        for name, given in (("from", start), ("to", end))
    )
    if first is not None and last is not None and first >= last:
        raise InputError(f"{prefix}from is not before {prefix}to")
    return first, last
