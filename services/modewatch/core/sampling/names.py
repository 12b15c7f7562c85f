"""Match a name to those of a file or a source, whatever their case, spacing, unit or folder."""

import re
import unicodedata
from collections.abc import Callable, Sequence

_UNIT = re.compile(r"\s{0,3}[(\[]([^()\[\]]{0,30})[)\]]$")


def tidy(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().strip("\ufeff")


def plain(name: str) -> str:
    """Without case, spaces and punctuation. A sign, or a mark between digits, still tells names apart."""
    folded = unicodedata.normalize("NFKC", name).casefold().strip()
    marked = re.sub(r"(?<=\d)[\W_]{1,3}(?=\d)|^-(?=\d)|-$", "+", folded)
    return re.sub(r"[^\w+]|_", "", marked) or folded


def split_unit(name: str) -> tuple[str, str]:
    """`Power [kW]` as `Power` and `kW`."""
    found = _UNIT.search(name)
    return (name[: found.start()], found[1]) if found and found.start() else (name, "")


def _leaf(name: str) -> str:
    return plain(re.split(r"[/\\.:\]]", split_unit(name)[0])[-1])


_EVER_LOOSER: tuple[Callable[[str], str], ...] = (plain, lambda name: plain(split_unit(name)[0]), _leaf)


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """The positions of the names that fit best."""
    found = [position for position, name in enumerate(names) if name == tidy(wanted)]
    key = plain(wanted)
    for simplify in _EVER_LOOSER:
        found = found or [position for position, name in enumerate(names) if name and simplify(name) == key]
    return found
