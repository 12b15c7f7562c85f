"""Read the values of `check`'s flags."""

import csv
import math
from collections.abc import Iterable

from modewatch_schemas.errors import InputError, quote

_LARGEST = 1e15


def parse_inputs(values: Iterable[str]) -> dict[str, tuple[float, float]]:
    """NAME=LEVEL or NAME=LOW:HIGH, as a range for each name."""
    ranges = {}
    for value in values:
        name, equals, numbers = value.rpartition("=")
        if not equals or numbers.count(":") > 1:
            raise InputError(f"--input: expected NAME=LEVEL or NAME=LOW:HIGH, got {quote(value)}")
        if name in ranges:
            raise InputError(f"--input: {quote(name)} stands twice; keep one")
        ends = [_number(text, "--input") for text in numbers.split(":")]
        ranges[name] = min(ends), max(ends)
    return ranges


def parse_sequence(value: str) -> list[str]:
    """Names between commas. One with a comma of its own goes in double quotes."""
    try:
        return next(csv.reader([value], skipinitialspace=True, strict=True))
    except csv.Error:
        raise InputError(f"--sequence: expected names between commas, got {quote(value)}") from None


def parse_durations(value: str) -> list[float]:
    return [math.pi if text.strip() == "pi" else _number(text, "--durations") for text in value.split(",")]


def _number(text: str, flag: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not abs(number) <= _LARGEST:
        raise InputError(f"{flag}: expected a number such as 1.5, of at most {_LARGEST:g}, got {quote(text)}")
    return number
