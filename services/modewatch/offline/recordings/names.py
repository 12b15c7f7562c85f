"""Match a name to those of a file, whatever their case, spacing, unit or folder."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from modewatch_schemas.errors import InputError, quote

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


def find(wanted: str, names: Sequence[str], kind: str = "column") -> int | None:
    found = matches(wanted, names)
    if len(found) > 1:
        first, second = (names[position] for position in found[:2])
        cure = "rename one in the file" if first == second else "name it exactly, or use --map CHANNEL=COLUMN"
        raise InputError(f"two {kind}s could be {quote(wanted)}: {quote(first)} and {quote(second)}; {cure}")
    return found[0] if found else None


def require(wanted: str, names: Sequence[str], flag: str, kind: str = "column") -> int:
    if (position := find(wanted, names, kind)) is None:
        raise InputError(f"there is no {kind} {quote(wanted)} for {flag}; the file has {listed(names)}")
    return position


def listed(names: Sequence[str], most: int = 12) -> str:
    shown = [quote(name, 40) for name in names if name]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")
