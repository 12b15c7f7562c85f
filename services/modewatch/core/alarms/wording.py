"""Numbers and names as an operator would say them."""

from modewatch_schemas.fields import UNKNOWN_MODE

_UNITS = (("days", 86400.0), ("h", 3600.0), ("min", 60.0), ("s", 0.5))


def duration(seconds: float) -> str:
    for unit, size in _UNITS:
        if seconds >= 2 * size:
            return f"{round(seconds / max(size, 1.0), 2):g} {unit}"
    return f"{seconds * 1000:.3g} ms"


def mode_words(mode: str | None) -> str:
    if mode is None:
        return "a mode that cannot be told yet"
    return "none of its known modes" if mode == UNKNOWN_MODE else f"mode {mode}"


def beside(value: float, limit: float) -> str:
    """A value with four digits, or as many more as tell it from the limit."""
    for digits in range(4, 17):
        if (rounded := float(f"{value:.{digits}g}")) != limit and (rounded > limit) == (value > limit):
            return f"{rounded:.15g}"
    return f"{value:.15g}"
