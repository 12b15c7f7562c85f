"""Text in which a later header starts other columns, as InfluxDB writes a block for each measurement."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

TITLE = "title"
"""The column that holds each block's title, where only that tells blocks apart."""

_TITLE_LINES = 20
_DATED = re.compile(r"\d[-/.]\d\d?[-/.]\d|\d:\d\d")


class Section(NamedTuple):
    """`line` is that of its header, from 1. `places` has the position of each of its columns in the table."""

    line: int
    places: list[int]
    titles: Sequence[Sequence[str]] = ()
    """The filled cells of each line between the header and the data above it."""


def block_names(sections: Sequence[Section]) -> dict[int, str]:
    """By its line, the name of each block, if the same columns come under titles that differ."""
    if len({tuple(section.places) for section in sections}) == len(sections):
        return {}
    titles = [[_name_in(cells) for cells in section.titles if cells] for section in sections]
    # The first block has the file's title above its own, so lines are counted from the header up.
    for above in range(min(map(len, titles)), 0, -1):
        names = [own[-above] for own in titles]
        if len(set(names)) > 1 and not any(map(_DATED.search, names)):
            return {section.line: name for section, name in zip(sections, names, strict=True)}
    return {}


def _name_in(cells: Sequence[str]) -> str:
    """`flow` from `Tag: flow`, `Name;flow`, `# flow` or `[flow]`."""
    name = re.sub(r"^#+\s*|^[^:=]{1,20}(?:: |=)\s*", "", cells[1] if len(cells) == 2 else " ".join(cells))
    return re.sub(r"^\[([^\]]*)\]$", r"\1", name)


def place_columns(names: Sequence[str], columns: list[str]) -> list[int]:
    """The positions of a header's names among `columns`, to which the new ones are added."""
    places: list[int] = []
    for name in names:
        place = next(
            (i for i, known in enumerate(columns) if known == name and i not in places), len(columns)
        )
        columns += [name] * (place == len(columns))
        places.append(place)
    return places


def lines_with(blocks: Iterable[bytes], word: bytes) -> Iterator[tuple[int, str, list[str]]]:
    """The number and the text of each line that holds a word, and the lines just above it."""
    number, earlier = 1, b""
    for block in blocks:
        start = 0
        while (found := block.find(word, start)) >= 0:
            begin, end = block.rfind(b"\n", 0, found) + 1, block.index(b"\n", found)
            number += block.count(b"\n", start, begin)
            above = ((earlier if begin < 2000 else b"") + block[max(begin - 2000, 0) : begin]).decode(
                errors="replace"
            )
            yield number, block[begin:end].decode().rstrip("\r"), above.split("\n")[-_TITLE_LINES:-1]
            start, number = end + 1, number + 1
        number, earlier = number + block.count(b"\n", start), block[-2000:]


def cut_at_headers(
    block: bytes, line: int, sections: Sequence[Section]
) -> Iterator[tuple[bytes, int, Section]]:
    """The rows of a block that begins at `line`, in parts, each with its first line and its section."""
    current = next(section for section in reversed(sections) if section.line < line)
    later = [section for section in sections if section.line >= line]
    if not later or later[0].line - len(later[0].titles) >= line + block.count(b"\n"):
        yield block, line, current
        return
    lines, begin = block.split(b"\n")[:-1], 0
    for section in [
        *(each for each in later if each.line < line + len(lines)),
        next((each for each in later if each.line >= line + len(lines)), Section(line + len(lines), [])),
    ]:
        if part := lines[begin : max(section.line - len(section.titles) - line, 0)]:
            yield b"\n".join(part) + b"\n", line + begin, current
        begin, current = section.line - line + 1, section
