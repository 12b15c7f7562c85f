"""`modewatch user`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from modewatch.cli.passwords import user_password
from modewatch_schemas.errors import InputError, escape, quote


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The file for `view --users`. It is made if need be.")
    ],
    name: Annotated[str, typer.Argument(metavar="NAME")],
    role: Annotated[
        Literal["viewer", "operator"] | None,
        typer.Option(help="Only an operator can act. [default: as it was, or viewer]"),
    ] = None,
    no_password: Annotated[
        bool, typer.Option("--no-password", help="For a user whom a proxy logs in.")
    ] = False,
    remove: Annotated[bool, typer.Option("--remove", help="Take the user out of the file.")] = False,
) -> None:
    """Add a user of the live page, or set one's password and role."""
    from modewatch.online.live.users import new_account, read_users, write_users

    accounts = read_users(file) if file.exists() else {}
    if remove and accounts.pop(name, None) is None:
        raise InputError(f"{file} has no user {quote(name)}")
    if not remove:
        role = role or (accounts[name].role if name in accounts else "viewer")
        accounts[name] = new_account(name, role, None if no_password else user_password(is_new=True))
    write_users(file, accounts)
    print(escape(f"{name} is {'removed' if remove else f'saved as {role}'} in {file}"), file=sys.stderr)
