"""Write output files so that a failed run destroys nothing."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from modewatch_schemas.errors import InputError


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path]) -> None:
    """Refuse outputs, given by flag, that are an input or one another."""
    taken = [(path, "an input") for path in inputs]
    for flag, path in outputs.items():
        if path is None or _is_stream(path):
            continue
        if str(path) == "-":
            raise InputError(f"{flag} needs the name of a file, such as /dev/stdout")
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise InputError(f"{flag} {path}: name a file in a folder that exists")
        for other, role in taken:
            if path.resolve() == other.resolve() or (
                path.exists() and other.exists() and path.samefile(other)
            ):
                raise InputError(f"{flag} {path} would overwrite {role}; name another file")
        taken.append((path, f"the file of {flag}"))


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete."""
    try:
        with path.open("ab") if _is_stream(path) else _draft_of(path.resolve()) as file:
            yield file
    except (BrokenPipeError, ChildProcessError):
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}") from None


@contextmanager
def _draft_of(target: Path) -> Iterator[BinaryIO]:
    draft = target.with_name(f".modewatch-{secrets.token_hex(6)}.part")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError("it is read-only")
    try:
        with draft.open("xb") as file:
            yield file
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        if draft.exists():
            draft.unlink()


def write_to_standard_output(data: bytes, *, go_on: bool) -> None:
    """With `go_on`, a reader that has had enough, such as `head`, does not end the work on other files."""
    try:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"standard output cannot be written: {error.strerror}") from None
        if not go_on:
            raise


def _is_stream(path: Path) -> bool:
    """A pipe or a device, such as /dev/null, which must be written to and not replaced."""
    named = path.absolute().as_posix().startswith(("/dev/std", "/dev/fd/"))
    return named or (path.exists() and not path.is_file() and not path.is_dir())
