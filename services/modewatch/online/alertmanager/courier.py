"""The courier to one Alertmanager. Each has its own, so a dead one holds up no other."""

import asyncio
import logging
import time
from collections import deque
from contextlib import suppress

import aiohttp
import msgspec

from modewatch.online.alertmanager.address import Address
from modewatch.online.alertmanager.ledger import Ledger, Pace

_log = logging.getLogger(__name__)
_BATCH = 250
_PAUSE_SECONDS = 0.25
"""Alarms that come within this time of a delivery share the next."""


class _Status(msgspec.Struct):
    uptime: str
    """Despite its name, the time at which Alertmanager started."""


class Courier:
    def __init__(self, address: Address, pace: Pace, page_url: str | None = None) -> None:
        self.address = address
        self.ledger = Ledger(pace, page_url)
        self.failures = 0
        self.news = asyncio.Event()
        self._pace = pace
        self._is_down = False
        # Several, so that instances behind one address do not look like one that restarts for ever.
        self._starts_seen: deque[str] = deque(maxlen=16)

    async def run(self) -> None:
        while True:
            self.news.clear()
            if (wait := self.ledger.next_due() - time.monotonic()) > 0:
                with suppress(TimeoutError):
                    async with asyncio.timeout(min(wait, self._pace.renew)):
                        await self.news.wait()
            else:
                await asyncio.sleep(_PAUSE_SECONDS if await self.deliver() else self._pace.retry)

    async def deliver(self) -> bool:
        """Send all that is due, and return whether Alertmanager took it."""
        timeout = aiohttp.ClientTimeout(total=self._pace.timeout)
        try:
            async with aiohttp.ClientSession(headers=self.address.headers, timeout=timeout) as session:
                await self._notice_restart(session)
                await self._post_due(session)
        except (aiohttp.ClientError, OSError, UnicodeError) as error:
            self.failures += 1
            if not self._is_down:
                _log.warning(
                    "Alertmanager at %s takes no alerts, so they wait: %s", self.address.url, _why(error)
                )
            self._is_down = True
            return False
        if self._is_down:
            _log.info("Alertmanager at %s takes alerts again", self.address.url)
        self._is_down = False
        return True

    async def _notice_restart(self, session: aiohttp.ClientSession) -> None:
        async with session.get(f"{self.address.url}/api/v2/status", allow_redirects=False) as response:
            body = await response.read()
        # A proxy may pass alerts and nothing else.
        with suppress(msgspec.DecodeError):
            if (start := msgspec.json.decode(body, type=_Status).uptime) not in self._starts_seen:
                if self._starts_seen:
                    self.ledger.start_over()
                self._starts_seen.append(start)

    async def _post_due(self, session: aiohttp.ClientSession) -> None:
        due = self.ledger.due(time.monotonic())
        for first in range(0, len(due), _BATCH):
            batch = due[first : first + _BATCH]
            async with session.post(
                f"{self.address.url}/api/v2/alerts",
                data=msgspec.json.encode([self.ledger.alert(entry, time.time()) for entry in batch]),
                headers={"Content-Type": "application/json"},
                allow_redirects=False,
            ) as response:
                if response.status // 100 != 2:
                    raise aiohttp.ClientError(f"it answers {response.status} {response.reason}")
            for entry in batch:
                self.ledger.confirm(entry, time.monotonic())


def _why(error: Exception) -> str:
    return "it does not answer in time" if isinstance(error, TimeoutError) else str(error)[:200]
