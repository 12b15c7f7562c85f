"""The bytes of a recording, unpacked, and its text as blocks of whole lines in UTF-8."""

import bz2
import codecs
import gzip
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import zstandard

from modewatch.offline.recordings import limits
from modewatch_schemas.errors import InputError, quote

_DAMAGED = (EOFError, OSError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, zstandard.ZstdError)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


class Source:
    """A file that can be read from its start any number of times, even if it was a pipe."""

    def __init__(self, path: Path, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self._file: IO[bytes] = cleanup.enter_context(path.open("rb"))
        if not self._file.seekable():
            self._file = self._copy(self._file)
        self.ends_mid_line = False
        """Whether the block that `blocks` gave last is one line without an end."""
        self._size = self._file.seek(0, 2)
        with self.open() as stream:
            self.head: bytes = stream.read(4096)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        self._file.seek(0)
        try:
            yield self._unpack()
        except _DAMAGED as error:
            raise InputError(f"the file is damaged or cut short ({error}); copy or export it again") from None

    def seekable(self) -> IO[bytes]:
        """The unpacked bytes, for the formats that are not read from front to back."""
        with self.open() as stream:
            return stream if stream is self._file else self._copy(stream)

    def share_read(self) -> float:
        return self._file.tell() / max(self._size, 1)

    def blocks(self, charset: str | None) -> Iterator[bytes]:
        """Whole lines that end in a line feed. A quoted cell is not cut unless its quote never closes."""
        rest, self.ends_mid_line = b"", False
        for text in self._utf8(charset or _guess_charset(self.head)):
            block = _unify_line_ends(rest + text)
            _check_lines(block)
            end = _last_line_end(block)
            block, rest = block[:end], block[end:]
            if block:
                yield _repair(block)
        if rest.strip(b"\0\x1a \r"):
            self.ends_mid_line = b"\n" not in rest
            yield _repair(rest.rstrip(b"\0\x1a") + b"\n")

    def _utf8(self, charset: str | None) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(charset)("replace") if charset else None
        with self.open() as stream:
            mark = codecs.BOM_UTF8
            while data := stream.read(limits.BLOCK_BYTES):
                try:
                    text = decoder.decode(data).encode(errors="replace") if decoder else data
                except UnicodeError:
                    raise InputError(f"the text is not {charset}; give the right --charset") from None
                yield text.removeprefix(mark)
                mark = b""

    def _unpack(self) -> Any:
        magic = self._file.read(6)
        self._file.seek(0)
        if magic.startswith(b"\x1f\x8b"):
            return gzip.open(self._file)
        if magic.startswith(b"BZh") and magic[4:] in (b"1A", b"\x17r"):
            return bz2.open(self._file)
        if magic == b"\xfd7zXZ\0":
            return lzma.open(self._file)
        if magic.startswith(b"\x28\xb5\x2f\xfd"):
            return _Zstandard(self._file)
        return self._unzip() if magic.startswith(b"PK\3\4") else self._file

    def _unzip(self) -> IO[bytes]:
        try:
            archive = zipfile.ZipFile(self._file)
            if _WORKBOOK_PARTS & set(archive.namelist()):
                self._file.seek(0)
                return self._file
            names = [name for name in archive.namelist() if name[-1:] != "/" and "__MACOSX" not in name]
            if len(names) == 1:
                return archive.open(names[0])
        except (RuntimeError, ValueError) as error:
            raise InputError(f"the archive cannot be opened ({quote(str(error))}); unpack it first") from None
        raise InputError(f"the archive holds {len(names)} files; unpack it and name one")

    def _copy(self, stream: IO[bytes]) -> IO[bytes]:
        copy = self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(stream, copy)
        copy.seek(0)
        return copy


class _Zstandard:
    """The library's own stream ends in silence where a file is cut short."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._ready = file, bytearray()
        self._frame = zstandard.ZstdDecompressor().decompressobj()

    def read(self, size: int) -> bytes:
        while len(self._ready) < size:
            # Small bites, since each can swell 30,000 times.
            data = (self._frame.unused_data if self._frame.eof else b"") or self._file.read(1024)
            if not data and self._frame.eof:
                break
            if not data:
                raise EOFError("the last frame does not end")
            if self._frame.eof:
                self._frame = zstandard.ZstdDecompressor().decompressobj()
            self._ready += self._frame.decompress(data)
        data = bytes(self._ready[:size])
        del self._ready[:size]
        return data


def _guess_charset(head: bytes) -> str | None:
    for mark, charset in _MARKS:
        if head.startswith(mark):
            return charset
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _unify_line_ends(block: bytes) -> bytes:
    """Line ends of old Macs become line feeds. Those of Windows need no change."""
    return block.replace(b"\r", b"\n") if b"\n" not in block and b"\r" in block[:-1] else block


def _check_lines(block: bytes) -> None:
    start = 0
    while len(block) - start > limits.LINE_BYTES:
        most = start + limits.LINE_BYTES
        if block[most : most + 2] in (b"\r", b"\r\n"):
            start = most + 2
        elif not (start := block.rfind(b"\n", start, most + 1) + 1):
            raise InputError(f"a line is longer than the limit of {limits.LINE_BYTES:,} bytes")


def _last_line_end(block: bytes) -> int:
    last = end = block.rfind(b"\n") + 1
    open_quote = b'"' in block and block.count(b'"', 0, end) % 2
    for _ in range(20):
        if not open_quote:
            return end
        earlier = block.rfind(b"\n", 0, max(end - 1, 0)) + 1
        open_quote, end = (open_quote + block.count(b'"', earlier, end)) % 2, earlier
    return last


def _repair(block: bytes) -> bytes:
    """A line that is not UTF-8 is Windows-1252."""
    if block.isascii() or _is_utf8(block):
        return block
    lines = block.split(b"\n")
    return b"\n".join(line if _is_utf8(line) else line.decode("cp1252", "replace").encode() for line in lines)


def _is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeError:
        return False
    return True
