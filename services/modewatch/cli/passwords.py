"""A password is never a flag, since any user of the machine can read a command line."""

import os
import sys

import typer

from modewatch_schemas.errors import InputError


def read_password(*, is_new: bool = False) -> str:
    """From MODEWATCH_PASSWORD, or else from the terminal, or else the first line of standard input."""
    if password := os.environ.get("MODEWATCH_PASSWORD"):
        return password
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=is_new, err=True))
    if not (password := sys.stdin.buffer.readline(4096).decode(errors="replace").rstrip("\r\n")):
        raise InputError("no password was given; set MODEWATCH_PASSWORD, or write it to standard input")
    return password
