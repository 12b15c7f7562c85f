"""Numbers, names and tables as plain text."""

from collections.abc import Sequence

from modewatch_schemas.errors import escape

_UNITS = ((86_400 * 2, 86_400, "days"), (7200, 3600, "h"), (120, 60, "min"), (1, 1, "s"), (1e-3, 1e-3, "ms"))


def number(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):g}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "never"
    if not seconds:
        return "0 s"
    size, unit = next(((size, unit) for least, size, unit in _UNITS if abs(seconds) >= least), (1e-6, "µs"))
    return f"{float(f'{seconds / size:.3g}'):,g} {unit}"


def listed(items: Sequence[str], most: int = 6) -> str:
    shown = [*items[: most - 1], f"{len(items) - most + 1} more"] if len(items) > most else list(items)
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Indented lines with aligned columns."""
    cells = [[escape(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def is_unix_time(seconds: float) -> bool:
    """A count that has passed ten years is taken for a date."""
    return 3.2e8 < seconds < 1e11
