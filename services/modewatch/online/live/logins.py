"""Check passwords, slow down whoever guesses them, and keep the sessions of those who know theirs."""

import asyncio
import hmac
import logging
import math
import secrets
import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from modewatch.online.live.refusal import RefusalError
from modewatch.online.live.users import Users
from modewatch_schemas import limits

SESSION_SECONDS = 12 * 3600

_FREE_TRIES = {"both": 5, "address": 20, "name": 50}
"""Before a wait. One stranger cannot lock a user out, and many strangers get no more tries for being many."""
_FIRST_WAIT, _LONGEST_WAIT = 15.0, 900.0
_FORGIVEN_SECONDS = 3600.0
_MOST_KEPT = 10_000

_K = TypeVar("_K")
_V = TypeVar("_V")
_log = logging.getLogger(__name__)


class _Session(NamedTuple):
    name: str
    password_hash: str
    used_at: float


class Logins:
    def __init__(self, users: Users, clock: Callable[[], float] = time.monotonic) -> None:
        self._users, self._clock, self._hasher = users, clock, PasswordHasher()
        self._decoy = self._hasher.hash(secrets.token_hex())
        """Checked in place of a user who does not exist, so that the time taken tells nothing."""
        self._failures: dict[tuple[str, ...], tuple[int, float]] = {}
        self._sessions: dict[str, _Session] = {}
        self._key, self._proven = secrets.token_bytes(), dict[str, bytes]()
        self._turn = asyncio.Lock()

    async def check(self, name: str, password: str, address: str) -> None:
        """One at a time, so that guesses sent together are counted like any others."""
        name = name[: limits.NAME_LENGTH + 1]
        keys = [("both", name, address), ("address", address), ("name", name)]
        async with self._turn:
            if (wait := max(map(self._wait, keys))) > 0:
                seconds = math.ceil(wait)
                raise RefusalError(
                    429, f"too many wrong passwords; try again in {seconds} s", {"Retry-After": str(seconds)}
                )
            if await self._is_right(name, password):
                self._failures.pop(keys[0], None)
                return
            for key in keys:
                self._failures[key] = self._count(key) + 1, self._clock()
            self._failures = _bounded(self._failures, lambda failure: failure)
        _log.warning("a wrong password for %r from %s", name, address)
        raise RefusalError(401, "the name or the password is wrong")

    def open_session(self, name: str) -> str:
        account, token = self._users.get(name), secrets.token_urlsafe()
        self._sessions[token] = _Session(name, (account and account.password_hash) or "", self._clock())
        self._sessions = _bounded(self._sessions, lambda session: session.used_at)
        return token

    def session_user(self, token: str) -> str | None:
        """A session ends when it is not used for 12 hours, or when its password is changed."""
        if (session := self._sessions.pop(token, None)) is None:
            return None
        account, now = self._users.get(session.name), self._clock()
        if (
            not account
            or account.password_hash != session.password_hash
            or now - session.used_at > SESSION_SECONDS
        ):
            return None
        self._sessions[token] = session._replace(used_at=now)
        return session.name

    def close_session(self, token: str) -> None:
        self._sessions.pop(token, None)

    async def _is_right(self, name: str, password: str) -> bool:
        account = self._users.get(name)
        stored, given = (account and account.password_hash) or self._decoy, password.encode(errors="replace")
        # A program sends its password with every request, and Argon2 is slow on purpose.
        proof = hmac.digest(self._key, stored.encode() + b"\0" + given, "sha256")
        if not hmac.compare_digest(self._proven.get(name, b""), proof):
            try:
                await asyncio.to_thread(self._hasher.verify, stored, given)
            except (VerificationError, InvalidHashError):
                return False
            self._proven[name] = proof
        return True

    def _count(self, key: tuple[str, ...]) -> int:
        count, failed_at = self._failures.get(key, (0, 0.0))
        return count if self._clock() - failed_at < _FORGIVEN_SECONDS else 0

    def _wait(self, key: tuple[str, ...]) -> float:
        if (beyond := self._count(key) - _FREE_TRIES[key[0]]) < 0:
            return 0.0
        return (
            self._failures[key][1] + min(_FIRST_WAIT * 2.0 ** min(beyond, 10), _LONGEST_WAIT) - self._clock()
        )


def _bounded(table: dict[_K, _V], rank: Callable[[_V], Any]) -> dict[_K, _V]:
    """Keep a table bounded, by dropping the half of it that ranks lowest."""
    if len(table) <= _MOST_KEPT:
        return table
    return dict(sorted(table.items(), key=lambda item: rank(item[1]))[_MOST_KEPT // 2 :])
