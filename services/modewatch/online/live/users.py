"""The file of users: a role for each name, and a hash of the password for those who log in."""

import logging
import os
import tempfile
from pathlib import Path
from typing import Literal

import msgspec
import yaml
from argon2 import PasswordHasher, extract_parameters
from argon2.exceptions import InvalidHashError

from modewatch_schemas import limits
from modewatch_schemas.convert import convert, resolve
from modewatch_schemas.document import read_document
from modewatch_schemas.errors import FieldError, InputError, quote
from modewatch_schemas.fields import Name, Section, check_format

USERS_FORMAT = 1
SHORTEST_PASSWORD = 8

Role = Literal["viewer", "operator"]

_log = logging.getLogger(__name__)


class Account(Section, frozen=True, kw_only=True):
    role: Role
    password_hash: str | None = None


class _File(Section, frozen=True, kw_only=True):
    format: int
    users: dict[Name, Account]


class Users:
    """Follows the file, so that a user who is removed is out at once."""

    def __init__(self, path: Path) -> None:
        self._path, self._stamp = path, _stamp(path)
        self._accounts = read_users(path)

    def get(self, name: str) -> Account | None:
        if (stamp := _stamp(self._path)) != self._stamp:
            self._stamp, self._accounts = stamp, {}
            try:
                self._accounts = read_users(self._path)
            except InputError as error:
                _log.error("%s; nobody can log in until that is mended", error)
        return self._accounts.get(name)


def read_users(path: Path) -> dict[str, Account]:
    document = read_document(path)
    with document.locating():
        if isinstance(document.data, dict) and "format" in document.data:
            check_format(resolve(document.data["format"]), USERS_FORMAT, "file of users")
        accounts = convert(document.data, _File).users
        for name, account in accounts.items():
            try:
                extract_parameters(account.password_hash) if account.password_hash else None
            except InvalidHashError:
                problem = "is no Argon2 hash; set the password with `modewatch user`"
                raise FieldError(("users", name, "password_hash"), problem) from None
    return accounts


def new_account(name: str, role: Role, password: str | None) -> Account:
    if not (0 < len(name) <= limits.NAME_LENGTH and name.isprintable()) or ":" in name:
        raise InputError(
            f"{quote(name)} cannot be a user's name; use up to {limits.NAME_LENGTH} letters, and no colon"
        )
    if password is not None and len(password) < SHORTEST_PASSWORD:
        raise InputError(f"the password is too short; use {SHORTEST_PASSWORD} characters or more")
    return Account(role=role, password_hash=password and PasswordHasher().hash(password))


def write_users(path: Path, accounts: dict[str, Account]) -> None:
    """In one step, since a server may be reading. A new file is for its owner alone."""
    content = msgspec.to_builtins(_File(format=USERS_FORMAT, users=accounts))
    target = path.resolve()
    try:
        with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=target.parent, delete=False) as draft:
            yaml.safe_dump(
                content, draft, allow_unicode=True, sort_keys=False, default_style=None, width=1000
            )
        if target.exists():
            Path(draft.name).chmod(target.stat().st_mode)
            if os.name == "posix" and os.geteuid() == 0:
                os.chown(draft.name, target.stat().st_uid, target.stat().st_gid)
        Path(draft.name).replace(target)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None


def _stamp(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size
