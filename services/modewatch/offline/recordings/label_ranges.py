"""Labels as ranges of time, as a logbook has them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from modewatch.core.sampling.names import plain
from modewatch.core.wording import counted, show_time
from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.errors import InputError, quote


class LabelRange(NamedTuple):
    """From `start` up to, but without, `end`. No `asset` means all, and no `mode` takes labels away."""

    asset: str
    start: float
    end: float
    mode: str
    line: int


@dataclass
class LabelRanges:
    """Where ranges overlap, the later one holds."""

    name: str
    ranges: list[LabelRange]
    one_recording: bool = False
    """Then ranges that all name one asset are for that recording, whatever its name."""
    _used: set[int] = field(default_factory=set)
    _spans: list[tuple[float, float]] = field(default_factory=list)

    @property
    def modes(self) -> list[str]:
        return [mode for mode in dict.fromkeys(each.mode for each in self.ranges) if mode]

    def within(
        self, asset: str | None, aliases: Collection[str], start: float, end: float
    ) -> list[LabelRange]:
        """Those for one recording. Without an `asset`, it goes by its `aliases`, such as its file's name."""
        named = {each.asset for each in self.ranges} - {""}
        names = set(aliases) if asset is None else {asset}
        own = names & named or {name for name in named if plain(name) in set(map(plain, names))}
        if asset is None and self.one_recording and len(named) == 1:
            own = named
        found = [
            each
            for each in self.ranges
            if (each.asset in own or not each.asset) and each.start <= end and each.end > start
        ]
        self._used.update(each.line for each in found)
        self._spans.append((start, end))
        return found

    def unused(self) -> list[str]:
        """Once all recordings are open: a note on the ranges that met none. Refuses if all did."""
        if not (idle := [each for each in self.ranges if each.line not in self._used]):
            return []
        first = idle[0]
        whose = f"for {quote(first.asset)} " if first.asset else ""
        shown = f"line {first.line}, {whose}from {show_time(first.start)}"
        if len(idle) < len(self.ranges) or not self._spans:
            return [f"{self.name}: no recording has samples in {counted(len(idle), 'range')} (first {shown})"]
        start, end = min(span[0] for span in self._spans), max(span[1] for span in self._spans)
        raise InputError(
            f"{self.name}: no range meets a recording (first {shown}); the recordings run from "
            f"{show_time(start)} to {show_time(end)}; check the times, --timezone and --date-order, and that "
            "each asset is spelt as in the recording, or as its file is named"
        )


def paint(codes: Floats, start: float, period: float, ranges: Sequence[tuple[float, float, float]]) -> None:
    """Put each range's code on the samples, from `start` on, that lie in it."""
    for begin, end, code in ranges:
        # The allowance keeps a sample that lies on a range's edge from falling either way by rounding.
        first, last = (max(int(np.ceil((edge - start) / period - 1e-3)), 0) for edge in (begin, end))
        codes[first:last] = code
