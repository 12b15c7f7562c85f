"""A password is never a flag, since any user of the machine can read a command line."""

import os
import sys
from pathlib import Path

import typer

from modewatch_schemas.errors import InputError

_LONGEST = 4096


def user_password(*, is_new: bool = False) -> str:
    """From MODEWATCH_PASSWORD, or else from the terminal, or else the first line of standard input."""
    if password := os.environ.get("MODEWATCH_PASSWORD"):
        return password
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=is_new, err=True))
    if not (password := sys.stdin.buffer.readline(_LONGEST).decode(errors="replace").rstrip("\r\n")):
        raise InputError("no password was given; set MODEWATCH_PASSWORD, or write it to standard input")
    return password


def broker_password(path: Path | None, flag: str, variable: str) -> str | None:
    """From the file that `flag` names, or else from the variable."""
    if path is None:
        return os.environ.get(variable)
    try:
        with path.open(encoding="utf-8") as file:
            return file.readline(_LONGEST).rstrip("\r\n")
    except UnicodeError:
        raise InputError(f"{flag}: {path}: expected one line of UTF-8 text") from None
