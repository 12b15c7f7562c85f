"""The temporary file that holds parsed rows, which other processes can read too."""

import io
import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.errors import InputError

_IN_MEMORY = 8_000_000
_OPEN_FILES = "/proc/{}/fd"


class SpoolFile:
    """Floats, in memory while they are few. A pickled copy must be loaded while the original lives."""

    def __init__(self) -> None:
        self._file: IO[bytes] = io.BytesIO()
        self._path: str | None = None
        self._process = os.getpid()
        self._lock = threading.Lock()

    def append(self, columns: list[Floats]) -> int:
        """Write them one after another, and return where the first begins."""
        with needing_room():
            offset = self._file.seek(0, 2)
            for column in columns:
                self._file.write(np.ascontiguousarray(column, np.float64).data)
            if self._file.tell() > _IN_MEMORY:
                self._move_to_disk()
            self._file.flush()
        return offset

    def read(self, offset: int, target: Floats) -> None:
        with self._lock:
            # A forked process shares its parent's place in the file, so it opens the file anew.
            if self._path is not None and self._process != os.getpid():
                self._keep(Path(self._path).open("rb"))  # noqa: SIM115
            self._file.seek(offset)
            self._file.readinto(target.data.cast("B"))  # type: ignore[attr-defined]

    def __getstate__(self) -> str | None:
        with self._lock, needing_room():
            self._move_to_disk()
        return self._path

    def __setstate__(self, path: str) -> None:
        self._lock = threading.Lock()
        self._keep(Path(path).open("rb"))  # noqa: SIM115
        self._path = self._path_in_this_process() or path

    def _path_in_this_process(self) -> str | None:
        folder = _open_files()
        return None if folder is None else str(folder / str(self._file.fileno()))

    def _move_to_disk(self) -> None:
        if self._path is not None:
            return
        memory = self._file
        # A file without a name leaves nothing behind if the process is killed.
        create = tempfile.TemporaryFile if _open_files() else tempfile.NamedTemporaryFile
        self._keep(create(prefix="modewatch-"))
        self._path = self._path_in_this_process() or self._file.name
        memory.seek(0)
        self._file.write(memory.read())
        self._file.flush()

    def _keep(self, file: IO[bytes]) -> None:
        self._file, self._process = file, os.getpid()
        weakref.finalize(self, file.close)


@contextmanager
def needing_room() -> Iterator[None]:
    """Explain a temporary file that cannot be written."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{tempfile.gettempdir()}: {error.strerror}; set TMPDIR to a larger disk") from None


def _open_files() -> Path | None:
    folder = Path(_OPEN_FILES.format(os.getpid()))
    return folder if folder.is_dir() else None
