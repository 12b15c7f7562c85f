"""The temporary file that holds parsed rows, which other processes can read too."""

import io
import os
import tempfile
import threading
import weakref
from pathlib import Path
from typing import IO, Any

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.errors import InputError

_IN_MEMORY = 8_000_000
_OPEN_FILES = "/proc/{}/fd"


class SpoolFile:
    """Floats, in memory while they are few. A pickled copy can read them while the original lives."""

    def __init__(self) -> None:
        self._file: IO[bytes] = io.BytesIO()
        self._path: str | None = None
        self._process = os.getpid()
        self._lock = threading.Lock()

    def append(self, columns: list[Floats]) -> int:
        """Write them one after another, and return where the first begins."""
        try:
            offset = self._file.seek(0, 2)
            for column in columns:
                self._file.write(np.ascontiguousarray(column, np.float64).data)
            if self._file.tell() > _IN_MEMORY:
                self._move_to_disk()
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"{tempfile.gettempdir()}: {error.strerror}; set TMPDIR to a larger disk"
            ) from None
        return offset

    def read(self, offset: int, target: Floats) -> None:
        with self._lock:
            # A forked process shares its parent's place in the file, so it opens the file anew.
            if self._path is not None and self._process != os.getpid():
                self._keep(Path(self._path).open("rb"))  # noqa: SIM115
            self._file.seek(offset)
            self._file.readinto(target.data.cast("B"))  # type: ignore[attr-defined]

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            self._move_to_disk()
        return {"_path": self._path, "_process": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def _move_to_disk(self) -> None:
        if self._path is not None:
            return
        memory, folder = self._file, Path(_OPEN_FILES.format(os.getpid()))
        # A file without a name leaves nothing behind if the process is killed.
        if folder.is_dir():
            self._keep(tempfile.TemporaryFile())  # noqa: SIM115
            self._path = str(folder / str(self._file.fileno()))
        else:
            self._keep(tempfile.NamedTemporaryFile(prefix="modewatch-"))  # noqa: SIM115
            self._path = self._file.name
        memory.seek(0)
        self._file.write(memory.read())
        self._file.flush()

    def _keep(self, file: IO[bytes]) -> None:
        self._file, self._process = file, os.getpid()
        weakref.finalize(self, file.close)
