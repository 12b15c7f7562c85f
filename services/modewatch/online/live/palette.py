"""A colour for each mode, which depends on the fleet's modes and not on the order in which they were seen."""

from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from zlib import crc32

from modewatch_schemas.fields import UNKNOWN_MODE

COLORS = 10

_MODES_COLORED = 300
_ALIKE = ({0, 4}, {0, 8}, {0, 9}, {1, 4}, {1, 7}, {2, 5}, {2, 8}, {3, 6}, {3, 7}, {5, 6}, {6, 9})
"""The pairs of the style sheet's colours that are hard to tell apart in a thin strip."""


class Palette:
    def __init__(self) -> None:
        self._modes: dict[str, frozenset[str]] = {}
        self._neighbours: dict[str, set[str]] = defaultdict(set)
        self._places: list[str] | None = None

    def add(self, asset: str, modes: Iterable[str | None]) -> None:
        known = self._modes.get(asset, frozenset())
        for mode in modes:
            is_new = (
                mode is not None and mode != UNKNOWN_MODE and mode not in known and len(known) < 2 * COLORS
            )
            if mode and is_new and (mode in self._neighbours or len(self._neighbours) < _MODES_COLORED):
                self._modes[asset] = known = known | {mode}
                for each in known:
                    self._neighbours[each] |= known
                self._places = None

    def modes_beside(self, asset: str) -> set[str]:
        """Its own, and those of the machines that share one with it."""
        return {other for mode in self._modes.get(asset, ()) for other in self._neighbours[mode]}

    def places(self) -> list[str]:
        """A mode's place in this list, modulo the number of colours, is its colour."""
        if self._places is None:
            colors: dict[str, int] = {}
            for mode in sorted(self._neighbours):
                taken = {colors[other] for other in self._neighbours[mode] if other in colors}
                wishes = [(crc32(mode.encode()) + step) % COLORS for step in range(COLORS)]
                colors[mode] = min(wishes, key=partial(_clash, taken))
            self._places = []
            for mode, color in colors.items():
                self._places += [""] * ((color - len(self._places)) % COLORS) + [mode]
        return self._places


def _clash(taken: set[int], color: int) -> tuple[bool, bool]:
    return color in taken, any({color, other} in _ALIKE for other in taken)
