"""Text in which a later header starts other columns, as InfluxDB writes a block for each measurement."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple


class Section(NamedTuple):
    """`line` is that of its header, from 1. `places` has the position of each of its columns in the table."""

    line: int
    places: list[int]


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


def lines_with(blocks: Iterable[bytes], word: bytes) -> Iterator[tuple[int, str]]:
    """The number and the text of each line that holds a word."""
    number = 1
    for block in blocks:
        start = 0
        while (found := block.find(word, start)) >= 0:
            begin, end = block.rfind(b"\n", 0, found) + 1, block.index(b"\n", found)
            number += block.count(b"\n", start, begin)
            yield number, block[begin:end].decode().rstrip("\r")
            start, number = end + 1, number + 1
        number += block.count(b"\n", start)


def cut_at_headers(
    block: bytes, line: int, sections: Sequence[Section]
) -> Iterator[tuple[bytes, int, Section]]:
    """A block that begins at `line`, in parts without the headers, each with its first line and section."""
    current = next(section for section in reversed(sections) if section.line < line)
    later = [section for section in sections if section.line >= line]
    if not later or later[0].line >= line + block.count(b"\n"):
        yield block, line, current
        return
    lines, begin = block.split(b"\n")[:-1], 0
    for section in [
        *(each for each in later if each.line < line + len(lines)),
        Section(line + len(lines), []),
    ]:
        if part := lines[begin : section.line - line]:
            yield b"\n".join(part) + b"\n", line + begin, current
        begin, current = section.line - line + 1, section
