"""Time and entries in each mode. `replay --summary` and the history both count by these rules.

A stay runs from one mode change's `switched_at` to the next one's. What `unwatched` events cover is taken out
of the stays, and counted as `NOT_WATCHED`. So an asset's seconds add up to its whole span.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import msgspec

from modewatch.core.spreadsheet import csv_line
from modewatch_schemas.event import Event, ModeChange, Restart

UNDECIDED_MODE = "(undecided)"
"""In place of a mode, until an asset's first has been named."""
NOT_WATCHED = "(not watched)"

Outage = tuple[float, float]
"""The start and the end of a time in which an asset was not watched, as `unwatched` events give them."""


def merged(outages: Iterable[Outage]) -> list[Outage]:
    """In order, and with those that overlap made one."""
    union: list[Outage] = []
    for start, end in sorted(outages):
        if union and start <= union[-1][1]:
            union[-1] = (union[-1][0], max(end, union[-1][1]))
        elif start < end:
            union.append((start, end))
    return union


class Stay(NamedTuple):
    start: float
    end: float
    mode: str
    entered: bool
    """False for an asset's first mode, and for the rest of a stay that the clock cut in two."""


class OpenStay(msgspec.Struct):
    """The stay that an asset is in. Begin with the time of its first sample, and give it every event."""

    start: float
    mode: str = UNDECIDED_MODE
    entered: bool = False

    def take(self, event: Event, latest: float | None = None) -> Stay | None:
        """Return the stay that the event ends. `latest` ends it where the asset's clock goes back."""
        if isinstance(event, ModeChange):
            ended = self.until(event.switched_at)
            self.start, self.mode, self.entered = ended.end, event.mode, event.previous is not None
            return ended
        if isinstance(event, Restart) and event.reason == "clock_went_back":
            ended = self.until(self.start if latest is None else latest)
            self.start, self.entered = event.time, False
            return ended
        return None

    def until(self, end: float) -> Stay:
        return Stay(self.start, max(end, self.start), self.mode, self.entered)


class Usage(NamedTuple):
    seconds: float = 0.0
    entries: int = 0


def without_outages(stay: Stay, outages: Sequence[Outage]) -> Iterator[Stay]:
    """A stay in pieces, with `NOT_WATCHED` as the mode of some. `outages` are in order and do not overlap."""
    at, entered = stay.start, stay.entered
    for position in range(bisect_right(outages, at, key=lambda outage: outage[1]), len(outages)):
        start, end = outages[position]
        if start >= stay.end:
            break
        if start > at:
            yield Stay(at, start, stay.mode, entered)
            entered = False
        yield Stay(max(at, start), at := min(end, stay.end), NOT_WATCHED, False)
    if at < stay.end or entered:
        yield Stay(at, stay.end, stay.mode, entered)


def add_stay(usage: dict[str, Usage], stay: Stay, outages: Sequence[Outage]) -> None:
    for start, end, mode, entered in without_outages(stay, outages):
        seconds, entries = usage.get(mode, Usage())
        usage[mode] = Usage(seconds + (end - start), entries + entered)


def usage_rows(asset: str, usage: Mapping[str, Usage]) -> Iterator[tuple[str, str, float, int]]:
    """One for each mode that the asset was in, by the mode's name."""
    return (
        (asset, mode, float(used.seconds), used.entries) for mode, used in sorted(usage.items()) if any(used)
    )


def usage_csv(assets: Iterable[tuple[str, Mapping[str, Usage]]]) -> Iterator[bytes]:
    """Seconds are not rounded."""
    yield csv_line(["asset", "mode", "seconds", "entries"])
    for asset, usage in assets:
        yield from (csv_line(map(str, row)) for row in usage_rows(asset, usage))
