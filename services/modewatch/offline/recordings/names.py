"""Find a name among those of a file, or say why that fails."""

import re
from collections.abc import Sequence
from operator import ne

from modewatch.core.sampling.names import matches
from modewatch.core.wording import quoted
from modewatch_schemas.errors import InputError, quote


def find(wanted: str, names: Sequence[str], kind: str = "column") -> int | None:
    found = matches(wanted, names)
    if len(found) > 1:
        first, second = (names[position] for position in found[:2])
        cure = "rename one in the file" if first == second else "name it exactly, or use --map CHANNEL=COLUMN"
        if pattern := _pattern_for(first, second):
            cure += f"; for several machines, give --asset-pattern {quote(pattern, 200)}"
        raise InputError(f"two {kind}s could be {quote(wanted)}: {quote(first)} and {quote(second)}; {cure}")
    return found[0] if found else None


def _pattern_for(first: str, second: str) -> str | None:
    """For two paths that differ in one folder."""
    own, other = (re.split(r"([/\\.:])", name) for name in (first, second))
    if len(own) != len(other) or own[-1] != other[-1] or sum(map(ne, own, other)) != 1:
        return None
    folders = [part if part == twin else "{asset}" for part, twin in zip(own[:-1], other, strict=False)]
    return "".join(folders) + "{channel}"


def require(wanted: str, names: Sequence[str], flag: str, kind: str = "column") -> int:
    if (position := find(wanted, names, kind)) is None:
        raise InputError(f"there is no {kind} {quote(wanted)} for {flag}; the file has {quoted(names)}")
    return position
